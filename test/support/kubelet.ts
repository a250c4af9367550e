// Plays the scheduler and the kubelet of a real cluster. It runs no container: an image's tag decides its status.
import { once } from "node:events";
import { createServer } from "node:https";
import type { AddressInfo } from "node:net";
import { createInterface } from "node:readline";
import { begin } from "../../provider/http/transport";
import { Images } from "../simulator/common/images";
import { advancePod } from "../simulator/kubernetes/pods";
import { ask, type Cluster } from "./kubernetes";

const NODE = "node";

async function tend(cluster: Cluster, pod) {
  const { namespace, name, deletionTimestamp } = pod.metadata;
  const path = `/api/v1/namespaces/${namespace}/pods/${name}`;
  if (deletionTimestamp) return ask(cluster, "DELETE", path, { gracePeriodSeconds: 0 });
  if (!pod.spec.nodeName)
    return ask(cluster, "POST", `${path}/binding`, { metadata: { name }, target: { name: NODE } });
  if (pod.status.containerStatuses) return;
  advancePod(pod, new Images());
  return ask(cluster, "PATCH", `${path}/status`, { status: pod.status });
}

/** Gives the function that stops it. */
export async function startKubelet(cluster: Cluster) {
  const logs = createServer(cluster.tls, ({ url }, response) => response.end(`the log at ${url}\n`));
  await once(logs.listen(0, "127.0.0.1"), "listening");
  await cluster.call("POST", "/api/v1/nodes", {
    metadata: { name: NODE },
    status: {
      addresses: [{ type: "InternalIP", address: "127.0.0.1" }],
      daemonEndpoints: { kubeletEndpoint: { Port: (logs.address() as AddressInfo).port } },
    },
  });
  const watching = new AbortController();
  const url = new URL(`${cluster.url}/api/v1/pods?watch=true`);
  const headers = { Authorization: `Bearer ${cluster.token}` };
  const events = await begin({ method: "GET", url, headers, signal: watching.signal }, { tls: { ca: cluster.ca } });
  const tending = [];
  createInterface(events)
    .on("line", (line) => {
      const { type, object } = JSON.parse(line);
      if (type !== "DELETED") tending.push(tend(cluster, object));
    })
    // The watch ends by being aborted.
    .on("error", () => undefined);
  return async () => {
    watching.abort();
    await Promise.all(tending);
    logs.closeAllConnections();
    logs.close();
  };
}
