// Keeps one comment on a pull request up to date.
import { setTimeout as sleep } from "node:timers/promises";
import { messageOf } from "../../provider/common/errors";
import { asList, asProperties, parseJson, type Properties } from "../../provider/common/json";
import type { Reporter } from "../../provider/common/step";
import { ApiError } from "../../provider/http/client";
import { exchange, type Answer } from "../../provider/http/transport";
import type { Forge } from "./forges";

const ATTEMPTS = 5;
const REQUEST_MILLISECONDS = 30_000;
const LONGEST_WAIT_SECONDS = 300;
const MOST_PAGES = 200;

/** The seconds to wait, if the answer is a rate limit's. GitHub's has the status of a missing permission. */
function rateLimitOf({ status, headers }: Answer, said: string): number | undefined {
  if (status !== 403 && status !== 429) return undefined;
  if (headers["retry-after"] !== undefined) return Number(headers["retry-after"]) || 0;
  const isSpent = (headers["x-ratelimit-remaining"] ?? headers["ratelimit-remaining"]) === "0";
  if (isSpent) {
    return Math.max(Number(headers["x-ratelimit-reset"] ?? headers["ratelimit-reset"]) - Date.now() / 1000, 0) + 1;
  }
  return status === 429 || /rate limit/i.test(said) ? 60 : undefined;
}

class Comments {
  constructor(private readonly forge: Forge) {}

  private async request(method: string, path: string, body?: string): Promise<Answer> {
    const { api, name } = this.forge;
    const content = body === undefined ? undefined : JSON.stringify({ body });
    const headers = {
      ...this.forge.headers,
      "User-Agent": "berth",
      ...(content && { "Content-Type": "application/json", "Content-Length": `${Buffer.byteLength(content)}` }),
    };
    const url = new URL(api.replace(/\/$/, "") + path);
    const answer = await exchange(
      { method, url, headers, body: content, signal: AbortSignal.timeout(REQUEST_MILLISECONDS) },
      { tls: {} },
    ).catch((error: unknown) => {
      throw new ApiError(`${name} cannot be reached: ${messageOf(error)}`, true);
    });
    if (answer.status >= 200 && answer.status < 300) return answer;
    const { message, error } = asProperties(parseJson(answer.text));
    const said = [message ?? error ?? ""]
      .map((text) => (typeof text === "string" ? text : JSON.stringify(text)))
      .join();
    const wait = rateLimitOf(answer, said);
    throw new ApiError(
      `${name} answered ${method} ${url.pathname} with ${answer.status}${said && ` (${said})`}.`,
      wait !== undefined || answer.status >= 500,
      answer.status,
      wait,
    );
  }

  private async user(): Promise<Properties | undefined> {
    try {
      return asProperties(parseJson((await this.request("GET", "/user")).text));
    } catch (error) {
      if (error instanceof ApiError && !error.isPassing && error.status === 403) return undefined;
      throw error;
    }
  }

  /** Pages are asked for by number: a link from the answer could lead the token elsewhere. */
  private async find(marker: string): Promise<Properties | undefined> {
    const { commentsPath, listQuery } = this.forge;
    const user = await this.user();
    for (let page = 1; page <= MOST_PAGES; page++) {
      const { text, headers } = await this.request("GET", `${commentsPath}?${listQuery}&page=${page}`);
      const own = asList(parseJson(text))
        .map(asProperties)
        .find((comment) => String(comment.body).startsWith(marker) && this.forge.isOwn(comment, user));
      if (own || !(headers["x-next-page"] || String(headers.link).includes('rel="next"'))) return own;
    }
    return undefined;
  }

  /** It looks first, so it can be repeated after an answer was lost. */
  async upsert(marker: string, body: string): Promise<string> {
    const own = await this.find(marker);
    if (!own) return this.request("POST", this.forge.commentsPath, body).then(() => "Posted the plan.");
    if (String(own.body).trimEnd() === body.trimEnd()) return "The comment has this plan already.";
    await this.request(this.forge.updateMethod, this.forge.pathOf(own.id), body);
    return "Updated the comment.";
  }
}

/** `body` starts with `marker`. A job that may not write, as a fork's, gets a warning. */
export async function comment(forge: Forge, marker: string, body: string, report: Reporter): Promise<void> {
  const { tokenVariable, permission } = forge;
  const skip = (cause: string): void =>
    report.warn(
      `The plan was not posted. ${cause} A fork's job cannot comment. Any other needs ${tokenVariable}, with ${permission}.`,
    );
  if (!forge.headers) return skip(`${tokenVariable} is not set.`);
  for (let attempt = 1; ; attempt++) {
    try {
      return report.info(await new Comments(forge).upsert(marker, body));
    } catch (error) {
      if (!(error instanceof ApiError)) throw error;
      if (!error.isPassing && error.status === 403) return skip(error.message);
      const seconds = Math.ceil(Math.max(error.retryAfterSeconds, 2 ** (attempt - 1)));
      if (!error.isPassing || attempt === ATTEMPTS || seconds > LONGEST_WAIT_SECONDS) {
        const remedy = error.isPassing
          ? `Run the job again in ${seconds} s or later.`
          : `Check ${tokenVariable}, and the request's number.`;
        throw new Error(`The plan was not posted. ${error.message} ${remedy}`, { cause: error });
      }
      report.status(`${error.message} Trying again in ${seconds} s.`);
      await sleep(seconds * 1000);
    }
  }
}
