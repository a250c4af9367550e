// Brings a file in whole: through failures, and from where it broke off.
import type { IncomingMessage } from "node:http";
import { messageOf } from "../common/errors";
import { pause, withStatus, type Step } from "../common/step";
import { formatBytes } from "../common/text";
import { ApiError } from "../http/client";
import type { Part } from "./part";
import { request, type Wanted } from "./request";
import { shownUrl } from "./schema";

const SILENT_SECONDS = 60;
const PROGRESS_MILLISECONDS = 2000;
const RANGE_NOT_SATISFIABLE = 416;

export interface Outcome {
  /** Some of its bytes are from an earlier answer. */
  readonly isResumed: boolean;
  readonly contentType: string;
}

function validatorOf({ headers }: IncomingMessage): string {
  // If-Range takes no weak ETag.
  return headers.etag?.startsWith('"') ? headers.etag : (headers["last-modified"] ?? "");
}

/** Makes `part` ready for the answer's bytes, and gives the file's whole size if the server says it. */
async function align(part: Part, answer: IncomingMessage): Promise<number | undefined> {
  if (answer.statusCode === 200) {
    await part.restart(validatorOf(answer));
    return Number(answer.headers["content-length"]) || undefined;
  }
  const [, first, total] = /^bytes (\d+)-\d+\/(\d+|\*)$/.exec(answer.headers["content-range"] ?? "") ?? [];
  if (part.size === 0) await part.restart(validatorOf(answer));
  const isSameVersion = part.validator === "" || [part.validator, ""].includes(validatorOf(answer));
  if (Number(first) === part.size && isSameVersion) return Number(total) || undefined;
  await part.restart();
  throw new ApiError("the server sent another part of the file than was asked for", true);
}

async function attempt(wanted: Wanted, part: Part, step: Step, show: (status: string) => void): Promise<Outcome> {
  const subject = shownUrl(new URL(wanted.url));
  // With neither a validator nor a checksum, the halves of two versions could be joined unseen.
  if (part.validator === "" && wanted.sha256 === undefined) await part.restart();
  const range = { Range: `bytes=${part.size}-`, ...(part.validator !== "" && { "If-Range": part.validator }) };
  const ended = new AbortController();
  const silence = new ApiError(`${subject} sent nothing for ${SILENT_SECONDS} s.`, true);
  const timer = setTimeout(() => ended.abort(silence), SILENT_SECONDS * 1000);
  const signal = AbortSignal.any([step.signal, ended.signal]);
  try {
    const answer = await request(wanted, part.size > 0 ? range : {}, signal);
    answer.on("error", () => undefined);
    const total = await align(part, answer);
    const isResumed = part.size > 0;
    let shownAt = -Infinity;
    const chunks = answer[Symbol.asyncIterator]() as AsyncIterator<Buffer, undefined>;
    const brokeOff = (error: unknown): never => {
      signal.throwIfAborted();
      throw new ApiError(`${subject} broke off after ${formatBytes(part.size)}: ${messageOf(error)}.`, true);
    };
    for (let next; !(next = await chunks.next().catch(brokeOff)).done; timer.refresh()) {
      await part.append(next.value);
      if (performance.now() - shownAt < PROGRESS_MILLISECONDS) continue;
      shownAt = performance.now();
      show(`downloading ${subject}: ${formatBytes(part.size)}${total ? ` of ${formatBytes(total)}` : ""}`);
    }
    // An answer that only its connection's end delimits also "ends" when we abort it.
    signal.throwIfAborted();
    if (total !== undefined && part.size !== total) brokeOff(`${total} bytes were announced`);
    return { isResumed, contentType: answer.headers["content-type"] ?? "" };
  } catch (error) {
    if (!(error instanceof ApiError && error.status === RANGE_NOT_SATISFIABLE && part.size > 0)) throw error;
    await part.restart();
    return await attempt(wanted, part, step, show);
  } finally {
    clearTimeout(timer);
    ended.abort();
  }
}

export function transfer(wanted: Wanted, part: Part, step: Step): Promise<Outcome> {
  return withStatus(step.report, async (show) => {
    show(`downloading ${shownUrl(new URL(wanted.url))}`);
    for (let failures = 0, furthest = part.size; ; failures++) {
      try {
        return await attempt(wanted, part, step, show);
      } catch (error) {
        step.signal.throwIfAborted();
        if (part.size > furthest) [failures, furthest] = [0, part.size];
        if (!(error instanceof ApiError && error.isPassing) || failures >= wanted.retries) throw error;
        show(`trying again: ${error.message}`);
        await pause(Math.max(Math.min(250 * 2 ** failures, 30_000), error.retryAfterSeconds * 1000), step.signal);
      }
    }
  });
}
