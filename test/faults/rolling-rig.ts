// Where both versions run at once: a Compose stack that starts first, and a stack on a swarm of the one host.
import { addressOf, on } from "../support/hosts";
import { healthcheck, idle, web } from "../support/project";
import { VolumeRig } from "./rig";

const REPLICAS = 2;

export class RollingRig extends VolumeRig {
  private containersOf(member: string, service: string) {
    const label =
      member === "swarm"
        ? `label=com.docker.swarm.service.name=${this.name}-swarm_${service}`
        : `label=com.docker.compose.service=${service}`;
    return `$(docker ps --quiet --filter ${label})`;
  }

  protected get keepers() {
    return this.members.map((member) => this.containersOf(member, "db")).join(" ");
  }

  protected prepare() {
    return on(this.host, `docker swarm init --advertise-addr ${addressOf(this.host)}`);
  }

  protected kinds(version: number) {
    const environment = { VERSION: `v${version}` };
    const stack = (member: string, deploy: object, settings: object) => ({
      host: this.relay.spec("deploy"),
      projectName: `${this.name}-${member}`,
      directory: `${this.base}/${member}`,
      watchSeconds: 0.2,
      strategy: { web: "start-first" },
      services: {
        db: idle({ volumes: ["data:/data"], deploy, ...settings }),
        web: web(environment.VERSION, undefined, {
          ports: [],
          volumes: ["./conf:/conf:ro"],
          healthcheck: healthcheck("wget -qO- 127.0.0.1"),
          deploy: { ...deploy, replicas: REPLICAS },
          ...settings,
        }),
        worker: idle({ environment, depends_on: ["web"], deploy, ...settings }),
      },
      volumes: { data: {} },
    });
    return {
      compose: { ...stack("compose", {}, { restart: "unless-stopped" }), drainSeconds: 0.5 },
      swarm: stack("swarm", { endpoint_mode: "dnsrr" }, {}),
    };
  }

  protected async parts() {
    const rows = this.members.map(
      (member) => `echo ${member} \\
        $(each ${REPLICAS} 'wget -qO- 127.0.0.1 && cat /conf/version && echo' ${this.containersOf(member, "web")}) \\
        $(each 1 'echo $VERSION' ${this.containersOf(member, "worker")})`,
    );
    const script = `set +e
      each() {
        count=$1 command=$2; shift 2
        [ $# = $count ] || echo "$#-of-$count"
        for id; do docker exec $id sh -c "$command" || echo down; done
      }
      ${rows.join("\n")}`;
    return (await on(this.host, script)).split("\n").map((line) => line.split(" "));
  }

  /** Swarm keeps its own ended containers, and the configs of the kept revisions are three. */
  protected async strays() {
    const script = `set +e
      docker ps --filter label=com.docker.compose.project --filter status=exited --filter status=created --format '{{.Names}}'
      docker service ls --format '{{.Name}}' | grep -Evx '${this.name}-swarm_(db|web|worker)'
      docker config ls --format '{{.Name}}' | tail -n +4`;
    return (await on(this.host, script)).split("\n");
  }

  override async stop() {
    await on(this.host, "docker swarm leave --force || :");
    await super.stop();
  }
}
