// Throw-away environments from a test's own code. It needs no Pulumi.
/// <reference lib="esnext.disposable" preserve="true" />
import { resolve } from "node:path";
import type { Writable } from "node:stream";
import { messageOf } from "../provider/common/errors";
import { asProperties, digestOf, omit, parseJson, pick, type Properties } from "../provider/common/json";
import { Secrets } from "../provider/common/secrets";
import type { Reporter } from "../provider/common/step";
import { validate } from "../provider/common/validate";
import { mergeSettings, readDefaults } from "../provider/environment/config-file";
import { Environment, type Handle } from "../provider/environment/environment";
import { originOf } from "../provider/environment/naming";
import {
  commandShape,
  environmentSchema,
  withoutDeploymentKeys,
  type EnvironmentSettings,
} from "../provider/environment/schema";
import { Services } from "../provider/environment/services";
import { variablesOf } from "../provider/environment/variables";
import { HostPool } from "../provider/host/pool";
import { SERVICE, TestContainer } from "./container";
import { TestEnvironment } from "./environment";
import { asData, SHARED_KEYS, type ContainerOptions, type EnvironmentOptions } from "./options";

export type { TestContainer } from "./container";
export type { Address, ExecResult, TestEnvironment } from "./environment";
export type { ContainerOptions, EnvironmentOptions, ExecOptions, Wait } from "./options";

/** The defaults that say where and how long, and so suit any stack of the project. */
const OF_ANY_STACK = ["host", "tunnel", "concurrency", "timeoutSeconds", "stageTimeoutSeconds"];

function reporterOf(onMessage: EnvironmentOptions["onMessage"], secrets: Secrets): Reporter {
  const say =
    onMessage ?? ((message, kind): unknown => kind === "warning" && process.stderr.write(`berth: ${message}\n`));
  return {
    status: (message) => say(secrets.redact(message), "status"),
    info: (message) => say(secrets.redact(message), "info"),
    warn: (message) => say(secrets.redact(message), "warning"),
  };
}

function settingsOf(options: Properties, directory: string, config: EnvironmentOptions["config"]): EnvironmentSettings {
  const written = config === false ? {} : readDefaults(directory, config && resolve(directory, config));
  const isOtherStack = options.files !== undefined || options.services !== undefined;
  const defaults = isOtherStack ? pick(written, OF_ANY_STACK) : omit(written, [...Object.keys(commandShape), "logs"]);
  // It would wait for the place, or the name, of the run that it is a part of.
  const own =
    process.env.BERTH_ENVIRONMENT === undefined ? defaults : omit(defaults, ["concurrency", "suffix", "keep"]);
  return validate(environmentSchema, mergeSettings(own, withoutDeploymentKeys(options))) as EnvironmentSettings;
}

/** Brings a Compose stack up under a name of its own, and resolves once it is healthy. */
export async function startEnvironment(options: EnvironmentOptions = {}): Promise<TestEnvironment> {
  const { projectDirectory = ".", config, logs, onMessage, signal = new AbortController().signal, ...rest } = options;
  const directory = resolve(projectDirectory);
  const settings = settingsOf(asProperties(asData(rest)), directory, config);
  const [hosts, secrets] = [new HostPool(directory), new Secrets()];
  const report = reporterOf(onMessage, secrets);
  const within = { directory, hosts, secrets, report, signal, logs: logs as Writable | undefined };
  const environment = await Environment.start(settings, within).catch((error: unknown) => {
    hosts.close();
    throw secrets.wouldRedact(messageOf(error)) ? new Error(secrets.redact(messageOf(error))) : error;
  });
  const { services, variables } = environment;
  return new TestEnvironment({
    services,
    variables,
    report,
    local: hosts.local,
    stop: () => environment.stop().finally(() => hosts.close()),
  });
}

/** The same for one container, described as a Compose service is. */
export async function startContainer({ wait, ...options }: ContainerOptions): Promise<TestContainer> {
  const services = { [SERVICE]: omit(options, SHARED_KEYS) };
  // Kept containers are told apart by what they are.
  const suffix = options.keep
    ? `kept-${digestOf([originOf(resolve(options.projectDirectory ?? ".")), services]).slice(0, 8)}`
    : undefined;
  return new TestContainer(
    await startEnvironment({ suffix, ...pick(options, SHARED_KEYS), services, wait: wait && { [SERVICE]: wait } }),
  );
}

/** The environment that `berth test`, `berth env up` or jest's global set-up has started. Stopping it only disconnects. */
export function attachEnvironment(): TestEnvironment {
  const handle = parseJson(process.env.BERTH_ENVIRONMENT ?? "") as Handle | undefined;
  if (!handle) {
    throw new Error(
      "BERTH_ENVIRONMENT is not set. Run under `berth test`, or set jest's globalSetup to pulumi-berth/testing/jest-setup.",
    );
  }
  const { name, directory, endpoints } = handle;
  const hosts = new HostPool(process.cwd());
  return new TestEnvironment({
    services: new Services(hosts.get(handle.host), name, directory, endpoints),
    variables: {
      ...variablesOf(endpoints, () => undefined),
      BERTH_PROJECT_NAME: name,
      BERTH_ENVIRONMENT: JSON.stringify(handle),
    },
    report: reporterOf(undefined, new Secrets()),
    local: hosts.local,
    stop: () => Promise.resolve(hosts.close()),
  });
}
