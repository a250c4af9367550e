import { Deployment } from "../support/deployment";
import { startKubernetes, startRancher } from "../support/servers";

export const FAILING = { verify: [{ command: "exit 3" }] };
export const V1 = ["shop/api:1", "shop/api:1", "shop/worker:1"];
export const V2 = ["shop/api:2", "shop/api:2", "shop/worker:2"];

export const versions = (api: string | number, worker = api) => ({
  api: { image: `shop/api:${api}` },
  worker: { image: `shop/worker:${worker}` },
});

const runningOn = (server) => () => ["api", "worker"].flatMap((name) => server.running(`shop/${name}`));

export async function onRancher(options = {}) {
  const server = await startRancher(options);
  const config = { rancher: { url: server.url, ...server.environmentKey() } };
  const app = new Deployment("RancherUpgrade", config, { stack: "shop", watchSeconds: 0 });
  const isAtRest = (name: string) => server.service(`shop/${name}`).state === "active";
  const exists = (name: string) => server.service(`shop/${name}`) !== undefined;
  return { server, config, app, list: "services", running: runningOn(server), isAtRest, exists };
}

export async function onKubernetes(options = {}) {
  const server = await startKubernetes(options);
  const config = { kubernetes: { url: server.url, token: server.token } };
  const app = new Deployment("KubernetesUpgrade", config, { namespace: "shop", watchSeconds: 0 });
  const isAtRest = (name: string) =>
    !server.deployment(`shop/${name}`).metadata.annotations["berth.release"]?.includes("unfinished");
  const exists = (name: string) => server.deployment(`shop/${name}`) !== undefined;
  return { server, config, app, list: "deployments", running: runningOn(server), isAtRest, exists };
}

/** After `writes` more writes on these servers, nothing gets through, as if the deploying machine had died. */
export function cutAfter(writes: number, ...servers) {
  const count = () =>
    servers.flatMap((server) => server.writes.filter(({ status }) => status >= 200 && status < 300)).length;
  const limit = count() + writes;
  for (const server of servers)
    server.inject({ when: () => count() >= limit, times: Infinity, effect: { status: 401 } });
}
