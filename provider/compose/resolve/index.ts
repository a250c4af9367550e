import { posix } from "node:path";
import { gatherFaults } from "../../common/errors";
import { asList, digestOf, mapValues } from "../../common/json";
import type { Secrets } from "../../common/secrets";
import type { Step } from "../../common/step";
import { warnOfWidening } from "../../docker/permission-schema";
import type { Host } from "../../host/host";
import type { Tree } from "../../host/tree";
import { assertNoSecrets } from "../../systemd/schema";
import type { Model, Service } from "../model";
import type { ComposeArguments } from "../schema";
import { inlineContents } from "./contents";
import { onOneHost, type Dialect } from "./dialect";
import { nameBuiltImages, replaceImages, type BuildSources } from "./images";
import { loadProject, type OutsideProfiles } from "./load";
import { scanMounts } from "./mounts";
import { relativeTo } from "./paths";
import { resolvePermissions, warnOfIgnoredGrants, warnOfWideningInSwarm } from "./permissions";
import { ComposeReader } from "./reader";
import { assertPassable, assertRunnable } from "./refusals";
import { applyStartOrder } from "./start-order";
import { overlapOf } from "./strategy";

export type { BuildSources, Dialect };

/** What a plan read from disk. The deployment sends exactly this. */
export interface LocalFiles {
  readonly directory: string;
  readonly mounts: Record<string, Tree>;
  readonly builds: Record<string, BuildSources>;
}

export interface Surroundings {
  readonly pulumiDirectory: string;
  readonly local: Host;
  /** Asked for only when this machine has no Compose. */
  readonly host: () => Host;
  /** For a project that neither the program nor its files name. */
  readonly defaultName: string;
  readonly secrets: Secrets;
  readonly dialect?: Dialect;
}

/** A name that had to be altered gets a suffix, so that `My.App` and `my-app` stay two projects. */
export function deriveProjectName(parts: readonly string[]): string {
  const written = parts.join("-");
  const legal = written
    .toLowerCase()
    .replace(/[^a-z0-9_-]+/g, "-")
    .replace(/^[_-]+/, "")
    .slice(0, 80);
  return legal === written ? legal : `${legal || "project"}-${digestOf(parts).slice(0, 6)}`;
}

/** Compose takes `8080:80` and its like apart, so each part of a secret one is a secret. */
function trackSplitSecrets({ services = {} }: ComposeArguments, secrets: Secrets): void {
  const shortForms = Object.values(services).flatMap(({ ports, volumes, extra_hosts, devices }) =>
    [ports, volumes, extra_hosts, devices].flatMap(asList),
  );
  for (const text of shortForms) {
    if (typeof text === "string" && secrets.isIn(text)) {
      for (const part of text.split(":")) secrets.add(part.replace(/\/(tcp|udp)$/, ""));
    }
  }
}

function jobsOf(services: Record<string, Service>, declared: readonly string[]): string[] {
  const awaited = Object.values(services)
    .flatMap((service) => Object.entries(service.depends_on ?? {}))
    .filter(([, { condition }]) => condition === "service_completed_successfully");
  return [...new Set([...declared, ...awaited.map(([name]) => name)])].filter((name) => name in services).sort();
}

/** Turns a program's arguments, and the files they name, into the model that is planned and deployed. */
export async function resolveModel(
  args: ComposeArguments,
  { pulumiDirectory, local, host, defaultName, secrets, dialect = onOneHost }: Surroundings,
  step: Step,
): Promise<{ model: Model; files: LocalFiles } & OutsideProfiles> {
  assertPassable(args.env);
  trackSplitSecrets(args, secrets);
  const reader = new ComposeReader(local, host, pulumiDirectory, args.env, secrets, step);
  const { project, directory, fromVariables, ...outsideProfiles } = await loadProject(
    args,
    reader,
    pulumiDirectory,
    defaultName,
    step.report,
  );
  const dataPaths = args.dataPaths.map((path) => relativeTo(directory, posix.resolve(directory, path)));
  let mounts: LocalFiles["mounts"] = {};
  let builds: LocalFiles["builds"] = {};
  let permissions: Model["permissions"];
  let ready: Model["ready"];
  const boot = typeof args.boot === "string" ? { type: args.boot } : args.boot;
  const { dormant } = outsideProfiles;
  const isOnOneHost = dialect === onOneHost;
  if (isOnOneHost) warnOfIgnoredGrants(project, step.report);
  await gatherFaults([
    () => dialect(project),
    () => (ready = applyStartOrder(project.services, args.startOrder)),
    () => assertNoSecrets(boot, ["boot"], secrets),
    ...Object.entries(project.services).map(
      ([name, service]) =>
        () =>
          assertRunnable(name, service),
    ),
    () => replaceImages(project.services, args),
    async () => (builds = await nameBuiltImages(project.services, project.projectName, directory)),
    async () => (mounts = await scanMounts(project, directory, dataPaths, step.report)),
    () => inlineContents(project, directory, fromVariables, secrets),
    () =>
      (permissions = resolvePermissions(
        args.permissions,
        project,
        { directory, dataPaths, mounts, dormant },
        step.report,
      )),
  ]);
  if (isOnOneHost) warnOfWidening(mounts, permissions, step.report);
  else warnOfWideningInSwarm(project, mounts, step.report);
  const jobs = jobsOf(project.services, args.jobs);
  const known = [...Object.keys(project.services), ...dormant];
  const model = {
    ...project,
    mounts: mapValues(mounts, (tree) => tree.digest),
    permissions,
    dataPaths,
    jobs,
    overlap: overlapOf(args, { ...project, jobs }, known, step.report),
    dataDirectory: args.dataDirectory && posix.resolve(args.dataDirectory),
    ready,
    boot,
  };
  return { model, files: { directory, mounts, builds }, ...outsideProfiles };
}
