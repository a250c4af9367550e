// A JSON API. Reads are repeated here; a write is sent once, since only its caller can tell whether it took effect.
import { messageOf } from "../common/errors";
import { parseJson } from "../common/json";
import { pause, poll, type Step } from "../common/step";
import { exchange, proxyFor, UNTRUSTED_CERTIFICATE, type Answer, type Route } from "./transport";

const REQUEST_SECONDS = 30;
const READ_PAUSES_MILLISECONDS = [200, 400, 800, 1600, 3200];
const LONGEST_RETRY_AFTER_SECONDS = 30;
const POLL_MILLISECONDS = 1000;
const PASSING_STATUSES = [408, 409, 429, 500, 502, 503, 504];

export interface Server extends Route {
  /** The base of all paths, with no slash at its end. */
  readonly url: string;
  readonly product: string;
  /** The config key that holds its settings. */
  readonly setting: string;
  readonly authorization?: string;
  /** What to do about a 401. */
  readonly credentialsRemedy: string;
  /** The cause in an error's body, if the body is the product's own. */
  explain(body: unknown): { reason: string; isPassing?: boolean } | undefined;
}

export class ApiError extends Error {
  constructor(
    message: string,
    /** Trying again may help. */
    readonly isPassing: boolean,
    readonly status?: number,
    readonly retryAfterSeconds = 0,
  ) {
    super(message);
  }
}

/**
 * Repeats `attempt` like `poll`, also after a failure that may pass. An attempt that writes must read first:
 * after a lost response or a conflict, the write may have been applied.
 */
export function persist(step: Step, attempt: () => Promise<string | undefined>): Promise<void> {
  const tolerate = async (error: unknown): Promise<string> => {
    if (!(error instanceof ApiError && error.isPassing)) throw error;
    await pause(error.retryAfterSeconds * 1000, step.signal);
    return error.message;
  };
  return poll(step, () => attempt().catch(tolerate), POLL_MILLISECONDS);
}

export class ApiClient {
  constructor(private readonly server: Server) {}

  get url(): string {
    return this.server.url;
  }

  /** The same server, with all paths below `path`. */
  below(path: string): ApiClient {
    return new ApiClient({ ...this.server, url: this.server.url + path });
  }

  async get<Body>(path: string, step: Step): Promise<Body> {
    return this.parse<Body>("GET", path, await this.getText(path, step));
  }

  /** Gives nothing only when the product itself says that there is no such thing. */
  async find<Body>(path: string, step: Step): Promise<Body | undefined> {
    try {
      return await this.get<Body>(path, step);
    } catch (error) {
      if (error instanceof ApiError && error.status === 404) return undefined;
      throw error;
    }
  }

  async getText(path: string, step: Step): Promise<string> {
    for (let attempt = 0; ; attempt++) {
      try {
        return await this.request("GET", path, step.signal);
      } catch (error) {
        const wait = READ_PAUSES_MILLISECONDS[attempt];
        if (!(error instanceof ApiError && error.isPassing) || wait === undefined) throw error;
        await pause(Math.max(wait, error.retryAfterSeconds * 1000), step.signal).catch((reason: unknown) => {
          throw new Error(`${messageOf(reason)}: ${error.message}`);
        });
      }
    }
  }

  /** Once sent it is awaited despite a cancel or a deadline, or it could land after the rollback has looked. */
  async send<Body>(method: string, path: string, body: unknown, step: Step, type = "application/json"): Promise<Body> {
    step.signal.throwIfAborted();
    const content = body === undefined ? undefined : { text: JSON.stringify(body), type };
    return this.parse<Body>(method, path, (await this.request(method, path, undefined, content)) || "{}");
  }

  private subject(method: string, path: string): string {
    return `${method} ${this.server.url}${path}`;
  }

  private parse<Body>(method: string, path: string, text: string): Body {
    const { product, setting } = this.server;
    const body = parseJson(text);
    if (typeof body === "object" && body !== null) return body as Body;
    throw new ApiError(
      `${this.subject(method, path)}: the answer is not from ${product}'s API. Check ${setting}.url.`,
      false,
    );
  }

  private async request(
    method: string,
    path: string,
    cancel: AbortSignal | undefined,
    content?: { text: string; type: string },
  ): Promise<string> {
    const { server } = this;
    const url = new URL(server.url + path);
    const timeout = new AbortController();
    const timer = setTimeout(() => timeout.abort(), REQUEST_SECONDS * 1000);
    const headers = {
      Accept: "application/json, */*",
      "User-Agent": "berth",
      ...(server.authorization !== undefined && { Authorization: server.authorization }),
      ...(content && { "Content-Type": content.type, "Content-Length": String(Buffer.byteLength(content.text)) }),
    };
    const signal = AbortSignal.any([timeout.signal, ...(cancel ? [cancel] : [])]);
    const answer = await exchange({ method, url, headers, body: content?.text, signal }, server)
      .catch((error: unknown) => {
        cancel?.throwIfAborted();
        throw this.unreachable(
          url,
          timeout.signal.aborted ? new Error(`no answer within ${REQUEST_SECONDS} s`) : error,
        );
      })
      .finally(() => clearTimeout(timer));
    if (answer.status >= 200 && answer.status < 300) return answer.text;
    throw this.refused(this.subject(method, path), answer);
  }

  private unreachable(url: URL, error: unknown): ApiError {
    const { product, setting } = this.server;
    const code = (error as NodeJS.ErrnoException).code ?? "";
    const proxy = proxyFor(url, this.server);
    const cause = `${product} at ${url.origin} cannot be reached${proxy ? ` through ${proxy.origin}` : ""}: ${messageOf(error)}`;
    if (code.includes("ALTNAME")) return new ApiError(`${cause}. Use one of those names in ${setting}.url.`, false);
    if (UNTRUSTED_CERTIFICATE.test(code)) return new ApiError(`${cause}. For a private CA, set ${setting}.ca.`, false);
    return new ApiError(cause, !/^(ENOTFOUND|EPROTO|ERR_)/.test(code));
  }

  private refused(subject: string, { status, headers, text }: Answer): ApiError {
    const { product, setting, credentialsRemedy } = this.server;
    const said = this.server.explain(parseJson(text));
    const remedies: Record<number, string> = {
      401: ` ${credentialsRemedy}`,
      404: said ? "" : ` The answer is not from ${product}'s API. Check ${setting}.url.`,
      407: ` Put the proxy's user and password in its URL.`,
    };
    // Following it could hand the keys to another server.
    const redirect =
      headers.location === undefined ? "" : ` It redirects to ${headers.location}; correct ${setting}.url.`;
    return new ApiError(
      `${subject}: status ${status}${said ? ` (${said.reason})` : ""}.${remedies[status] ?? redirect}`,
      said?.isPassing ?? PASSING_STATUSES.includes(status),
      status === 404 && !said ? undefined : status,
      Math.min(Number(headers["retry-after"]) || 0, LONGEST_RETRY_AFTER_SECONDS),
    );
  }
}
