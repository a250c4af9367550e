import { mapValues, omit, type Properties } from "../common/json";
import { hasUnknown, UNKNOWN } from "../common/unknown";
import { strictObject, validate } from "../common/validate";
import { writableStorageOf } from "../compose/model";
import { machineNameOf, machineOf, type HostSpec } from "../host/schema";
import { releaseShape } from "../release/schema";
import { footprintOf } from "../swarm/footprint";
import { followLogs, labelledLogs } from "../swarm/logs";
import { MODEL_KEYS, type Model } from "../swarm/model";
import { observe, statusOf } from "../swarm/observe";
import { isTakenOver, recordedElsewhere } from "../swarm/ownership";
import { describePlan, footprintsOf } from "../swarm/plan";
import { directoryOf } from "../swarm/record";
import { assertSendable, onSwarm, warnOfDifferences } from "../swarm/refusals";
import { refusalOf, swarmShape } from "../swarm/schema";
import { Site } from "../swarm/site";
import { SwarmTarget } from "../swarm/target";
import { destroy, handOver } from "../swarm/teardown";
import { partsOf } from ".";
import { resolveStack, type StackKind } from "./compose-stack-check";
import { onHost } from "./hosted";
import type { Shape } from "./hosted-state";
import type { Operation } from "./resource";

export const swarmStackSchema = strictObject({ ...swarmShape, ...releaseShape }, refusalOf);

const shape: Shape<Model> = {
  nameKey: "projectName",
  modelKeys: MODEL_KEYS,
  resolvedKey: "services",
  emptyModel: { services: {}, networks: {}, volumes: {}, secrets: {}, configs: {}, mounts: {}, jobs: [] },
  claimsOf: (model) => [
    ...Object.values(footprintsOf({ model })).flatMap(({ ports }) => ports),
    ...writableStorageOf(model),
  ],
  outputsOf: () => ({}),
};

async function check(properties: Properties, previous: Properties, operation: Operation): Promise<Properties> {
  const args = validate(swarmStackSchema, properties);
  const kind: StackKind = {
    shape,
    dialect: onSwarm,
    complete(model, files) {
      assertSendable(model, files);
      warnOfDifferences(model, operation.report);
      const { nodes } = args ?? {};
      return {
        ...omit({ ...model }, ["dataPaths"]),
        nodes,
        nodeNames: hasUnknown(nodes) ? UNKNOWN : nodes?.map(machineNameOf).sort(),
      };
    },
  };
  return resolveStack(kind, args && { ...args, dataPaths: [] }, { properties, previous }, operation);
}

export const swarmStack = onHost<Model, Site>({
  ...shape,
  kind: "swarm",
  check,

  lockOf: ({ projectName, directory }) => ({
    directory: directoryOf(String(projectName), directory),
    subject: `stack ${String(projectName)}`,
  }),

  open({ host, nodes = [], projectName, directory }, { run, urn }, step, lock) {
    const known = hasUnknown(nodes) ? [] : (nodes as HostSpec[]);
    const others = known.filter((node) => machineOf(node) !== machineOf(host)).map((node) => run.hosts.get(node));
    const { project, stack } = partsOf(urn);
    const address = {
      manager: run.hosts.get(host),
      nodes: others,
      projectName: String(projectName),
      directory,
      pulumiStack: `${project}/${stack}`,
    };
    return Site.open(address, urn, step, lock);
  },

  // Swarm has the services' specs, so their adoption is the new record.
  async recollect(site, _remembered, _operation, step) {
    const cluster = await site.survey(step);
    site.isLost = cluster.services.length > 0 && !isTakenOver(site, cluster);
  },

  footprintOf,

  targetFor(site, wanted, { run, urn }, { isLeaving, isUnchecked }) {
    const unread = { directory: "", mounts: {}, builds: {} };
    return new SwarmTarget(site, {
      ...wanted,
      adopt: wanted.adopt || site.isLost,
      files: isLeaving || isUnchecked ? unread : run.composeFiles.of(urn),
    });
  },

  observe,

  async reobserve(site, step) {
    const cluster = await site.survey(step);
    if (recordedElsewhere(site, cluster) !== undefined) return undefined;
    return site.isRecorded || cluster.services.length > 0 ? observe(site, step, cluster) : undefined;
  },

  partsOn: async (site, step) =>
    (await site.survey(step)).services.flatMap((service) => statusOf(service, site.record)),

  async logsOn(site, request, step) {
    const { services, tail, follow, output } = request;
    const chosen = (await site.survey(step)).services.filter(
      ({ name }) => services.length === 0 || services.includes(name),
    );
    if (follow) return followLogs(site.host, chosen, request, step.signal);
    output.end(await labelledLogs(site.host, chosen, tail, step));
  },

  async destroy(site, _, removeData, step) {
    const cluster = await site.survey(step);
    if (!isTakenOver(site, cluster)) return destroy(site, cluster, removeData, step);
    const elsewhere = recordedElsewhere(site, cluster);
    const cause =
      elsewhere === undefined ? "Berth did not deploy what runs there now" : `its record is now in ${elsewhere}`;
    step.report.info(`Stack ${site.projectName} stays: ${cause}.`);
    await handOver(site, step);
  },

  describePlan: (from, to, { drift = {} }) => describePlan(from, to, Object.keys(drift)),

  describeParts: ({ services, projectName }) => ({
    parts: mapValues(services, ({ image }) => image),
    place: ` in stack ${projectName}`,
  }),
});
