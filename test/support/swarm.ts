// A swarm on three hosts that one test file has to itself.
import { addressOf, hostSpec, on, testhosts } from "./hosts";
import { idle, web } from "./project";
import { deployment, uniqueName } from "./units";
import { until } from "./waiting";

/** The hosts' kernel has no IPVS, which a virtual address needs. */
function dnsrr(service, deploy = {}) {
  return { ...service, deploy: { endpoint_mode: "dnsrr", ...service.deploy, ...deploy } };
}

export function swarmOf(manager: string, ...workers: string[]) {
  const hosts = [manager, ...workers];
  const registry = `${addressOf(manager)}:5000`;
  const image = `${registry}/busybox:1`;
  const docker = (words: string) => on(manager, `docker ${words}`);

  beforeAll(async () => {
    await testhosts("add", ...hosts);
    const trust = `sed -i 's|^{|{"insecure-registries": ["${registry}"],|' /etc/docker/daemon.json; systemctl reload docker`;
    await Promise.all(hosts.map((host) => on(host, trust)));
    // A lost node is noticed after three heartbeats.
    await docker(`swarm init --advertise-addr ${addressOf(manager)} --dispatcher-heartbeat 3s`);
    const token = await docker("swarm join-token --quiet worker");
    await Promise.all(workers.map((host) => on(host, `docker swarm join --token ${token} ${addressOf(manager)}`)));
    await docker(`tag busybox:1.37 ${image} && docker push ${image}`);
  });
  afterAll(() => testhosts("drop", ...hosts));

  return {
    hosts,
    image,
    docker,
    nodes: workers.map((host) => hostSpec(`deploy@${host}`)),
    idle: (extra = {}, deploy = {}) => dnsrr(idle({ image, ...extra }), deploy),
    web: (version: string, port: number, extra = {}, deploy = {}) =>
      dnsrr(web(version, port, { image, ports: [{ target: 80, published: String(port), mode: "host" }], ...extra }), {
        mode: "global",
        ...deploy,
      }),
    sees: (node: string, state: "ready" | "down") =>
      until(
        `${node} to be ${state}`,
        async () => (await docker(`node inspect -f {{.Status.State}} ${node}`)) === state,
      ),

    /** A stack that is deployed in this process. */
    stack(defaults = {}, files = {}) {
      const name = uniqueName();
      const app = deployment(
        "SwarmStack",
        `deploy@${manager}`,
        { projectName: name, watchSeconds: 0, ...defaults },
        files,
      );
      /** The ids of the running tasks, by service. */
      const tasks = async () => {
        const rows = await docker(
          `stack ps ${name} -f desired-state=running --format '{{.Name}} {{.ID}}' 2>/dev/null || :`,
        );
        const pairs = rows.split("\n").flatMap((row) => (row ? [/_([^.]+)\S* (.*)/.exec(row).slice(1)] : []));
        const idsOf = (service) => pairs.flatMap(([each, id]) => (each === service ? [id] : [])).sort();
        return Object.fromEntries(pairs.map(([service]) => [service, idsOf(service)]));
      };
      const exec = (host: string, service: string, script: string) =>
        on(host, `docker exec -i $(docker ps -q -f name=${name}_${service} | head -n 1) sh -e`, script);
      return { name, app, tasks, exec };
    },
  };
}
