// `berth env`: the environment without the tests.
import { PassThrough } from "node:stream";
import { messageOf } from "../../provider/common/errors";
import { omit, pick } from "../../provider/common/json";
import { FOREVER, runStep, type Step } from "../../provider/common/step";
import { suggestAmong } from "../../provider/common/suggest";
import { strictObject, validate } from "../../provider/common/validate";
import { listContainers } from "../../provider/compose/containers";
import { endpointsOf } from "../../provider/docker/endpoints";
import { Environment } from "../../provider/environment/environment";
import { Grounds, type Found } from "../../provider/environment/grounds";
import { followLogs, labelledLogs } from "../../provider/compose/logs";
import { originOf } from "../../provider/environment/naming";
import {
  commandShape,
  environmentSchema,
  environmentShape,
  type EnvironmentSettings,
} from "../../provider/environment/schema";
import { Services } from "../../provider/environment/services";
import { removeIfIdle, removeLeftovers } from "../../provider/environment/teardown";
import { addressOf } from "../../provider/environment/variables";
import { HostPool } from "../../provider/host/pool";
import { quote } from "../../provider/host/script";
import { UsageError, type Call, type Command, type Group } from "../command";
import { table } from "../help";
import { interruption } from "../interruption";
import { directoryOf } from "../project";
import { printJson, Terminal } from "../terminal";
import { HOST_OPTIONS, settingsOf, STACK_OPTIONS } from "./options";

const JSON_OPTION = { json: { description: "Print JSON" } };

async function onGrounds<T>(
  call: Call,
  work: (grounds: Grounds, found: Found[], step: Step) => Promise<T>,
): Promise<T> {
  const settings = validate(strictObject({ host: environmentShape.host }), pick(settingsOf(call), ["host"]));
  const hosts = new HostPool(directoryOf(call));
  const grounds = new Grounds(hosts.get(settings?.host));
  const within = { report: new Terminal(call.isOn("json")), signal: interruption() };
  return runStep(within, FOREVER, async (step) => work(grounds, await grounds.list(step), step)).finally(() =>
    hosts.close(),
  );
}

function isFromHere(call: Call, { marker }: Found): boolean {
  return marker?.origin === originOf(directoryOf(call)) && marker.keptFor !== "pulumi";
}

function named(name: string, found: readonly Found[]): Found {
  const environment = found.find((each) => each.name === name);
  if (environment) return environment;
  throw new Error(
    `There is no environment ${name}. ${suggestAmong(
      name,
      found.map((each) => each.name),
    )}`,
  );
}

const up: Command = {
  summary: "Bring the stack up, or up to date, and leave it",
  synopsis: "[options]",
  description: `Brings the stack up, or up to date, and leaves it, also if it fails. \`berth test\` then uses it. Prints the
variables for a shell: eval "$(berth env up)"`,
  options: { ...STACK_OPTIONS, ...HOST_OPTIONS, ...JSON_OPTION },
  async run(call) {
    call.assertNoArguments();
    const given = omit(settingsOf(call), [...Object.keys(commandShape), "logs"]);
    const settings = validate(environmentSchema, { ...given, keep: true }) as EnvironmentSettings;
    const [directory, report] = [directoryOf(call), new Terminal(call.isOn("quiet"))];
    const hosts = new HostPool(directory);
    const signal = interruption();
    try {
      const environment = await Environment.start(settings, {
        directory,
        hosts,
        secrets: report.secrets,
        report,
        signal,
        keptFor: "user",
        isDetached: true,
      });
      await environment.stop();
      const { services, variables } = environment;
      report.info(`${services.name} is up on ${services.host.name}. \`berth env down\` removes it.`);
      if (call.isOn("json")) printJson({ name: services.name, endpoints: services.endpoints, variables });
      else for (const [name, value] of Object.entries(variables)) console.log(`export ${name}=${quote(value)}`);
    } catch (error) {
      signal.throwIfAborted();
      throw new Error(report.secrets.redact(messageOf(error)), { cause: error });
    } finally {
      hosts.close();
    }
  },
};

