// One Release with a member of every kind, whose version goes up from case to case.
import { readdirSync, readFileSync } from "node:fs";
import { KubernetesSimulator, RancherSimulator } from "../simulator";
import { tempFolder } from "../support/folder";
import { on } from "../support/hosts";
import { code, idle, js, Project, web } from "../support/project";
import { Relay } from "../support/relay";

export type Shape = "all" | "small disk" | "servers";

export const LEASE_SECONDS = 10;
const SMALL = "/small";
const CONTAINERS = "/var/lib/docker/containers";

export class Rig {
  version = 1;
  readonly project: Project;
  readonly name: string;
  private readonly localTemp = tempFolder();
  private config?: object;
  relay: Relay;
  rancher: RancherSimulator;
  kubernetes: KubernetesSimulator;

  constructor(
    readonly host: string,
    readonly shape: Shape,
  ) {
    this.project = new Project({}, host, { isLasting: true });
    this.name = this.project.name;
  }

  get hasHost() {
    return this.shape !== "servers";
  }

  get servers() {
    return [this.rancher, this.kubernetes];
  }

  private get base() {
    return this.shape === "small disk" ? `${SMALL}/berth` : `/srv/${this.name}`;
  }

  /** Each version has its own, so that either the old one's or the new one's can be taken. */
  portOf(member: string, version: number) {
    return (member === "compose" ? 18_000 : 19_000) + version;
  }

  async start() {
    const { project, name } = this;
    this.relay = await new Relay(this.host).listen();
    this.rancher = await RancherSimulator.start({ tickMilliseconds: 5 });
    this.kubernetes = await KubernetesSimulator.start({ tickMilliseconds: 5 });
    this.rancher.addService("shop/api", { image: "shop/api:0", scale: 2 });
    this.kubernetes.addDeployment("shop/api", { image: "shop/api:0", replicas: 2 });
    project.env.TMPDIR = this.localTemp;
    const small = `mkdir -p ${SMALL}; mount -t tmpfs -o size=8m small ${SMALL}; mkdir -m 710 ${SMALL}/docker; mount --bind ${SMALL}/docker ${CONTAINERS}`;
    await on(
      this.host,
      `${this.shape === "small disk" ? small : ""}
      install -d -o deploy ${this.base}
      printf '[Service]\\nExecStart=sleep infinity\\n' >/etc/systemd/system/${name}-unit.service`,
    );
    await this.program(1).up();
    if (this.hasHost)
      await on(this.host, `for c in ${name}-web-1 ${name}; do docker exec $c sh -c 'echo precious >/data/file'; done`);
    return this;
  }

  /** `changes` are merged into the members that they name. */
  program(version: number, settings = {}, changes: Record<string, object> = {}) {
    const { name, base, relay, rancher, kubernetes } = this;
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
    const kinds = {
      ...(this.hasHost && onHost),
      rancher: { stack: "shop", watchSeconds: 0, services: api },
      kubernetes: { namespace: "shop", watchSeconds: 0, deployments: api },
    };
    const members = Object.fromEntries(Object.entries(kinds).map(([kind, args]) => [kind, { [kind]: args }]));
    const config = {
      leaseSeconds: LEASE_SECONDS,
      rancher: { url: rancher.url, ...rancher.environmentKey() },
      kubernetes: { url: kubernetes.url, token: kubernetes.token },
    };
    const options = { provider: code(`new berth.Provider("berth", ${js((this.config ??= config))})`) };
    return this.project
      .write({ "conf/version": v })
      .program(`new berth.Release("all", ${js({ members, timeoutSeconds: 45, ...settings })}, ${js(options)});`);
  }

