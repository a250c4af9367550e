// One Release whose version goes up from case to case. Each member is named after its kind.
import { readdirSync, readFileSync } from "node:fs";
import { tempFolder } from "../support/folder";
import { on } from "../support/hosts";
import { code, js, Project } from "../support/project";
import { Relay } from "../support/relay";

export type Shape = "all" | "small disk" | "servers" | "rolling" | "database";
export type Changes = Record<string, object>;

const LEASE_SECONDS = 10;
const AT_REST =
  "record.json|swarm.json|shipped.json|compose.yaml|secrets.sh|secrets|config|store|data|unit.json|env|control.sh";
const VERSION_IN = {
  compose: ({ services }) => services.web.environment.VERSION,
  swarm: ({ services }) => services.web.environment.VERSION,
  container: ({ env }) => env.VERSION,
  target: ({ unit }) => unit.description,
  rancher: ({ services }) => services.api.image,
  kubernetes: ({ deployments }) => deployments.api.image,
};

export abstract class Rig {
  /** The one that is finished, and the one that the case deploys. */
  version = 1;
  next = 1;
  /** A finished version can be left only by `berth rollback`, as the job of an earlier one refuses its schema. */
  readonly migrates: boolean = false;
  protected readonly timeoutSeconds: number = 45;
  readonly project: Project;
  readonly name: string;
  private readonly localTemp = tempFolder();
  protected config: object = { leaseSeconds: LEASE_SECONDS };
  relay: Relay;

  constructor(
    readonly host: string,
    readonly shape: Shape,
  ) {
    this.project = new Project({}, host, { isLasting: true });
    this.name = this.project.name;
  }

  protected abstract prepare(): Promise<unknown>;
  /** The arguments, by kind. `changes` are merged into the members that they name. */
  protected abstract kinds(version: number, changes: Changes): Record<string, object>;
  /** For each member its name, and then the versions of all its parts, as they answer. */
  protected abstract parts(): Promise<string[][]>;
  /** What no fault may change. */
  abstract data(): Promise<unknown>;
  /** What only these kinds can leave over. */
  protected abstract strays(): Promise<string[]>;

  get hasHost() {
    return this.shape !== "servers";
  }

  get members() {
    return Object.keys(this.kinds(1, {}));
  }

  protected get base() {
    return `/srv/${this.name}`;
  }

  async start() {
    this.relay = await new Relay(this.host).listen();
    this.project.env.TMPDIR = this.localTemp;
    await this.prepare();
    await on(this.host, `install -d -o deploy ${this.base}`);
    await this.program(1).up();
  }

  /** Adds to the data, and gives it. */
  async beginCase(): Promise<unknown> {
    return void this.next++;
  }

  protected files(version: number): Record<string, string> {
    return { "conf/version": `v${version}` };
  }

  protected versionIn(kind: string, state): string {
    return VERSION_IN[kind](state).replace(/^\D+/, "");
  }

  program(version: number, settings = {}, changes: Changes = {}) {
    const kinds = Object.entries(this.kinds(version, changes));
    const members = Object.fromEntries(kinds.map(([kind, args]) => [kind, { [kind]: args }]));
    const options = { provider: code(`new berth.Provider("berth", ${js(this.config)})`) };
    return this.project
      .write(this.files(version))
      .program(
        `new berth.Release("all", ${js({ members, timeoutSeconds: this.timeoutSeconds, ...settings })}, ${js(options)});`,
      );
  }

  /** By member. One number means that it is wholly that version. */
  async running(): Promise<Record<string, string>> {
    const versionsOf = (parts) => [...new Set(parts.map((part) => part.replace(/^(v|shop\/api:)/, "")))].join(" and ");
    return Object.fromEntries((await this.parts()).map(([member, ...parts]) => [member, versionsOf(parts)]));
  }

  /** The same, by Pulumi's state. */
  stored() {
    const { outputs, initErrors } = this.project.resource("Release");
    const { pending_operations } = JSON.parse(readFileSync(this.project.stateFile, "utf8")).checkpoint.latest;
    const members = Object.keys(outputs.members).map((kind) => [kind, outputs.members[kind][kind]]);
    return {
      versions: Object.fromEntries(members.map(([kind, state]) => [kind, this.versionIn(kind, state)])),
      troubles: [
        ...members.flatMap(([, { phase, drift }]) => [phase === "finished" ? [] : phase, drift ?? []].flat()),
        ...(initErrors ?? []),
        ...(pending_operations ?? []),
      ],
    };
  }

  /** Whatever is there beyond what a deployment at rest has. */
  async leftovers() {
    const { base } = this;
    const script = `set +e
      for folder in ${base}/*; do ls -A $folder | grep -Evx '${AT_REST}' | sed "s|^|$folder/|"; done
      find ${base} /etc/systemd/system -name '*.berth-new' -o -name incoming -o -name 'berth-undo*'
      ls -d /tmp/berth* 2>/dev/null
      crontab -u deploy -l 2>/dev/null
      grep -ls '"pending":' ${base}/*/*.json
      grep -las 'warden[.]sh' /proc/[0-9]*/cmdline; :`;
    return [
      ...(this.hasHost ? (await on(this.host, script)).split("\n") : []),
      ...readdirSync(this.localTemp).filter((file) => file.startsWith("berth")),
      ...(await this.strays()),
    ].filter(Boolean);
  }

  /** Without Berth, as it must work after a case that has failed too. */
  async stop() {
    const { name, base } = this;
    this.relay.close();
    await on(
      this.host,
      `set +e; rm -rf ${base}/*/berth-undo* /etc/systemd/system/berth-undo* /etc/systemd/system/*/berth-undo*; crontab -u deploy -r
      systemctl stop '${name}*'; find /etc/systemd/system -name '${name}*' -prune -exec rm -rf {} +; systemctl daemon-reload
      docker ps -aq | xargs -r docker rm --force; docker network prune --force; rm -rf ${base} /tmp/berth*; :`,
    );
  }
}

/** One whose data is a file in the volumes of two containers. */
export abstract class VolumeRig extends Rig {
  /** Shell words for the containers, which have it at /data. */
  protected abstract get keepers(): string;

  private async inKeepers(command: string) {
    return this.hasHost ? on(this.host, `for keeper in ${this.keepers}; do docker exec $keeper ${command}; done`) : "";
  }

  override async beginCase() {
    await super.beginCase();
    await this.inKeepers(`sh -c 'echo ${this.next} >>/data/file'`);
    const written = Array.from({ length: this.next - 1 }, (_, index) => index + 2);
    return this.hasHost ? [...written, ...written].join("\n") : "";
  }

  data() {
    return this.inKeepers("cat /data/file");
  }
}
