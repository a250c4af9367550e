// Each probe tries once, and gives what is wrong or nothing.
import { request as httpRequest, type IncomingMessage } from "node:http";
import { isIP } from "node:net";
import type { Duplex } from "node:stream";
import { connect as connectTls } from "node:tls";
import { asList } from "../common/json";
import { lastLines, section } from "../common/text";
import type { Host } from "../host/host";
import { sh } from "../host/script";
import type { Check } from "./schema";

const LARGEST_BODY_BYTES = 4 << 20;
const SHOWN_BODY_CHARACTERS = 2000;
const TCP_HOLD_MILLISECONDS = 1000;

async function readBody(response: IncomingMessage): Promise<string> {
  const chunks: Buffer[] = [];
  let size = 0;
  for await (const chunk of response as AsyncIterable<Buffer>) {
    chunks.push(chunk);
    if ((size += chunk.length) >= LARGEST_BODY_BYTES) break;
  }
  return Buffer.concat(chunks).toString();
}

function get(url: URL, socket: Duplex, check: Check, signal: AbortSignal): Promise<IncomingMessage> {
  const headers = { Host: url.host, "User-Agent": "berth", ...check.headers };
  return new Promise((resolve, reject) => {
    const options = { protocol: "http:", headers, signal, createConnection: (): Duplex => socket };
    httpRequest(url, options, resolve).on("error", reject).end();
  });
}

function judgeResponse(check: Check, response: IncomingMessage, body: string): string | undefined {
  const status = response.statusCode ?? 0;
  const expected = asList(check.status);
  if (expected.length > 0 ? !expected.includes(status) : status < 200 || status > 299) {
    const redirect = response.headers.location === undefined ? "" : ` (to ${response.headers.location})`;
    return `status ${status}${redirect}, expected ${expected.join(" or ") || "2xx"}`;
  }
  if (check.body !== undefined && !body.includes(check.body)) return `the body lacks "${check.body}"`;
  if (check.bodyMatches !== undefined && !new RegExp(check.bodyMatches).test(body)) {
    return `the body does not match /${check.bodyMatches}/`;
  }
  return undefined;
}

export async function probeHttp(url: URL, check: Check, from: Host, signal: AbortSignal): Promise<string | undefined> {
  const hostname = url.hostname.replace(/^\[|\]$/g, "");
  const isSecure = url.protocol === "https:";
  const plain = await from.connect(hostname, Number(url.port || (isSecure ? 443 : 80)), signal);
  try {
    const servername = isIP(hostname) ? undefined : hostname;
    const socket = isSecure ? connectTls({ socket: plain, host: hostname, servername }) : plain;
    const response = await get(url, socket, check, signal);
    const body = await readBody(response);
    const problem = judgeResponse(check, response, body);
    // All or nothing: a cut could leave half a secret, which redaction would miss.
    return problem && problem + section("The response:", body.length <= SHOWN_BODY_CHARACTERS ? body : "");
  } finally {
    plain.destroy();
  }
}

export async function probeTcp(
  hostname: string,
  port: number,
  from: Host,
  signal: AbortSignal,
): Promise<string | undefined> {
  const socket = await from.connect(hostname, port, signal);
  let hold: NodeJS.Timeout;
  // Docker's port proxy accepts every connection, and closes it if the container does not listen.
  return new Promise<string | undefined>((resolve, reject) => {
    const closed = (): void => resolve("the connection was closed at once");
    const held = (): void => (socket.readable ? resolve(undefined) : closed());
    socket
      .on("error", closed)
      .on("end", closed)
      .on("data", () => resolve(undefined));
    // A tunnel takes a round trip to close, so the news of that comes before the answer to a later command.
    hold = setTimeout(() => void from.attempt(sh`:`, { signal }).then(held, reject), TCP_HOLD_MILLISECONDS);
  }).finally(() => {
    clearTimeout(hold);
    socket.destroy();
  });
}

export async function probeCommand(command: string, from: Host, signal: AbortSignal): Promise<string | undefined> {
  // `eval` keeps the line, which may hold a secret, out of the process list.
  const script = sh`set +e; (eval ${command}) 2>&1 || exit "$(($? == 255 ? 1 : $?))"`;
  const { code, stdout } = await from.attempt(script, { signal, isUntidy: true });
  return code === 0 ? undefined : `exit code ${code}${section("Its last output:", lastLines(stdout, 30))}`;
}
