// The addresses that `kubectl` and `docker` reach without a proxy. proxy-from-env knows only some of them.
import { BlockList, isIP } from "node:net";

const ALWAYS = ["localhost", "127.0.0.0/8", "::1"];

function isInRange(host: string, range: string): boolean {
  const [, address = "", prefix] = /^([^/]*)(?:\/(\d+))?$/.exec(range) ?? [];
  const [family, longest] = isIP(address) === 6 ? (["ipv6", 128] as const) : (["ipv4", 32] as const);
  const bits = Number(prefix ?? longest);
  if (isIP(address) !== isIP(host) || bits > longest) return false;
  const list = new BlockList();
  list.addSubnet(address, bits, family);
  return list.check(host, family);
}

function covers(entry: string, host: string, port: string): boolean {
  const [, name = entry, onlyPort = port] = /^\[(.*)\](?::(\d+))?$/.exec(entry) ?? /^([^:]*):(\d+)$/.exec(entry) ?? [];
  if (onlyPort !== port || name === "") return false;
  if (name === "*") return true;
  if (isIP(host)) return isInRange(host, name);
  const domain = name.replace(/^\*\./, ".");
  return domain.startsWith(".") ? host.endsWith(domain) : `.${host}`.endsWith(`.${domain}`);
}

export function bypassesProxy({ hostname, port, protocol }: URL): boolean {
  const listed = (process.env.NO_PROXY || process.env.no_proxy || "").toLowerCase().split(/[,\s]+/);
  const host = hostname.replace(/^\[|\]$/g, "");
  return [...ALWAYS, ...listed].some((entry) => covers(entry, host, port || (protocol === "https:" ? "443" : "80")));
}
