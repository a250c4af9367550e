import type { Writable } from "node:stream";
import { withStatus, type Step } from "../common/step";
import { section } from "../common/text";
import { archiveOf, unpackInto, type ArchiveContents } from "../host/archive";
import type { Host } from "../host/host";
import { makeScratch, sh, type Script } from "../host/script";
import { BuildLog } from "./build-log";

const CLEAN_UP_MILLISECONDS = 20_000;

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
    const scratch = (await host.run("make a scratch folder", makeScratch, step)).trim();
    const log = new BuildLog();
    try {
      await host.run("unpack the build context", unpackInto(scratch), {
        signal: step.signal,
        input: archiveOf(contents),
      });
      show(`${subject}: building`);
      const onStderr = (text: string): void => {
        log.add(text);
        if (log.current) show(`${subject}: building ${log.current}`);
      };
      const script = sh`
        cd ${scratch}; export DOCKER_BUILDKIT=1 BUILDKIT_PROGRESS=plain
        { ${build}\n} ${output ? sh`` : sh`>&2`}`;
      await host.run(`build ${subject}`, script, { signal: step.signal, onStderr, output });
    } catch (error) {
      if (log.failure === undefined) throw error;
      throw new Error(section(`Cannot build ${subject} on ${host.name}:`, log.failure).trimStart(), { cause: error });
    } finally {
      // An archive may have brought folders that are read-only.
      const remove = sh`rm -rf ${scratch} || { chmod -R u+rwX ${scratch}; rm -rf ${scratch}; }`;
      await host.attempt(remove, { signal: AbortSignal.timeout(CLEAN_UP_MILLISECONDS) }).catch(() => undefined);
    }
  });
}
