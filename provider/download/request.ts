// Asks for a URL, and follows its redirects.
import type { IncomingMessage } from "node:http";
import { unescape } from "node:querystring";
import { messageOf } from "../common/errors";
import { ApiError } from "../http/client";
import { isHttpUrl } from "../http/schema";
import { begin, proxyFor, UNTRUSTED_CERTIFICATE, type Route } from "../http/transport";
import { shownUrl, type DownloadSettings } from "./schema";

const MOST_REDIRECTS = 20;
const REDIRECTS = [301, 302, 303, 307, 308];
const PASSING_STATUSES = [408, 425, 429, 500, 502, 503, 504];
const LONGEST_RETRY_AFTER_SECONDS = 120;

export interface Wanted extends Pick<DownloadSettings, "url" | "sha256" | "headers" | "forwardHeadersTo" | "retries"> {
  readonly route: Route;
}

export function mayGetHeaders(url: URL, first: URL, forwardTo: readonly string[] = []): boolean {
  if (first.protocol === "https:" && url.protocol !== "https:") return false;
  const isSameButSecure = url.host === first.host && url.port === "";
  const isListed = (host: string): boolean =>
    [url.hostname, url.host].some((name) => (host.startsWith("*.") ? name.endsWith(host.slice(1)) : name === host));
  return url.origin === first.origin || isSameButSecure || forwardTo.some((host) => isListed(host.toLowerCase()));
}

function basicLogin({ username, password }: URL): Record<string, string> {
  if (username === "" && password === "") return {};
  return { Authorization: `Basic ${Buffer.from(`${unescape(username)}:${unescape(password)}`).toString("base64")}` };
}

function unreachable(url: URL, route: Route, error: unknown): ApiError {
  const code = (error as NodeJS.ErrnoException).code ?? "";
  const proxy = proxyFor(url, route);
  const cause = `${url.origin} cannot be reached${proxy ? ` through ${proxy.origin}` : ""}: ${messageOf(error)}.`;
  if (UNTRUSTED_CERTIFICATE.test(code)) return new ApiError(`${cause} For a private CA, set ca.`, false);
  return new ApiError(`${cause} Check url, or set proxy.`, !/^(ENOTFOUND|EPROTO|ERR_)/.test(code));
}

function refused(
  url: URL,
  { statusCode: status = 0, headers }: IncomingMessage,
  isWithheld: boolean,
  route: Route,
): ApiError {
  const proxy = proxyFor(url, route);
  const login = isWithheld
    ? ` It did not get headers, since a redirect led there. If it needs them, add "${url.hostname}" to forwardHeadersTo.`
    : " Check the cookie or token in headers.";
  const remedies: Record<number, string> = {
    401: login,
    403: login,
    404: isWithheld ? login : " Check url.",
    407: " Put the proxy's user and password in its URL.",
  };
  const retryAfter = headers["retry-after"] ?? "";
  const seconds = Number(retryAfter) || (Date.parse(retryAfter) - Date.now()) / 1000 || 0;
  return new ApiError(
    `${shownUrl(url)}${proxy ? `, or the proxy ${proxy.origin},` : ""} answered with status ${status}.${remedies[status] ?? ""}`,
    PASSING_STATUSES.includes(status),
    status,
    Math.min(seconds, LONGEST_RETRY_AFTER_SECONDS),
  );
}

function redirected(from: URL, location: string, wanted: Wanted): URL {
  // Node reads a header as Latin-1, and servers write UTF-8 there.
  const escaped = location.replace(/[\x80-\xff]/g, (byte) => `%${byte.charCodeAt(0).toString(16)}`);
  const to = URL.canParse(escaped, from.href) ? new URL(escaped, from) : undefined;
  if (!to || !isHttpUrl(to.href)) throw new Error(`${shownUrl(from)} redirects to what is not an HTTP URL. Check url.`);
  if (from.protocol === "https:" && to.protocol === "http:" && wanted.sha256 === undefined) {
    throw new Error(`${shownUrl(from)} redirects to ${to.origin}, which is not encrypted. Give sha256 to allow that.`);
  }
  return to;
}

/** Gives an answer with status 200 or 206. */
export async function request(
  wanted: Wanted,
  range: Record<string, string>,
  signal: AbortSignal,
): Promise<IncomingMessage> {
  const first = new URL(wanted.url);
  const credentials = { ...basicLogin(first), ...wanted.headers };
  let url = first;
  for (let hop = 0; hop <= MOST_REDIRECTS; hop++) {
    const isTrusted = mayGetHeaders(url, first, wanted.forwardHeadersTo);
    const headers = {
      Accept: "*/*",
      "Accept-Encoding": "identity",
      "User-Agent": "berth",
      ...basicLogin(url),
      ...(isTrusted && credentials),
      ...range,
    };
    const bare = Object.assign(new URL(url), { username: "", password: "" });
    const answer = await begin({ method: "GET", url: bare, headers, signal }, wanted.route).catch((error: unknown) => {
      signal.throwIfAborted();
      throw unreachable(bare, wanted.route, error);
    });
    const { statusCode = 0, headers: said } = answer;
    if (statusCode === 200 || statusCode === 206) return answer;
    answer.destroy();
    if (!REDIRECTS.includes(statusCode) || said.location === undefined) {
      throw refused(url, answer, !isTrusted && Object.keys(credentials).length > 0, wanted.route);
    }
    url = redirected(url, said.location, wanted);
  }
  throw new Error(`${shownUrl(first)} redirects more than ${MOST_REDIRECTS} times. It may need a cookie in headers.`);
}
