import { posix } from "node:path";
import { parse } from "yaml";
import { InputError } from "../../common/errors";
import { asProperties, mapValues, valueAt, type Properties } from "../../common/json";
import type { Secrets } from "../../common/secrets";
import type { Step } from "../../common/step";
import { lines } from "../../common/text";
import { archiveOf, unpackInto } from "../../host/archive";
import type { Host } from "../../host/host";
import { sequence, sh, withScratch, type Script } from "../../host/script";
import type { Result } from "../../host/shell";
import { findCompose, fromHere, LEAVE_ODD_FOLDER, NO_COMPOSE } from "../cli";
import { KeptReading, type Printed } from "./readings";

/** In what Compose printed, stands before each path that was written as a relative one. */
export const LOCAL = "\0local";
/** Stands for `~`. Compose is given it as a folder in the mirror, as it keeps a remote `include` there. */
export const HOME = "/berth-home-on-the-host";
const PATH = "/usr/local/sbin:/usr/local/bin:/usr/sbin:/usr/bin:/sbin:/bin";
const REFUSED = 87;
/** Where `sh` is bash, it refuses to set these, or sets them to something else. */
const SHELL_OWNED = /^(E?UID|PPID|GROUPS|RANDOM|SECONDS|LINENO|SHLVL|OPTIND|SHELLOPTS|BASH\w*)$/;

/** A script that runs its arguments with `env` set. A value is a process argument only where the shell leaves no choice. */
export function withVariables(env: Record<string, string>): string {
  const assignments = (isOwned: boolean): string[] =>
    Object.entries(env).flatMap(([name, value]) => (SHELL_OWNED.test(name) === isOwned ? [`${name}=${value}`] : []));
  const exports = assignments(false).map((assignment) => sh`export ${assignment}`);
  return sequence([...exports, sh`exec /usr/bin/env ${assignments(true)} "$@"`]).source;
}

/** Files by their absolute path on the deploying machine. */
export type Mirror = ReadonlyMap<string, string>;

export interface Reading {
  readonly documents: Properties[];
  readonly warnings: string[];
}

/** Compose prints `$` as `$$`, so that its output can be read again. */
function parseOutput(printed: string, mirrorRoot: string): Properties {
  const json = printed.startsWith("{") ? printed : JSON.stringify(parse(printed, { logLevel: "error" }));
  const escaped = (text: string): string => JSON.stringify(text).slice(1, -1);
  const marked = json
    .replaceAll("$$", "$")
    .replaceAll(escaped(mirrorRoot + HOME), HOME)
    .replaceAll(escaped(mirrorRoot), escaped(LOCAL));
  return asProperties(JSON.parse(marked));
}

/**
 * Has Compose read copies of the user's files in a scratch folder, here if Compose is installed and else on
 * the host. The copies are clean UTF-8, and Compose sees no variable but the stack's own.
 */
export class ComposeReader {
  private host: Host;
  private isKept: boolean;

  constructor(
    local: Host,
    private readonly fallback: () => Host,
    private readonly projectDirectory: string,
    private readonly env: Record<string, string>,
    secrets: Secrets,
    private readonly step: Step,
  ) {
    this.host = local;
    // Pulumi's secrets are stored by Pulumi alone, and these variables can name any file.
    this.isKept = secrets.isEmpty && !Object.keys(env).some((name) => /^COMPOSE_(FILE|ENV_FILES)$/.test(name));
  }

  /** Notes that Compose opens something that is not in the mirror, and whose changes no one here would see. */
  reachesOutside(): void {
    this.isKept = false;
  }

