// A Compose stack, a container and a target on the host, and a service on each simulator.
import { KubernetesSimulator, RancherSimulator } from "../simulator";
import { on } from "../support/hosts";
import { idle, web } from "../support/project";
import { VolumeRig, type Changes } from "./rig";

const SMALL = "/small";
const CONTAINERS = "/var/lib/docker/containers";

export class MixedRig extends VolumeRig {
  rancher: RancherSimulator;
  kubernetes: KubernetesSimulator;

  get servers() {
    return [this.rancher, this.kubernetes];
  }

  protected override get base() {
    return this.shape === "small disk" ? `${SMALL}/berth` : super.base;
  }

  protected get keepers() {
    return `${this.name}-web-1 ${this.name}`;
  }

  /** Each version has its own, so that either the old one's or the new one's can be taken. */
  portOf(member: string, version: number) {
    return (member === "compose" ? 18_000 : 19_000) + version;
  }

  protected async prepare() {
    const rancher = (this.rancher = await RancherSimulator.start({ tickMilliseconds: 5 }));
    const kubernetes = (this.kubernetes = await KubernetesSimulator.start({ tickMilliseconds: 5 }));
    rancher.addService("shop/api", { image: "shop/api:0", scale: 2 });
    kubernetes.addDeployment("shop/api", { image: "shop/api:0", replicas: 2 });
    Object.assign(this.config, {
      rancher: { url: rancher.url, ...rancher.environmentKey() },
      kubernetes: { url: kubernetes.url, token: kubernetes.token },
    });
    const small = `mkdir -p ${SMALL}; mount -t tmpfs -o size=8m small ${SMALL}; mkdir -m 710 ${SMALL}/docker; mount --bind ${SMALL}/docker ${CONTAINERS}`;
    await on(
      this.host,
      `${this.shape === "small disk" ? small : ""}
      printf '[Service]\\nExecStart=sleep infinity\\n' >/etc/systemd/system/${this.name}-unit.service`,
    );
  }

  protected kinds(version: number, changes: Changes) {
    const { name, base, relay } = this;
    const [v, restart] = [`v${version}`, "unless-stopped"];
    const server = (member: string) => web(v, this.portOf(member, version), { restart, ...changes[member] });
    const { environment, command, ...container } = server("container");
    const services = {
      web: { ...server("compose"), volumes: ["data:/data", "./conf:/conf:ro"] },
      worker: idle({ environment, restart, depends_on: ["web"] }),
    };
    const hosted = { watchSeconds: 0.2, removeDataOnDestroy: true };
    const onHost = {
      compose: {
        ...hosted,
        host: relay.spec("deploy"),
        projectName: name,
        directory: `${base}/compose`,
        services,
        volumes: { data: {} },
      },
      container: {
        ...hosted,
        ...container,
        command,
        env: environment,
        host: relay.spec("root"),
        name,
        directory: `${base}/container`,
        volumes: ["./data:/data"],
      },
      target: {
        host: relay.spec("root"),
        name,
        directory: `${base}/target`,
        units: [`${name}-unit.service`],
        unit: { description: v },
      },
    };
    const api = { api: { image: `shop/api:${version}` } };
    return {
      ...(this.hasHost && onHost),
      rancher: { stack: "shop", watchSeconds: 0, services: api },
      kubernetes: { namespace: "shop", watchSeconds: 0, deployments: api },
    };
  }

  protected async parts() {
    const { name } = this;
    const script = `set +e
      served() { docker exec $1 wget -qO- http://127.0.0.1/ || echo down; }
      echo compose $(served ${name}-web-1) $(docker exec ${name}-web-1 cat /conf/version) $(docker exec ${name}-worker-1 sh -c 'echo $VERSION' || echo down)
      echo container $(served ${name}) $(systemctl is-active ${name}_container | grep -vx active)
      echo target $(systemctl show --value -p Description ${name}.target) $(systemctl is-active ${name}.target | grep -vx active)`;
    return [
      ...(this.hasHost ? (await on(this.host, script)).split("\n").map((line) => line.split(" ")) : []),
      ["rancher", ...this.rancher.running("shop/api")],
      ["kubernetes", ...this.kubernetes.running("shop/api")],
    ];
  }

  protected async strays() {
    const containers = `docker ps --all --format '{{.Names}}' | grep -Evx '${this.name}(-web-1|-worker-1)?' || :`;
    const mark = this.kubernetes.deployment("shop/api").metadata.annotations["berth.release"];
    return [
      this.hasHost ? await on(this.host, containers) : "",
      this.rancher.service("shop/api").state.replace(/^active$/, ""),
      mark.includes("unfinished") ? mark : "",
    ];
  }

  fillDisk = () => on(this.host, `cat /dev/zero >${SMALL}/filler 2>/dev/null || :`);
  freeDisk = () => on(this.host, `rm -f ${SMALL}/filler`);

  override async stop() {
    await Promise.all(this.servers.map((server) => server.close()));
    await super.stop();
    if (this.shape === "small disk") await on(this.host, `umount -l ${CONTAINERS} ${SMALL} || :`);
  }
}
