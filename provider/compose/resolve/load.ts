// Has Compose merge, interpolate and normalise the user's files and the inline model.
import { statSync } from "node:fs";
import { dirname, join, resolve } from "node:path";
import { InputError, type Fault } from "../../common/errors";
import { asProperties, filterValues, mapValues } from "../../common/json";
import type { Reporter } from "../../common/step";
import { suggest } from "../../common/suggest";
import { hasUnknown } from "../../common/unknown";
import { composeFileOf } from "../cli";
import type { ComposeArguments } from "../schema";
import { canonicalProject, PROBE_NAME, PROBE_SERVICE, type Project } from "./canonical";
import { checkLosses, sshFault, withSshKeys } from "./losses";
import { withPortablePaths } from "./paths";
import type { ComposeReader, Reading } from "./reader";
import { Sources } from "./sources";

export interface OutsideProfiles {
  /** The services that run only because `startServices` asks for them. */
  readonly onRequest: readonly string[];
  /** The services that do not run. */
  readonly dormant: readonly string[];
}

export interface Loaded extends OutsideProfiles {
  readonly project: Project;
  /** Where the project's relative paths start. */
  readonly directory: string;
  readonly fromVariables: ReadonlyMap<string, string>;
}

function existing(key: string, named: readonly string[], pulumiDirectory: string): string[] {
  const faults = named.flatMap((file, index): Fault[] =>
    statSync(resolve(pulumiDirectory, file), { throwIfNoEntry: false })?.isFile()
      ? []
      : [
          {
            path: [key, index],
            reason: `${file} does not exist, or is not a file. Paths start at ${pulumiDirectory}.`,
          },
        ],
  );
  if (faults.length > 0) throw new InputError(faults);
  return named.map((file) => resolve(pulumiDirectory, file));
}

/** Compose has no `content` for a secret, so a stand-in file holds its place while Compose reads. */
function inlineModel({ services, volumes, networks, secrets, configs }: ComposeArguments): string {
  const standIns =
    secrets && mapValues(secrets, (secret) => (secret.content === undefined ? secret : { file: "/dev/null" }));
  return composeFileOf({ services: services ?? {}, volumes, networks, configs, secrets: standIns });
}

function unknownServices(args: ComposeArguments, known: readonly string[]): Fault[] {
  const named = [
    ...(["images", "tags"] as const).flatMap((key) =>
      Object.keys(args[key]).map((name) => ({ path: [key, name], name })),
    ),
    ...(["startServices", "jobs"] as const).flatMap((key) =>
      args[key].map((name, index) => ({ path: [key, index], name })),
    ),
  ];
  return named
    .filter(({ name }) => !known.includes(name) && !hasUnknown(name))
    .map(({ path, name }) => ({ path, reason: `the project has no service "${name}". ${suggest(name, known)}` }));
}

/** Variables that were interpolated as empty, and those listed without a value for the shell to fill in. */
function unsetVariables({ documents, warnings }: Reading): Set<string> {
  const passedThrough = documents
    .flatMap((document) => Object.values(asProperties(document.services)))
    .flatMap((service) =>
      Object.keys(filterValues(asProperties(asProperties(service).environment), (value) => value === null)),
    );
  return new Set([
    ...passedThrough,
    ...warnings.flatMap((line) => /The \\?"(\w+)\\?" variable is not set/.exec(line)?.[1] ?? []),
  ]);
}

function warn(args: ComposeArguments, sources: Sources, unset: ReadonlySet<string>, report: Reporter): void {
  if (unset.size > 0) {
    report.warn(
      `These variables are not set: ${[...unset].sort().join(", ")}. Set variables in env or .env; the shell's are not read. ` +
        "For a plain $, write $$ in YAML, or put the value in single quotes in an env file.",
    );
  }
  const profiles = [...sources.profiles];
  if (profiles.some((profile) => profile.includes("$"))) return;
  for (const profile of args.profiles ?? []) {
    if (!profiles.includes(profile)) {
      report.warn(`profiles: no service has the profile "${profile}". ${suggest(profile, profiles)}`);
    }
  }
}