  /** Runs one `config` for each list of arguments. Paths in them are relative to the Pulumi project. */
  async read(mirror: Mirror, runs: readonly (readonly string[])[]): Promise<Reading> {
    const contents = {
      ...Object.fromEntries([...mirror].map(([path, content]) => [posix.join("mirror", path), content])),
      "with-env": withVariables(this.env),
    };
    const isOdd = this.projectDirectory.includes("%");
    const configs = runs.map(
      (args) => sh`
        printf '\\0'
        env -i PATH=${PATH} HOME="$scratch/mirror"${HOME} DOCKER_CONFIG="\${DOCKER_CONFIG:-$HOME/.docker}" \\
          sh "$scratch/with-env" ${isOdd ? sh`PWD="$here"` : []} "$@" --ansi=never ${isOdd ? args.map(fromHere) : args} || exit ${REFUSED}`,
    );
    const script = sh`
      ${findCompose}
      ${withScratch}
      ${unpackInto(sh`"$scratch"`)}
      mkdir -p "$scratch/mirror"${this.projectDirectory} && cd "$scratch/mirror"${this.projectDirectory}
      ${isOdd ? LEAVE_ODD_FOLDER : sh`:`}
      printf %s "$scratch/mirror"
      ${sequence(configs)}`;
    const kept = this.isKept
      ? new KeptReading(this.projectDirectory, [this.whereabouts, script.source, contents])
      : undefined;
    const known = kept?.get();
    if (known) return this.understand(known);
    const { code, ...printed } = await this.attempt(script, contents);
    const reading = this.understand(printed, code === REFUSED);
    kept?.set(printed);
    return reading;
  }

  /** What decides which Compose answers. */
  private get whereabouts(): unknown[] {
    const here = [process.env.PATH, process.env.DOCKER_CONFIG];
    try {
      return [...here, this.fallback().name];
    } catch {
      return here;
    }
  }

  private async attempt(script: Script, contents: Record<string, string>): Promise<Result> {
    const result = await this.host.attempt(script, { signal: this.step.signal, input: archiveOf(contents) });
    const { code, stderr } = result;
    if (code === NO_COMPOSE && this.host.isLocal && !this.fallback().isLocal) {
      this.host = this.fallback();
      return this.attempt(script, contents);
    }
    if (code === NO_COMPOSE) throw InputError.at(["host"], `on ${this.host.name}, ${stderr.trim()}`);
    if (code !== 0 && code !== REFUSED) {
      throw new Error(`Cannot read the Compose files on ${this.host.name}: ${stderr.trim()}`);
    }
    return result;
  }

  private understand({ stdout, stderr }: Printed, isRefused = false): Reading {
    const [mirrorRoot = "", ...outputs] = stdout.split("\0");
    const said = lines(stderr.replaceAll(`${mirrorRoot}${this.projectDirectory}/`, "").replaceAll(mirrorRoot, ""));
    const warnings = said.filter((line) => /level=warning|^WARN/.test(line));
    if (isRefused) {
      const reason = said.filter((line) => !warnings.includes(line)).join("\n");
      const remedy = reason.includes(HOME)
        ? "\nCompose's own files are not read from a home folder. Use a relative path."
        : /additional propert/i.test(reason)
          ? `\nCheck the key's spelling. If it is a recent one, upgrade Compose on ${this.host.name}.`
          : "";
      throw InputError.at([], `Compose refuses the project: ${reason.replaceAll(HOME, "~")}${remedy}`);
    }
    return { documents: outputs.map((json) => parseOutput(json, mirrorRoot)), warnings };
  }

  /** Fills in the variables of `texts` as Compose would, given these env files, the last one winning. */
  async interpolate(texts: readonly string[], mirror: Mirror, envFiles: readonly string[]): Promise<string[]> {
    if (!texts.some((text) => text.includes("$"))) return [...texts];
    const probe = { name: "probe", services: { probe: { image: "probe", environment: { ...texts } } } };
    const present = envFiles.filter((file) => mirror.has(file));
    const files = new Map(present.map((file) => [file, mirror.get(file) ?? ""]));
    files.set(posix.join(this.projectDirectory, ".berth-probe/compose.json"), JSON.stringify(probe));
    const envOptions = present.map((file) => `--env-file=${this.relative(file)}`);
    const { documents } = await this.read(files, [
      [...envOptions, "--file=.berth-probe/compose.json", "config", "--format=json"],
    ]);
    const values = mapValues(asProperties(valueAt(documents, [0, "services", "probe", "environment"])), String);
    return texts.map((_, index) => values[index] ?? "");
  }

  relative(path: string): string {
    return `./${posix.relative(this.projectDirectory, path)}`;
  }
}
