// What `berth doctor` looks at.
import { existsSync } from "node:fs";
import { createRequire } from "node:module";
import { join, resolve } from "node:path";
import { messageOf } from "../../provider/common/errors";
import { lines } from "../../provider/common/text";
import { findCompose } from "../../provider/compose/cli";
import { assertWritable, STATE_ROOT } from "../../provider/host/files";
import type { Host } from "../../provider/host/host";
import { sh, type Script } from "../../provider/host/script";
import { PLUGIN, pluginEntryIn, readProjectFile } from "../project";
import { Pulumi } from "../pulumi";

const CHECK_MILLISECONDS = 60_000;
const OLDEST = { node: "20.3", sdk: "3.248" };
const LEAST_FREE_KILOBYTES = 1_000_000;

/** The flag came with 2.19. Versions cannot be compared, as some builds call theirs `dev`. */
const composeVersion = sh`
  ${findCompose}
  version=$("$@" version --short)
  "$@" --progress=quiet version >/dev/null 2>&1 ||
    { echo "$version is older than 2.19. Upgrade Docker's Compose plugin." >&2; exit 1; }
  echo "$version"`;

/** Its command is a link to snap's own. */
const refuseSnap = sh`
  case $(readlink -f "$(command -v docker)" 2>/dev/null) in
    */snap) echo "It is Docker's snap, which cannot read Berth's files in /tmp, /var/lib/berth or ~/.local. Install Docker from its own packages, or the distribution's." >&2; exit 1 ;;
  esac`;

export interface Finding {
  readonly subject: string;
  readonly level: "ok" | "warning" | "problem";
  /** What was found. Unless it is ok, also how to mend it. */
  readonly detail: string;
}

async function look(
  subject: string,
  find: () => Promise<string> | string,
  otherwise: Finding["level"] = "problem",
): Promise<Finding> {
  try {
    return { subject, level: "ok", detail: (await find()).trim() };
  } catch (error) {
    return { subject, level: otherwise, detail: messageOf(error).trim() };
  }
}

function atLeast(version: string, oldest: string, remedy: string): string {
  if (version.localeCompare(oldest, "en", { numeric: true }) >= 0) return version;
  throw new Error(`${version} is older than ${oldest}. ${remedy}`);
}

function asking(host: Host): (action: string, script: Script, remedy?: string) => Promise<string> {
  return (action, script, remedy) =>
    host.run(action, script, { signal: AbortSignal.timeout(CHECK_MILLISECONDS) }).catch((error: unknown) => {
      throw remedy === undefined ? error : new Error(remedy);
    });
}

function pluginIn(directory: string): string {
  const project = readProjectFile(directory);
  if (!project) throw new Error("There is no Pulumi.yaml here. Run `berth init`.");
  const entry = pluginEntryIn(project.document);
  if (!entry) {
    throw new Error(
      `Pulumi.yaml does not name it. Run \`berth init\`, or add name: ${PLUGIN.name} and path: ${PLUGIN.path} under plugins.providers.`,
    );
  }
  if (entry.path === undefined || existsSync(resolve(directory, entry.path, "pulumi-resource-berth"))) {
    return entry.path ?? "in packages";
  }
  throw new Error(
    `${entry.path} has no pulumi-resource-berth. Run \`npm install\`, or correct the path in Pulumi.yaml.`,
  );
}

function sdkIn(directory: string): string {
  const remedy = "Run `npm install @pulumi/pulumi`.";
  let version: string;
  try {
    ({ version } = createRequire(join(directory, "package.json"))("@pulumi/pulumi/package.json") as {
      version: string;
    });
  } catch {
    throw new Error(`It is not installed. ${remedy}`);
  }
  return atLeast(version, OLDEST.sdk, remedy);
}

export async function checkDeployer(directory: string, local: Host, needsSsh: boolean): Promise<Finding[]> {
  const [pulumi, ask] = [new Pulumi(directory), asking(local)];
  const cli = await look("Pulumi", () => pulumi.run(["version"]));
  const login = (): string => {
    const { status, stdout, stderr } = pulumi.attempt(["whoami"]);
    if (status === 0) return stdout;
    throw new Error(
      `${lines(stderr).at(-1) ?? ""}\nRun \`pulumi login\`, or \`pulumi login --local\` to keep the state in files.`,
    );
  };
  const noCompose =
    "It is not installed here, so a preview needs access to the hosts. Install Docker's Compose plugin.";
  const compose = await look("Compose", () => ask("find Compose", findCompose, noCompose), "warning");
  return [
    await look("Node", () => atLeast(process.versions.node, OLDEST.node, "Install a newer Node.")),
    cli,
    ...(cli.level === "ok" ? [await look("Pulumi's login", login)] : []),
    await look("@pulumi/pulumi", () => sdkIn(directory)),
    await look("Berth's plugin", () => pluginIn(directory)),
    await look(
      "SSH",
      () => ask("run ssh", sh`ssh -V 2>&1`, "It is not installed. Install the OpenSSH client."),
      needsSsh ? "problem" : "warning",
    ),
    compose.level === "ok"
      ? await look("Compose", () => ask("use Compose", sh`${refuseSnap}\n${findCompose}; "$@" version --short`))
      : compose,
  ];
}

export async function checkHost(host: Host): Promise<Finding[]> {
  const ask = asking(host);
  const login = await look("Login", () => ask("log in", sh`id -un`));
  if (login.level !== "ok") return [login];
  const tools = sh`for tool in tar gzip mktemp; do command -v $tool >/dev/null || { echo "$tool is missing. Install it." >&2; exit 1; }; done; echo tar, gzip`;
  const docker = await look("Docker", () =>
    ask("use Docker", sh`${refuseSnap}\ndocker version --format '{{.Server.Version}}'`),
  );
  const space = async (): Promise<string> => {
    const free = Number(
      await ask(
        "measure the disk",
        sh`df -Pk "$(docker info --format '{{.DockerRootDir}}')" 2>/dev/null | awk 'NR == 2 { print $4 }'`,
      ),
    );
    if (free === 0) return "not measured";
    if (free >= LEAST_FREE_KILOBYTES) return `${Math.floor(free / 1e6)} GB free`;
    throw new Error("Docker has less than 1 GB left. Free some, as with `docker builder prune`.");
  };
  const folder = async (): Promise<string> => {
    const path = await ask("find the folder", sh`printf %s ${STATE_ROOT}`);
    return ask("keep records", assertWritable("directory", path)).then(() => path);
  };
  const units = "Only SystemdContainer and boot need this: systemd, and root or host.sudo.";
  return [
    login,
    await look("Tools", () => ask("find the tools", tools)),
    docker,
    ...(await Promise.all([
      look("Compose", () => ask("use Compose", composeVersion)),
      look(
        "buildx",
        () =>
          ask(
            "run buildx",
            sh`docker buildx version | cut -d' ' -f2 | grep .`,
            "It is not installed, and builds need it. Install Docker's buildx plugin.",
          ),
        "warning",
      ),
      look("Berth's folder", folder),
      look(
        "systemd",
        () =>
          ask(
            "use systemd",
            sh`[ -d /run/systemd/system ]; [ "$(id -u)" = 0 ]; systemctl --version | sed -n 1p`,
            units,
          ),
        "warning",
      ),
      ...(docker.level === "ok" ? [look("Disk", space, "warning")] : []),
    ])),
  ];
}