  /** By member: the versions of all its parts, as they answer. One number means that it is wholly that version. */
  async running(): Promise<Record<string, string>> {
    const { name } = this;
    const script = `set +e
      served() { docker exec $1 wget -qO- http://127.0.0.1/ || echo down; }
      echo compose $(served ${name}-web-1) $(docker exec ${name}-web-1 cat /conf/version) $(docker exec ${name}-worker-1 sh -c 'echo $VERSION' || echo down)
      echo container $(served ${name}) $(systemctl is-active ${name}_container | grep -vx active)
      echo target $(systemctl show --value -p Description ${name}.target) $(systemctl is-active ${name}.target | grep -vx active)`;
    const rows = [
      ...(this.hasHost ? (await on(this.host, script)).split("\n").map((line) => line.split(" ")) : []),
      ["rancher", ...this.rancher.running("shop/api")],
      ["kubernetes", ...this.kubernetes.running("shop/api")],
    ];
    const versionsOf = (parts) => [...new Set(parts.map((part) => part.replace(/^(v|shop\/api:)/, "")))].join(" and ");
    return Object.fromEntries(rows.map(([member, ...parts]) => [member, versionsOf(parts)]));
  }

  /** The same, by Pulumi's state. */
  stored() {
    const { outputs, initErrors } = this.project.resource("Release");
    const { pending_operations } = JSON.parse(readFileSync(this.project.stateFile, "utf8")).checkpoint.latest;
    const versionIn = {
      compose: ({ services }) => services.web.environment.VERSION,
      container: ({ env }) => env.VERSION,
      target: ({ unit }) => unit.description,
      rancher: ({ services }) => services.api.image,
      kubernetes: ({ deployments }) => deployments.api.image,
    };
    const members = Object.keys(outputs.members).map((kind) => [kind, outputs.members[kind][kind]]);
    return {
      versions: Object.fromEntries(members.map(([kind, state]) => [kind, versionIn[kind](state).replace(/^\D+/, "")])),
      troubles: [
        ...members.flatMap(([, { phase, drift }]) => [phase === "finished" ? [] : phase, drift ?? []].flat()),
        ...(initErrors ?? []),
        ...(pending_operations ?? []),
      ],
    };
  }

  data() {
    return on(this.host, `for c in ${this.name}-web-1 ${this.name}; do docker exec $c cat /data/file; done`);
  }

  /** Whatever is there beyond what a deployment at rest has. */
  async leftovers() {
    const { name, base } = this;
    const atRest = "record.json|shipped.json|compose.yaml|secrets.sh|store|data|unit.json|env|control.sh";
    const script = `set +e
      for folder in ${base}/*; do ls -A $folder | grep -Evx '${atRest}' | sed "s|^|$folder/|"; done
      find ${base} /etc/systemd/system -name '*.berth-new' -o -name incoming -o -name 'berth-undo*'
      ls -d /tmp/berth* 2>/dev/null
      crontab -u deploy -l 2>/dev/null
      grep -ls '"pending":' ${base}/*/*.json
      grep -las 'warden[.]sh' /proc/[0-9]*/cmdline
      docker ps --all --format '{{.Names}}' | grep -Evx '${name}(-web-1|-worker-1)?'; :`;
    const mark = this.kubernetes.deployment("shop/api").metadata.annotations["berth.release"];
    return [
      ...(this.hasHost ? (await on(this.host, script)).split("\n") : []),
      ...readdirSync(this.localTemp).filter((file) => file.startsWith("berth")),
      this.rancher.service("shop/api").state.replace(/^active$/, ""),
      mark.includes("unfinished") ? mark : "",
    ].filter(Boolean);
  }

  fillDisk = () => on(this.host, `cat /dev/zero >${SMALL}/filler 2>/dev/null || :`);
  freeDisk = () => on(this.host, `rm -f ${SMALL}/filler`);

  /** Without Berth, as it must work after a case that has failed too. */
  async stop() {
    const { name, base } = this;
    this.relay.close();
    await Promise.all(this.servers.map((server) => server.close()));
    await on(
      this.host,
      `set +e; rm -rf ${base}/*/berth-undo* /etc/systemd/system/berth-undo* /etc/systemd/system/*/berth-undo*; crontab -u deploy -r
      systemctl stop '${name}*'; find /etc/systemd/system -name '${name}*' -prune -exec rm -rf {} +; systemctl daemon-reload
      docker ps -aq | xargs -r docker rm --force; docker network prune --force; rm -rf ${base} /tmp/berth*
      ${this.shape === "small disk" ? `umount -l ${CONTAINERS} ${SMALL}` : ""}
      :`,
    );
  }
}
