import { fork, type ChildProcess } from "node:child_process";
import { randomBytes } from "node:crypto";
import { once } from "node:events";
import { cpSync, mkdirSync, readFileSync, symlinkSync } from "node:fs";
import { join } from "node:path";
import { CLEAN_ENV, ROOT, tempFolder, writeFiles } from "./folder";
import { hostSpec, on, start } from "./hosts";
import { keyService, SECRETS_PROVIDER } from "./key-service";

/** JavaScript to put into a generated program as it is. */
export const code = (source: string) => ({ $code: source });
export const secret = (value: unknown) => code(`pulumi.secret(${JSON.stringify(value)})`);

export function js(value: unknown): string {
  if (Array.isArray(value)) return `[${value.map(js).join(", ")}]`;
  if (typeof value !== "object" || value === null) return JSON.stringify(value) ?? "undefined";
  if ("$code" in value) return String(value.$code);
  return `{ ${Object.entries(value)
    .map(([key, item]) => `${JSON.stringify(key)}: ${js(item)}`)
    .join(", ")} }`;
}

/** A service that does nothing, and stops at once. */
export function idle(extra = {}) {
  return { image: "busybox:1.37", command: ["sleep", "3600"], init: true, ...extra };
}

/** A service that answers HTTP with its version. */
export function web(version: string, port?: number, extra = {}) {
  return idle({
    command: [
      "sh",
      "-c",
      "mkdir -p /www && env | sed -n s/^VERSION=//p | tee /www/index.html && exec httpd -f -p 80 -h /www",
    ],
    environment: { VERSION: version },
    ports: [port ? `${port}:80` : "80"],
    ...extra,
  });
}

export function healthcheck(test: string) {
  return { test, interval: "300ms", timeout: "20s", retries: 10 };
}

let programHost: ChildProcess | undefined;
afterAll(() => programHost?.disconnect());

async function serve(file: string) {
  programHost ??= fork(join(__dirname, "program-host.js"), {
    env: CLEAN_ENV,
    stdio: ["ignore", "ignore", "ignore", "ipc"],
  });
  programHost.send(file);
  const [port] = await once(programHost, "message");
  return `--client=127.0.0.1:${port}`;
}

const live: Project[] = [];
afterEach(async () => {
  for (const { name, host } of live.splice(0)) {
    const projects = `docker ps --all --format '{{.ID}} {{.Label "com.docker.compose.project"}}'`;
    await on(host, `${projects} | awk '$2 ~ /${name}/ { print $1 }' | xargs -r docker rm --force`);
  }
});

/** A Pulumi project in a scratch folder, with one stack in a file backend, run by the real CLI. */
export class Project {
  readonly name: string;
  readonly backend = tempFolder();
  folder = tempFolder();
  env: Record<string, string> = {};
  /** Have the CLI start the program itself, as it does for users. That takes longer. */
  isLaunched = false;
  private isInitialised = false;

  constructor(
    files: Record<string, unknown> = {},
    readonly host = "host1",
    /** A lasting one outlives the test that makes it. */
    { name = `t${randomBytes(4).toString("hex")}`, isLasting = false } = {},
  ) {
    this.name = name;
    if (!isLasting) live.push(this);
    mkdirSync(join(this.folder, "node_modules"));
    symlinkSync(ROOT, join(this.folder, "node_modules/pulumi-berth"));
    symlinkSync(join(ROOT, "node_modules/@pulumi"), join(this.folder, "node_modules/@pulumi"));
    this.write({
      "package.json": { main: "index.js" },
      "Pulumi.yaml": {
        name: this.name,
        runtime: { name: "nodejs", options: { typescript: false } },
        plugins: { providers: [{ name: "berth", path: "node_modules/pulumi-berth/bin" }] },
      },
      ...files,
    });
  }

  /** Where the stack is kept on the host. */
  get directory() {
    return `/home/deploy/.local/state/berth/${this.name}`;
  }

  write(files: Record<string, unknown>) {
    writeFiles(this.folder, files);
    return this;
  }

  program(source: string) {
    return this.write({
      "index.js": `const pulumi = require("@pulumi/pulumi");\nconst berth = require("pulumi-berth");\n${source}`,
    });
  }

  stackArgs(args = {}) {
    return js({ host: hostSpec(`deploy@${this.host}`), projectName: this.name, watchSeconds: 0.5, ...args });
  }

  /** Makes the program one ComposeStack; `before` is code to run first. */
  stack(args = {}, before = "") {
    return this.program(
      `${before}\nexports.endpoints = new berth.ComposeStack("app", ${this.stackArgs(args)}).endpoints;`,
    );
  }

