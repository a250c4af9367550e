// Plays the scheduler and the kubelet of a real cluster. It runs no container: an image's tag decides its status.
import { once } from "node:events";
import { createServer } from "node:https";
import type { AddressInfo } from "node:net";
import { setTimeout as sleep } from "node:timers/promises";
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
  let isStopped = false;
  const tending = (async () => {
    for (; !isStopped; await sleep(100)) {
      // What fails is tried again in the next round. A watch would have to be renewed whenever the server ends it.
      await cluster
        .call("GET", "/api/v1/pods")
        .then(({ items }) => Promise.all(items.map((pod) => tend(cluster, pod))))
        .catch(() => undefined);
    }
  })();
  return async () => {
    isStopped = true;
    await tending;
    logs.closeAllConnections();
    logs.close();
  };
}
