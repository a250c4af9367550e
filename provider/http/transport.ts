// One HTTP exchange, through a proxy where one is set.
import { Agent as HttpAgent, request as httpRequest, type IncomingHttpHeaders, type IncomingMessage } from "node:http";
import { Agent as HttpsAgent, request as httpsRequest } from "node:https";
import { checkServerIdentity, type PeerCertificate } from "node:tls";
import { HttpProxyAgent } from "http-proxy-agent";
import { HttpsProxyAgent } from "https-proxy-agent";
import { getProxyForUrl } from "proxy-from-env";
import { bypassesProxy } from "./no-proxy";

export interface Route {
  readonly proxy?: string;
  readonly tls: { readonly ca?: string; readonly cert?: string; readonly key?: string };
}

export interface Exchange {
  readonly method: string;
  readonly url: URL;
  readonly headers: Record<string, string>;
  readonly body?: string;
  readonly signal: AbortSignal;
}

export interface Answer {
  readonly status: number;
  readonly headers: IncomingHttpHeaders;
  readonly text: string;
}

export const UNTRUSTED_CERTIFICATE = /CERT|SELF_SIGNED|UNABLE_TO_VERIFY|UNABLE_TO_GET_ISSUER/;

export function proxyFor(url: URL, route: Route): URL | undefined {
  const proxy = route.proxy ?? (bypassesProxy(url) ? "" : getProxyForUrl(url.href));
  if (proxy === "") return undefined;
  // A variable without a scheme gets the request's from the library, and means plain HTTP to curl and its like.
  const isSchemeGiven = route.proxy !== undefined || Object.values(process.env).includes(proxy);
  return new URL(isSchemeGiven ? proxy : proxy.replace(/^https:/, "http:"));
}

/** No connection is kept: one that the server has closed meanwhile would make a write look lost. */
function agentFor(url: URL, route: Route, signal: AbortSignal): HttpAgent {
  const proxy = proxyFor(url, route);
  const options = { ca: route.tls.ca, signal };
  if (url.protocol === "https:") return proxy ? new HttpsProxyAgent(proxy, options) : new HttpsAgent();
  return proxy ? new HttpProxyAgent(proxy, options) : new HttpAgent();
}

/** Resolves once the head of the answer has come. */
export function begin({ method, url, headers, body, signal }: Exchange, route: Route): Promise<IncomingMessage> {
  const options = {
    method,
    headers,
    signal,
    agent: agentFor(url, route, signal),
    ...route.tls,
    // Through a proxy, the certificate of a server that is named by its address would be checked against "localhost".
    checkServerIdentity: (_: string, certificate: PeerCertificate) =>
      checkServerIdentity(url.hostname.replace(/^\[|\]$/g, ""), certificate),
  };
  return new Promise((resolve, reject) => {
    (url.protocol === "https:" ? httpsRequest : httpRequest)(url, options, resolve).on("error", reject).end(body);
  });
}

export async function exchange(request: Exchange, route: Route): Promise<Answer> {
  const response = await begin(request, route);
  const text = Buffer.concat((await response.toArray()) as Buffer[]).toString();
  return { status: response.statusCode ?? 0, headers: response.headers, text };
}
