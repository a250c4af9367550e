import { errorReply } from "./errors";
import type { LaunchConfig } from "./types";

interface Port {
  address: string | undefined;
  publicPort: number | undefined;
  privatePort: number;
  protocol: string;
}

export function parsePorts(config: LaunchConfig): Port[] {
  return (config.ports ?? []).map((text) => {
    const refusal = (code: string) => errorReply(422, { code, message: `cannot use port ${text}` });
    const match = /^(?:(\[.+\]|[^:]+):(?=\d*:))?(?:(\d*):)?(\d+)(?:\/(.*))?$/.exec(text);
    if (!match) throw refusal("PortWrongFormat");
    const [, address, publicText, privateText, protocol = "tcp"] = match;
    const publicPort = publicText ? Number(publicText) : undefined;
    const privatePort = Number(privateText);
    if (!isPortNumber(privatePort)) throw refusal("PortInvalidPrivatePort");
    if (publicPort !== undefined && !isPortNumber(publicPort)) throw refusal("PortInvalidPublicPort");
    if (protocol !== "tcp" && protocol !== "udp") throw refusal("PortInvalidProtocol");
    return { address, publicPort, privatePort, protocol };
  });
}

/** At creation every port is respelled in full, and those given a public port move to the end. */
export function assignPublicPorts(config: LaunchConfig, choose: (privatePort: number) => number): void {
  const ports = parsePorts(config);
  if (ports.length === 0) return;
  const fixed = ports.filter((port) => port.publicPort !== undefined);
  const open = ports.filter((port) => port.publicPort === undefined);
  config.ports = [...fixed, ...open.map((port) => ({ ...port, publicPort: choose(port.privatePort) }))].map(spell);
}

/** Ports are matched by private number alone, so a TCP and a UDP port of one number can collapse into one. */
export function keepPublicPorts(config: LaunchConfig, previous: LaunchConfig): void {
  const byPrivatePort = (of: LaunchConfig) => new Map(parsePorts(of).map((port) => [port.privatePort, port]));
  const old = byPrivatePort(previous);
  const ports = [...byPrivatePort(config).values()];
  const inheriting = ports.filter((port) => port.publicPort === undefined && old.has(port.privatePort));
  for (const port of inheriting) port.publicPort = old.get(port.privatePort)?.publicPort;
  if (inheriting.length > 0) config.ports = ports.map(spell);
}

function isPortNumber(port: number): boolean {
  return port >= 1 && port <= 65535;
}

function spell({ address, publicPort, privatePort, protocol }: Port): string {
  return [address, publicPort, `${privatePort}/${protocol}`].filter((part) => part !== undefined).join(":");
}