  /** Goes on in another checkout, where every file has a new time. */
  moveToAnotherCheckout() {
    const folder = tempFolder();
    cpSync(this.folder, folder, { recursive: true, verbatimSymlinks: true });
    this.folder = folder;
  }

  /** Has stand-ins play @pulumi/random's and @pulumi/command's plugins. */
  withStandIns() {
    const folder = tempFolder();
    for (const name of ["random", "command"])
      symlinkSync(join(__dirname, "stand-in-plugin.js"), join(folder, `pulumi-resource-${name}`));
    this.env.PATH = `${folder}:${process.env.PATH}`;
    return this;
  }

  async berth(...words: string[]) {
    return start(join(ROOT, "bin/berth"), words, { cwd: this.folder, env: await this.variables() }).done;
  }

  async variables() {
    return {
      ...CLEAN_ENV,
      BERTH_CACHE_DIR: join(this.backend, "cache"),
      PULUMI_HOME: join(this.backend, "home"),
      PULUMI_BACKEND_URL: `file://${this.backend}`,
      VAULT_SERVER_URL: await keyService(),
      VAULT_SERVER_TOKEN: "test",
      PULUMI_SKIP_UPDATE_CHECK: "true",
      PULUMI_DISABLE_AUTOMATIC_PLUGIN_ACQUISITION: "true",
      PULUMI_DISABLE_REGISTRY_RESOLVE: "true",
      ...this.env,
    };
  }

  async start(...args: string[]) {
    const env = await this.variables();
    const run = (...words: string[]) =>
      start("pulumi", [...words, "--stack=accept", "--non-interactive", "--color=never"], { cwd: this.folder, env });
    if (!this.isInitialised)
      expectExit(await run("stack", "init", `--secrets-provider=${SECRETS_PROVIDER}`).done, true);
    this.isInitialised = true;
    const isServed = !this.isLaunched && ["up", "preview"].includes(args[0]);
    return run(...args, ...(isServed ? [await serve(join(this.folder, "index.js"))] : []));
  }

  async succeeds(...args: string[]) {
    return expectExit(await (await this.start(...args)).done, true);
  }

  async fails(...args: string[]) {
    return expectExit(await (await this.start(...args)).done, false);
  }

  up = (...args: string[]) => this.succeeds(...UP, ...args);
  upFails = (...args: string[]) => this.fails(...UP, ...args);
  preview = () => this.succeeds("preview", "--diff");
  expectNoChanges = () => this.succeeds("preview", "--diff", "--expect-no-changes");
  refresh = () => this.succeeds("refresh", "--yes", "--skip-preview", "--diff");
  destroy = () => this.succeeds("destroy", "--yes", "--skip-preview");

  get stateFile() {
    return join(this.backend, `.pulumi/stacks/${this.name}/accept.json`);
  }

  resource(type = "ComposeStack", name = "") {
    const resources = JSON.parse(readFileSync(this.stateFile, "utf8")).checkpoint.latest?.resources ?? [];
    return resources.find((resource) => resource.type === `berth:index:${type}` && resource.urn.endsWith(name));
  }

  get state() {
    return this.resource()?.outputs;
  }

  /** Container ids by `service-replica`. */
  async containers(filter = "--all", name = this.name): Promise<Record<string, string>> {
    const format = `{{.Label "com.docker.compose.service"}}-{{.Label "com.docker.compose.container-number"}} {{.ID}}`;
    const listed = await on(
      this.host,
      `docker ps ${filter} --filter label=com.docker.compose.project=${name} --format '${format}'`,
    );
    return Object.fromEntries(
      listed
        .split("\n")
        .filter(Boolean)
        .map((line) => line.split(" ")),
    );
  }

  async running(name = this.name) {
    return Object.keys(await this.containers("", name)).sort();
  }

  exec(service: string, script: string) {
    return on(this.host, `docker exec -i ${this.name}-${service}-1 sh -e`, script);
  }

  inspect(service: string, format: string) {
    return on(this.host, `docker inspect --format '${format}' ${this.name}-${service}-1`);
  }

  list(kind: "volume" | "network") {
    return on(
      this.host,
      `docker ${kind} ls --filter label=com.docker.compose.project=${this.name} --format '{{.Name}}'`,
    );
  }
}

export const UP = ["up", "--yes", "--skip-preview", "--diff"];

function expectExit(run: { code: number; output: string }, shouldSucceed: boolean) {
  if ((run.code === 0) === shouldSucceed) return run.output;
  throw new Error(`pulumi should have ${shouldSucceed ? "succeeded" : "failed"}:\n${run.output}`);
}
