// Runs a step's command on a copy of its inputs, and collects its outputs.
import { createWriteStream, existsSync, mkdirSync, readlinkSync } from "node:fs";
import { join, posix } from "node:path";
import { finished } from "node:stream/promises";
import type { Listing, Workspace } from "../cache/store";

import { during, type Step } from "../common/step";
import { dedent, section } from "../common/text";
import { extract } from "../extraction";
import { runCaptured } from "../host/captured";
import type { Host } from "../host/host";
import { sequence, sh, type Script } from "../host/script";
import { foldersAbove, scanTree, type Tree } from "../host/tree";
import { buildInScratch, useOwnBuilder } from "../image";
import { copyTree, openInputs, type Input } from "./inputs";
import type { BuildStepSettings } from "./schema";

const UNLIMITED = { maxBytes: Number.MAX_SAFE_INTEGER, maxEntries: Number.MAX_SAFE_INTEGER };

export interface PlannedStep extends BuildStepSettings {
  /** The digest of all that decides the outputs. */
  readonly key: string;
  readonly sources: readonly Input[];
  /** The machine that runs the command, or its builder image. */
  readonly runner: Host;
  readonly projectDirectory: string;
}

type Opened = readonly { to: string; tree: Tree }[];

/** Leaves the outputs, and nothing else, in the folder `$berth_outputs`. */
function scriptOf({ command, env, secrets, outputs }: PlannedStep): Script {
  const variables = Object.entries({ ...env, ...secrets }).map(([name, value]) => sh`export ${`${name}=${value}`}`);
  const wanted = [...new Set([outputs].flat())];
  const outermost = wanted.filter(
    (path) => path === "." || ![".", ...foldersAbove(path)].some((above) => wanted.includes(above)),
  );
  return sh`set -e
    (
      ${sequence(variables)}
      ${typeof command === "string" ? sh`eval ${dedent(command)}` : sh`exec ${command}`}
    ) >&2
    for berth_path in ${wanted}; do
      [ -e "./$berth_path" ] && continue
      printf 'outputs: the command made no %s. Correct outputs, or the command.\\n' "$berth_path" >&2; exit 1
    done
    for berth_path in ${outermost}; do
      case $berth_path in */*) mkdir -p "$berth_outputs/\${berth_path%/*}" ;; *) mkdir -p "$berth_outputs" ;; esac
      cp -RH "./$berth_path" "$berth_outputs/$berth_path"
    done`;
}

async function runHere(
  planned: PlannedStep,
  inputs: Opened,
  { content, scratch }: Workspace,
  step: Step,
): Promise<void> {
  const folder = join(scratch, "work");
  mkdirSync(folder);
  for (const { to, tree } of inputs) await copyTree(tree, join(folder, to), step.signal);
  const script = sh`
    cd ${folder}; umask 022; berth_outputs=${content}
    export BERTH_PROJECT_DIRECTORY=${planned.projectDirectory}
    ${scriptOf(planned)}`;
  const { problem, said } = await during(step.report, "running the command", () =>
    runCaptured(planned.runner, script, step.signal),
  );
  if (problem !== undefined) throw new Error(`The command failed: ${problem}${section("It said:", said)}`);
}

/** As a build whose result is files: that can be cancelled, and leaves neither a container nor an image. */
async function runInImage(planned: PlannedStep, inputs: Opened, workspace: Workspace, step: Step): Promise<void> {
  const { image = "", key, platform, network = "default", runner } = planned;
  const dockerfile = [
    `FROM ${image} AS step`,
    "USER 0",
    "WORKDIR /work",
    "COPY work .",
    // As a secret, the script is in no history, and no part of BuildKit's cache key. So the key is added.
    `RUN --mount=type=secret,id=step ["/bin/sh", "/run/secrets/step", "${key}"]`,
    "FROM scratch",
    "COPY --from=step /berth-outputs /",
  ].join("\n");
  const contents = {
    Dockerfile: dockerfile,
    "step.sh": sh`berth_outputs=/berth-outputs; ${scriptOf(planned)}`.source,
    // Several inputs may share the top folder, and each needs a name of its own here.
    ...Object.fromEntries(
      inputs.map(({ to, tree }, index) => [`${"./".repeat(index)}${posix.join("in/work", to)}`, tree]),
    ),
  };
  const options = [`--network=${network}`, ...(platform === undefined ? [] : [`--platform=${platform}`])];
  const build = sh`
    mkdir -p in/work; ${useOwnBuilder}
    docker buildx build ${options} --secret=id=step,src=step.sh --output=type=tar,dest=- --file=Dockerfile in`;
  const archive = join(workspace.scratch, "outputs.tar");
  const output = createWriteStream(archive);
  const written = finished(output);
  written.catch(() => undefined);
  await buildInScratch(runner, `the step in ${image}`, contents, build, step, output).catch((error: unknown) => {
    output.destroy();
    throw error;
  });
  await written;
  await extract(archive, workspace.content, { ...UNLIMITED, strip: 0, allowOutsideLinks: true }, step);
}

export async function runBuildStep(planned: PlannedStep, workspace: Workspace, step: Step): Promise<Listing> {
  const inputs = await openInputs(planned.sources, step);
  await (planned.image === undefined ? runHere : runInImage)(planned, inputs, workspace, step);
  const { entries } = await scanTree(workspace.content);
  for (const { path } of entries.filter(({ kind }) => kind === "link")) {
    const link = join(workspace.content, path);
    const target = readlinkSync(link);
    const isLost = target.startsWith("/")
      ? [workspace.scratch, "/work/"].some((folder) => target.startsWith(folder))
      : !existsSync(link);
    if (isLost) {
      step.report.warn(`outputs: ${path} is a link to ${target}, which is not among them. Add that, or make a copy.`);
    }
  }
  return { entries };
}
