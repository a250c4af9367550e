import { withStatus, type Step } from "../common/step";
import { archiveOf, unpackInto, type ArchiveContents } from "../host/archive";
import type { Host } from "../host/host";
import { makeScratch, sh, type Script } from "../host/script";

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
): Promise<void> {
  return withStatus(step.report, async (show) => {
    show(`${subject}: sending the build context`);
    const scratch = (await host.run("make a scratch folder", makeScratch, step)).trim();
    try {
      await host.run("unpack the build context", unpackInto(scratch), {
        signal: step.signal,
        input: archiveOf(contents),
      });
      show(`${subject}: building`);
      const onStderr = (text: string): void => {
        const [, stage] = [...text.matchAll(/^#\d+ (\[[\w .-]*\d+\/\d+\] [A-Z]+)/gm)].at(-1) ?? [];
        if (stage) show(`${subject}: building ${stage}`);
      };
      const script = sh`cd ${scratch}; export DOCKER_BUILDKIT=1 BUILDKIT_PROGRESS=plain; { ${build}\n} >&2`;
      await host.run(`build ${subject}`, script, { signal: step.signal, onStderr });
    } finally {
      await host
        .attempt(sh`rm -rf ${scratch}`, { signal: AbortSignal.timeout(CLEAN_UP_MILLISECONDS) })
        .catch(() => undefined);
    }
  });
}