const ls: Command = {
  summary: "List the environments on the host",
  synopsis: "[options]",
  options: { ...HOST_OPTIONS, ...JSON_OPTION },
  async run(call) {
    call.assertNoArguments();
    const listed = await onGrounds(call, ({ host }, found, step) =>
      Promise.all(
        found.map(async ({ name, state, marker }) => {
          const containers = await listContainers(host, name, step);
          const services = containers.map(({ service, replica, State }) => ({
            service,
            replica,
            status: State.Status,
            health: State.Health?.Status,
          }));
          return {
            name,
            state,
            startedAt: marker?.startedAt,
            origin: marker?.origin,
            containers: services,
            endpoints: endpointsOf(containers, await host.address()),
          };
        }),
      ),
    );
    if (call.isOn("json")) return printJson(listed);
    const rows = listed.map(({ name, state, containers, startedAt = "", origin = "", endpoints }) => [
      name,
      state,
      `${containers.filter(({ status }) => status === "running").length} of ${containers.length}`,
      startedAt.replace(/\.\d+/, ""),
      origin,
      endpoints.map((endpoint) => `${endpoint.service}=${addressOf(endpoint)}`).join(" "),
    ]);
    console.log(table([["NAME", "STATE", "RUNNING", "STARTED", "FROM", "PORTS"], ...rows]));
  },
};

const logs: Command = {
  summary: "Show an environment's logs",
  synopsis: "[name] [options]",
  description: "Shows the logs of the named environment, or of the one that was started from this folder.",
  options: {
    service: { value: "name", short: "s", description: "Only this service's" },
    follow: { description: "Go on until Ctrl-C" },
    tail: { value: "lines", description: "Only each container's last lines" },
    ...HOST_OPTIONS,
  },
  run: (call) =>
    onGrounds(call, async ({ host }, found, step) => {
      const [given, extra] = call.names;
      if (extra !== undefined) throw new UsageError("Name one environment. Services go in --service.");
      const [only, other] =
        given === undefined ? found.filter((each) => isFromHere(call, each)) : [named(given, found)];
      if (!only || other) {
        throw new Error(
          `${other ? "Several environments are" : "No environment is"} from this folder. Name one: \`berth env ls\` lists them.`,
        );
      }
      const [wanted = [], tail = "all" as const] = [call.list("service"), call.number("tail")];
      const services = new Services(host, only.name, only.directory, []);
      const chosen = await Promise.all(wanted.map((service) => services.containersOf(service, undefined, step)));
      if (!call.isOn("follow")) {
        return void process.stdout.write(
          await labelledLogs(host, wanted.length > 0 ? chosen.flat() : await services.containers(step), tail, step),
        );
      }
      const gone = new AbortController();
      process.stdout.on("error", () => gone.abort(new Error("the reader has gone")));
      const output = new PassThrough().on("data", (chunk: Buffer) => process.stdout.write(chunk));
      await followLogs(
        host,
        { projectName: only.name, services: wanted, tail },
        output,
        AbortSignal.any([step.signal, gone.signal]),
      );
    }),
};

const down: Command = {
  summary: "Remove environments, and what killed runs have left",
  synopsis: "[name...] [options]",
  description: `Removes the named environments, or those that were kept from this folder, and what killed runs have left. One that a
run is using is never removed.`,
  options: {
    all: { description: "Remove every kept one but those of Pulumi stacks" },
    ...HOST_OPTIONS,
    ...JSON_OPTION,
  },
  run: (call) =>
    onGrounds(call, async (grounds, found, step) => {
      const isMeant = (each: Found): boolean =>
        call.isOn("all") ? each.marker?.keptFor !== "pulumi" : isFromHere(call, each);
      const wanted =
        call.names.length > 0
          ? call.names.map((name) => named(name, found))
          : found.filter((each) => each.marker?.keptFor && isMeant(each));
      const removed = await removeLeftovers(grounds, found, step);
      const inUse: string[] = [];
      for (const { name } of wanted.filter((each) => !removed.includes(each.name))) {
        const isGone = await removeIfIdle(grounds, name, () => false, step);
        (isGone ? removed : inUse).push(name);
        if (isGone) step.report.info(`Removed ${name}.`);
        else step.report.warn(`${name} stays, as a run is using it. End that run first.`);
      }
      if (removed.length + inUse.length === 0) step.report.info("There is nothing to remove.");
      if (call.isOn("json")) printJson({ removed, inUse });
      return inUse.length > 0 ? 1 : 0;
    }),
};

export const envCommands: Group = {
  summary: "Start, list, read and remove test environments",
  commands: { up, ls, logs, down },
};
