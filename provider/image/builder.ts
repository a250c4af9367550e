import type { Writable } from "node:stream";
import { withStatus, type Step } from "../common/step";
import { section } from "../common/text";
import { archiveOf, unpackInto, type ArchiveContents } from "../host/archive";
import type { Host } from "../host/host";
import { sh, withScratch, type Script } from "../host/script";
import { BuildLog } from "./build-log";

const CLEAN_UP_MILLISECONDS = 20_000;

/** As `docker build` does. The one that `docker buildx use` has selected may not see the images in the host's Docker. */
export const useOwnBuilder = sh`export BUILDX_BUILDER="\${BUILDX_BUILDER:-$(docker context show 2>/dev/null)}"`;

/**
 * Sends `contents` to a scratch folder on the host, and runs `build` there. Two commands, since only
 * one without input can be stopped half-way.
 */
export function buildInScratch(
  host: Host,
  subject: string,
  contents: ArchiveContents,
  build: Script,
  step: Step,
  output?: Writable,
): Promise<void> {
  return withStatus(step.report, async (show) => {
    show(`${subject}: sending the build context`);
    // Each script removes the folder as it fails, for a deployer that is killed. What a power cut leaves goes after a day.
    const unpack = sh`
      find "\${TMPDIR:-/tmp}/" -maxdepth 1 -name 'berth.????????' -type d -user "$(id -u)" -mmin +1500 -exec rm -rf {} + 2>/dev/null || :
      ${withScratch}
      ${unpackInto(sh`"$scratch"`)}
      printf %s "$scratch"; trap - EXIT`;
    const input = archiveOf(contents);
    const scratch = await host.run("unpack the build context", unpack, { signal: step.signal, input });
    const log = new BuildLog();
    // An archive may have brought folders that are read-only.
    const remove = sh`cd / && { rm -rf ${scratch} 2>/dev/null || { chmod -R u+rwX ${scratch}; rm -rf ${scratch}; }; }`;
    try {
      show(`${subject}: building`);
      const onStderr = (text: string): void => {
        log.add(text);
        if (log.current) show(`${subject}: building ${log.current}`);
      };
      const script = sh`
        trap ${`${remove.source} || :`} EXIT; trap 'exit 143' HUP INT PIPE TERM
        cd ${scratch}; export DOCKER_BUILDKIT=1 BUILDKIT_PROGRESS=plain
        # On the containerd store, an attestation would give each build of the same content another id.
        export BUILDX_NO_DEFAULT_ATTESTATIONS="\${BUILDX_NO_DEFAULT_ATTESTATIONS:-1}"
        (${build}\n) ${output ? sh`` : sh`>&2`}`;
      await host.run(`build ${subject}`, script, { signal: step.signal, onStderr, output });
    } catch (error) {
      if (log.failure === undefined) throw error;
      throw new Error(section(`Cannot build ${subject} on ${host.name}:`, log.failure).trimStart(), { cause: error });
    } finally {
      await host.attempt(remove, { signal: AbortSignal.timeout(CLEAN_UP_MILLISECONDS) }).catch(() => undefined);
    }
  });
}
