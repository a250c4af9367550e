// Finds the files that Compose must see to read a project. What they mean is left to Compose.
import { existsSync, statSync } from "node:fs";
import { dirname, isAbsolute, join, relative, resolve } from "node:path";
import { InputError, messageOf } from "../../common/errors";
import { asList, asProperties, valueAt, type Path, type Properties } from "../../common/json";
import { MOST_FILES, MOST_SERVICES } from "../../common/limits";
import { readText } from "../../common/text";
import { documentsOf } from "./documents";
import { LOCAL, type ComposeReader } from "./reader";

export const DEFAULT_FILES = ["compose.yaml", "compose.yml", "docker-compose.yml", "docker-compose.yaml"];
const OVERRIDE_FILES = [
  "compose.override.yml",
  "compose.override.yaml",
  "docker-compose.override.yml",
  "docker-compose.override.yaml",
];

/** Where a file's relative paths start, and which env files fill its variables. */
interface Scope {
  readonly directory: string;
  readonly envFiles: readonly string[];
  readonly role: "main" | "included" | "extended";
}

function strings(value: unknown): string[] {
  return asList(value).filter((item) => typeof item === "string");
}

export class Sources {
  readonly mirror = new Map<string, string>();
  /** Every service of the project, whatever its profile, and those that the main files name. */
  readonly services = new Set<string>();
  readonly mainServices = new Set<string>();
  readonly profiles = new Set<string>();
  /** The targets of binds that say `create_host_path: false`. */
  readonly strictTargets = new Set<string>();
  /** The values of secrets and configs that come from a variable, by `secrets.name` or `configs.name`. */
  readonly fromVariables = new Map<string, string>();
  /** The keys that some versions of Compose accept, and do not print. */
  readonly droppable: Path[] = [];
  /** Where a `pre_start` hook names an env file or a label file. */
  readonly hookFiles: Path[] = [];
  private readonly visited = new Set<string>();

  constructor(
    private readonly reader: ComposeReader,
    private readonly projectDirectory: string,
  ) {}

  /** The files that `docker compose` would take in the project's folder. */
  async defaultFiles(env: Record<string, string>, envFiles = [join(this.projectDirectory, ".env")]): Promise<string[]> {
    if (envFiles.filter((file) => this.add(file)?.includes("COMPOSE_FILE")).length > 0 || "COMPOSE_FILE" in env) {
      const texts = ["${COMPOSE_FILE-}", "${COMPOSE_PATH_SEPARATOR:-:}"];
      const [files = "", separator = ":"] = await this.reader.interpolate(texts, this.mirror, envFiles);
      if (files !== "") return files.split(separator);
    }
    const first = (names: string[]): string[] =>
      names.filter((name) => existsSync(join(this.projectDirectory, name))).slice(0, 1);
    if (first(DEFAULT_FILES).length > 0) return [...first(DEFAULT_FILES), ...first(OVERRIDE_FILES)];
    throw InputError.at(
      ["files"],
      "is not given, and the project's folder has no compose.yaml. Name the files, or give services inline.",
    );
  }

  /** Takes in the project's own files, and all that they refer to. */
  async collect(files: readonly string[], directory: string, envFiles = [join(directory, ".env")]): Promise<void> {
    for (const file of envFiles) this.add(file);
    for (const file of files) await this.visit(file, { directory, envFiles, role: "main" });
  }

  private add(path: string): string | undefined {
    const stats = this.mirror.has(path) ? undefined : statSync(path, { throwIfNoEntry: false });
    if (stats?.isFile()) {
      this.mirror.set(
        path,
        this.reading(path, () => readText(path)),
      );
    }
    if (this.mirror.size > MOST_FILES) {
      throw InputError.at(["files"], `the project has more than ${MOST_FILES} files. Split it into several stacks.`);
    }
    return this.mirror.get(path);
  }

  private reading<T>(path: string, read: () => T): T {
    try {
      return read();
    } catch (error) {
      throw InputError.at(["files"], `${relative(this.projectDirectory, path)} cannot be read: ${messageOf(error)}`);
    }
  }

