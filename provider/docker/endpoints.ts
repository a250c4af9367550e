import { compareText } from "../common/json";
import type { Inspected } from "./inspected";

/** A published port, as the deploying machine reaches it. */
export interface Endpoint {
  service: string;
  replica: number;
  containerPort: number;
  protocol: string;
  host: string;
  port: number;
}

const ANY_ADDRESS = ["", "0.0.0.0", "::"];

export function endpointsOf(
  containers: readonly (Inspected & Pick<Endpoint, "service" | "replica">)[],
  hostAddress: string,
): Endpoint[] {
  return containers.flatMap(({ service, replica, NetworkSettings }) =>
    Object.entries(NetworkSettings.Ports ?? {})
      .flatMap(([key, all]) => {
        const [containerPort = "", protocol = "tcp"] = key.split("/");
        // Docker lists a port once for IPv4 and once for IPv6, where a free port may get another number.
        const hasIpv4 = all?.some(({ HostIp }) => HostIp === "0.0.0.0");
        return (all ?? [])
          .filter(({ HostIp }) => !(hasIpv4 && HostIp === "::"))
          .map(({ HostIp, HostPort }) => ({
            service,
            replica,
            containerPort: Number(containerPort),
            protocol,
            host: ANY_ADDRESS.includes(HostIp) ? hostAddress : HostIp,
            port: Number(HostPort),
          }));
      })
      .sort((a, b) => a.containerPort - b.containerPort || compareText(a.protocol, b.protocol) || a.port - b.port),
  );
}