export async function loadProject(
  args: ComposeArguments,
  reader: ComposeReader,
  pulumiDirectory: string,
  defaultName: string,
  report: Reporter,
): Promise<Loaded> {
  const sources = new Sources(reader, pulumiDirectory);
  const envFiles = args.envFiles && existing("envFiles", args.envFiles, pulumiDirectory);
  const named = args.files ?? (args.services ? [] : await sources.defaultFiles(args.env, envFiles));
  const files = existing("files", named, pulumiDirectory);
  const directory = files[0] === undefined ? pulumiDirectory : dirname(files[0]);
  const generate = (name: string, content: string): string => {
    sources.mirror.set(join(directory, name), content);
    return join(directory, name);
  };
  const inline = generate("(inline model)", inlineModel(args));
  await sources.collect([...files, inline], directory, envFiles);

  // First, so that a name in the user's files wins; last, so that a service needs no image of its own.
  const first = generate("(defaults)", composeFileOf({ name: defaultName, services: { [PROBE_NAME]: PROBE_SERVICE } }));
  const images = filterValues(args.images, (_, name) => sources.mainServices.has(name));
  const last = generate("(images)", composeFileOf({ services: mapValues(images, (image) => ({ image })) }));
  const options = [
    `--project-directory=${reader.relative(directory)}`,
    ...(args.projectName === undefined ? [] : [`--project-name=${args.projectName}`]),
    ...(envFiles ?? []).map((file) => `--env-file=${reader.relative(file)}`),
    ...[first, ...files, inline, last].map((file) => `--file=${reader.relative(file)}`),
    // An empty list must still override COMPOSE_PROFILES in `.env`.
    ...(args.profiles ? [PROBE_NAME, ...args.profiles] : []).map((profile) => `--profile=${profile}`),
  ];
  const started = args.startServices.filter((name) => sources.services.has(name));
  const read = (format: "json" | "yaml", ...more: string[]): Promise<Reading> => {
    const config = [
      ...options,
      ...more.map((file) => `--file=${reader.relative(file)}`),
      "config",
      `--format=${format}`,
    ];
    return reader.read(sources.mirror, started.length > 0 ? [config, [...config, "--", ...started]] : [config]);
  };
  const reading = await read("json").catch(async (error: unknown) => {
    if (!(error instanceof InputError) || ![...sources.mirror.values()].some((text) => text.includes("ssh"))) {
      throw error;
    }
    const keyed = [...new Set(withSshKeys((await read("yaml")).documents))];
    if (keyed.length === 0) throw error;
    const built = keyed.filter((name) => !(name in images));
    if (built.length > 0) throw new InputError(built.map(sshFault));
    const resets = keyed.map((name) => `${JSON.stringify(name)}: { build: { ssh: !reset [] } }`);
    return read("json", generate("(ssh)", `services: { ${resets.join(", ")} }`));
  });
  checkLosses(reading.documents, sources, Object.keys(args.images), report);
  const project = withPortablePaths(
    canonicalProject(reading.documents, sources.strictTargets),
    directory,
    pulumiDirectory,
  );

  const known = [...new Set([...sources.services, ...Object.keys(project.services)])];
  if (known.length === 0) {
    throw InputError.at(["services"], "the project has no services. Add one, or remove the resource.");
  }
  const faults = unknownServices(args, known);
  if (faults.length > 0) throw new InputError(faults);
  warn(args, sources, unsetVariables(reading), report);
  for (const [name, { content }] of Object.entries(args.secrets ?? {})) {
    if (content !== undefined && name in project.secrets) project.secrets[name] = { content };
  }
  const active = Object.keys(asProperties(reading.documents[0]?.services));
  const onRequest = Object.keys(project.services).filter((name) => !active.includes(name));
  const dormant = known.filter((name) => !(name in project.services));
  return { project, directory, fromVariables: sources.fromVariables, onRequest, dormant };
}