  /** An absolute path is left out: it is not in the scratch folder, so Compose opens it where it runs. */
  private async locate(written: readonly string[], scope: Scope): Promise<string[]> {
    const paths = await this.reader.interpolate(written, this.mirror, scope.envFiles);
    if (paths.some((path) => isAbsolute(path) || path.startsWith("~"))) this.reader.reachesOutside();
    return paths.filter((path) => !isAbsolute(path)).map((path) => resolve(scope.directory, path.replace(LOCAL, "")));
  }

  private async visit(file: string, scope: Scope): Promise<void> {
    const key = [file, scope.directory, scope.role].join("\0");
    if (this.visited.has(key)) return;
    this.visited.add(key);
    const content = this.add(file);
    // It may be in git, or in a registry.
    if (content === undefined) this.reader.reachesOutside();
    for (const document of this.reading(file, () => documentsOf(content ?? ""))) {
      await this.visitServices(asProperties(document.services), scope);
      if (scope.role === "extended") continue;
      for (const [name, network] of Object.entries(asProperties(document.networks))) {
        const options = asProperties(valueAt(network, ["ipam", "options"]));
        if (Object.keys(options).length > 0) this.droppable.push(["networks", name, "ipam", "options"]);
      }
      await this.readVariables(document, scope);
      for (const entry of asList(document.include)) {
        await this.visitInclude(typeof entry === "string" ? { path: entry } : asProperties(entry), scope);
      }
    }
  }

  private async visitServices(byName: Properties, scope: Scope): Promise<void> {
    for (const name of Object.keys(byName)) {
      if (scope.role !== "extended") this.services.add(name);
      if (scope.role === "main") this.mainServices.add(name);
      for (const [index, hook] of asList(valueAt(byName, [name, "pre_start"])).entries()) {
        const keys = ["env_file", "label_file"].filter((key) => key in asProperties(hook));
        this.hookFiles.push(...keys.map((key) => ["services", name, "pre_start", index, key]));
      }
    }
    if (this.services.size > MOST_SERVICES) {
      throw InputError.at(["services"], `there are more than ${MOST_SERVICES}. Split the project into several stacks.`);
    }
    const services = Object.values(byName).map(asProperties);
    for (const profile of services.flatMap((service) => strings(service.profiles))) this.profiles.add(profile);
    for (const { target, bind } of services.flatMap((service) => asList(service.volumes)).map(asProperties)) {
      if (asProperties(bind).create_host_path === false) this.strictTargets.add(String(target));
    }
    const plainFiles = services
      .flatMap((service) => [...asList(service.env_file), ...asList(service.label_file)])
      .map((entry) => (typeof entry === "string" ? entry : asProperties(entry).path));
    for (const path of await this.locate(strings(plainFiles), scope)) this.add(path);
    for (const path of await this.locate(
      strings(services.map((service) => asProperties(service.extends).file)),
      scope,
    )) {
      await this.visit(path, { ...scope, directory: dirname(path), role: "extended" });
    }
  }

  private async visitInclude(entry: Properties, scope: Scope): Promise<void> {
    const files = await this.locate(strings(entry.path), scope);
    if (files[0] === undefined) return;
    const [directory = dirname(files[0])] = await this.locate(strings(entry.project_directory), scope);
    const named = await this.locate(strings(entry.env_file), scope);
    const envFiles = named.length > 0 ? named : [join(directory, ".env")];
    for (const file of envFiles) this.add(file);
    for (const file of files) {
      await this.visit(file, { directory, envFiles: [...envFiles, ...scope.envFiles], role: "included" });
    }
  }

  private async readVariables(document: Properties, scope: Scope): Promise<void> {
    const wanted = ["secrets", "configs"].flatMap((kind) =>
      Object.entries(asProperties(document[kind])).flatMap(([name, source]) =>
        strings(asProperties(source).environment).map((variable) => ({ key: `${kind}.${name}`, variable })),
      ),
    );
    const interpolate = (texts: string[]): Promise<string[]> =>
      this.reader.interpolate(texts, this.mirror, scope.envFiles);
    const variables = await interpolate(wanted.map(({ variable }) => variable));
    // The "=" in front tells an empty variable from one that is not set.
    const values = await interpolate(variables.map((variable) => `\${${variable}+=}\${${variable}-}`));
    for (const [index, { key }] of wanted.entries()) {
      if (values[index]?.startsWith("=")) this.fromVariables.set(key, values[index].slice(1));
    }
  }
}
