import { mapValues } from "../common/json";
import { currentOf } from "../common/record";
import { during } from "../common/step";
import { validate } from "../common/validate";
import { describeBoot, isBootName } from "../compose/boot/launcher";
import { isForeign, labelOf } from "../compose/containers";
import { anonymousLeftBy, footprintOf, mayLeaveAnonymous } from "../compose/footprint";
import { followLogs, labelledLogs } from "../compose/logs";
import type { Model } from "../compose/model";
import { observe as observeRecorded } from "../compose/observe";
import { assertRecordedHere } from "../compose/ownership";
import { describeRelease } from "../compose/plan";
import { lossesOf, rebuild, recollect, RECORD_DRIFT } from "../compose/rebuild";
import { directoryOf } from "../compose/record";
import { Site } from "../compose/site";
import { ComposeTarget } from "../compose/target";
import { destroy } from "../compose/teardown";
import { statusOf } from "../docker/inspected";
import { resolveStack } from "./compose-stack-check";
import { composeStackSchema, composeStackShape } from "./compose-stack-state";
import { onHost } from "./hosted";

const observe: typeof observeRecorded = async (site, step, known) => {
  if (site.isRecorded || !site.isLost) return observeRecorded(site, step, known);
  const containers = known ?? (await site.containers(step));
  const observed = await observeRecorded(site, step, containers);
  return { ...observed, drift: { ...observed.drift, ...lossesOf(site, containers) } };
};

export const composeStack = onHost<Model, Site>({
  ...composeStackShape,
  kind: "compose",

  check: async (properties, previous, operation) =>
    resolveStack(
      { shape: composeStackShape },
      validate(composeStackSchema, properties),
      { properties, previous },
      operation,
    ),

  lockOf: ({ projectName, directory }) => ({
    directory: directoryOf(String(projectName), directory),
    subject: `project ${String(projectName)}`,
  }),

  open: (inputs, { run, urn }, step, lock) =>
    Site.open(run.hosts.get(inputs.host), String(inputs.projectName), inputs.directory, urn, step, lock),

  recollect: (site, remembered, { secrets }, step) => recollect(site, remembered, secrets, step),
  rebuild: (site, { run, urn }, step) => rebuild(site, run.composeFiles.of(urn), step),
  footprintOf,

  anonymousVolumes: {
    mayBeLeft: mayLeaveAnonymous,
    leftBy: async (site, to, step) => anonymousLeftBy(await site.containers(step), currentOf(site.record)?.model, to),
  },

  targetFor(site, wanted, { run, urn }, { isLeaving, isUnchecked }) {
    // With no check to tell, an adopted folder is taken for the user's checkout, which is never rewritten.
    const unread = { directory: site.ledger.adoptedDirectory ?? "", mounts: {}, builds: {} };
    return new ComposeTarget(site, { ...wanted, files: isLeaving || isUnchecked ? unread : run.composeFiles.of(urn) });
  },

  observe,

  async reobserve(site, step) {
    const containers = await site.containers(step);
    assertRecordedHere(site, containers);
    return site.isRecorded || containers.length > 0 ? observe(site, step, containers) : undefined;
  },

  partsOn: async (site, step) =>
    (await site.containers(step)).map((container) => ({
      name: labelOf(container),
      image: container.Config.Image,
      status: statusOf(container),
    })),

  async logsOn(site, { services, tail, follow, output }, step) {
    if (follow) return followLogs(site.host, { projectName: site.projectName, services, tail }, output, step.signal);
    const containers = (await site.containers(step)).filter(
      ({ service }) => services.length === 0 || services.includes(service),
    );
    output.end(await labelledLogs(site.host, containers, tail, step));
  },

  async destroy(site, _, removeData, step) {
    const containers = await site.containers(step);
    assertRecordedHere(site, containers);
    if (!site.isRecorded && containers.some(isForeign)) {
      return step.report.info(`Project ${site.projectName} stays: Berth did not deploy what runs there now.`);
    }
    await during(step.report, "removing the containers", () => destroy(site, removeData, step));
  },

  describePlan(from, to, { drift = {}, directory }) {
    const drifted = Object.keys(drift);
    const boot = drifted.filter((name) => name === RECORD_DRIFT || (from && isBootName(name, from, directory)));
    const containers = describeRelease(
      from,
      to,
      drifted.filter((name) => !boot.includes(name)),
    );
    const lines = [...boot.map((name) => `repairs ${name}`), ...describeBoot(from, to, directory)];
    if (containers === undefined && lines.length === 0) return undefined;
    return { text: [containers ?? "restarts nothing", ...lines].join("\n"), restarts: containers !== undefined };
  },

  describeParts: ({ services, projectName }) => ({
    parts: mapValues(services, ({ image }) => image),
    place: ` in project ${projectName}`,
  }),
});
