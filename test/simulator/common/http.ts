import type { IncomingHttpHeaders, IncomingMessage, ServerResponse } from "node:http";
import { TLSSocket } from "node:tls";

export interface LoggedRequest {
  method: string;
  /** With the query. */
  path: string;
  action?: string;
  /** Parsed JSON; the text itself if it is not JSON; undefined if empty. */
  body: unknown;
  contentType: string | undefined;
  /** 0 for as long as no answer has been sent. */
  status: number;
}

export interface AddressedRequest extends LoggedRequest {
  /** The service or Deployment that the request is about. */
  name?: string;
}

export interface Request {
  method: string;
  path: string;
  segments: string[];
  query: URLSearchParams;
  headers: IncomingHttpHeaders;
  body: unknown;
  hasTrustedCertificate: boolean;
}

export interface Reply {
  status: number;
  /** A string is sent as it is, anything else as JSON. */
  body: unknown;
  headers?: Record<string, string>;
}

/** Thrown from any depth to end a request with an error reply. */
export class Refusal extends Error {
  constructor(readonly reply: Reply) {
    super(`${reply.status} ${JSON.stringify(reply.body)}`);
  }
}

export async function readRequest(message: IncomingMessage): Promise<Request> {
  const chunks: Buffer[] = [];
  for await (const chunk of message) chunks.push(chunk as Buffer);
  const path = message.url ?? "/";
  const url = new URL(`http://simulator${path}`);
  return {
    method: message.method ?? "GET",
    path,
    segments: url.pathname.split("/").filter(Boolean).map(decodeURIComponent),
    query: url.searchParams,
    headers: message.headers,
    body: parseBody(Buffer.concat(chunks).toString()),
    hasTrustedCertificate: message.socket instanceof TLSSocket && message.socket.authorized,
  };
}

function parseBody(text: string): unknown {
  if (text === "") return undefined;
  try {
    return JSON.parse(text);
  } catch {
    return text;
  }
}

export function sendReply(response: ServerResponse, { status, body, headers }: Reply): void {
  const isText = typeof body === "string";
  response.writeHead(status, { "content-type": isText ? "text/plain" : "application/json", ...headers });
  response.end(isText ? body : JSON.stringify(body));
}
