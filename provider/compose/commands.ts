// The commands that change a project's containers.
import { messageOf } from "../common/errors";
import { BOOKKEEPING, delayed, type Step } from "../common/step";
import { archiveOf, unpackInto } from "../host/archive";
import { sequence, sh, type Script } from "../host/script";
import { compose } from "./cli";
import { idsOf, labelOf, type Container } from "./containers";
import { preStop } from "./hooks";
import { imageNames } from "./images";
import type { Model } from "./model";
import type { Revision } from "./record";
import { render } from "./render";
import type { Site } from "./site";

/** `docker <words> <ids>`, or nothing when there are no containers. */
export function onContainers(words: readonly string[], containers: readonly Container[]): Script {
  return containers.length > 0 ? sh`docker ${words} ${idsOf(containers)} >/dev/null` : sh`:`;
}

export class Commands {
  private images: Record<string, string> = {};

  constructor(
    private readonly site: Site,
    private readonly revision: Revision,
    private readonly containers: readonly Container[],
    private readonly upOptions: readonly string[],
  ) {}

  /** Lets the command end despite a cancel or the deadline: Docker would go on stopping a container behind the rollback's back. */
  async run(action: string, script: Script, { signal, deadline }: Step): Promise<string> {
    signal.throwIfAborted();
    const seconds = BOOKKEEPING.seconds + Math.max(0, ...this.containers.map(({ Config }) => Config.StopTimeout ?? 0));
    const printed = await this.site.host.run(action, script, { signal: delayed(deadline, seconds) });
    if (deadline.aborted) throw new Error(`${messageOf(deadline.reason)}: it took longer to ${action}`);
    return printed;
  }

  /** Runs `also` in the same round trip. */
  async writeProject(model: Model, also: Script, step: Step): Promise<void> {
    const { host, layout, record } = this.site;
    this.images = await imageNames(host, this.revision, step);
    const { composeFile, secretVariables, secretFiles } = render(model, this.images, layout, record.salt);
    const hasFiles = Object.keys(secretFiles).length > 0;
    const storeSecrets = sh`
      ${unpackInto("incoming")}
      for name in $(ls incoming); do
        mkdir -p secrets; chmod 644 "incoming/$name"; sync "incoming/$name" 2>/dev/null || :
        [ -f "secrets/$name" ] || mv "incoming/$name" secrets/
      done`;
    const script = sh`
      umask 077; cd ${layout.directory}; rm -rf incoming; mkdir incoming; trap 'rm -rf incoming' EXIT
      ${hasFiles ? storeSecrets : sh`:`}
      printf %s ${composeFile} | cat >incoming/compose.yaml; printf %s ${secretVariables} | cat >incoming/secrets.sh
      sync incoming/compose.yaml incoming/secrets.sh 2>/dev/null || :
      mv -f incoming/compose.yaml incoming/secrets.sh .
      ${also}`;
    const input = hasFiles ? archiveOf(secretFiles) : undefined;
    await host.run("write the project", script, { signal: step.deadline, input });
  }

  /** Runs Compose on the written project, or on `altered` in its place. */
  compose(words: readonly string[], services: readonly string[], altered?: Model): Script {
    if (services.length === 0) return sh`:`;
    const { layout, record } = this.site;
    const file = altered ? ["--project-directory=.", "--file=-"] : ["--file=compose.yaml"];
    const command = compose(["--progress=quiet", ...file, ...words, "--", ...services]);
    const text = altered && render(altered, this.images, layout, record.salt).composeFile;
    return sh`cd ${layout.directory}; . ./secrets.sh; ${text ? sh`printf %s ${text} | { ${command}; }` : command}`;
  }

  up(options: readonly string[], services: readonly string[], altered?: Model): Script {
    return this.compose(["up", "--no-deps", "--no-build", ...options, ...this.upOptions], services, altered);
  }

  /** Stops the containers, and then runs `next`. */
  async stop(containers: readonly Container[], next: Script, step: Step): Promise<void> {
    const paused = containers.filter(({ State }) => State.Status === "paused");
    const script = sequence([
      onContainers(["unpause"], paused),
      preStop(this.site, containers),
      onContainers(["stop"], containers),
      next,
    ]);
    const printed = await this.run("stop containers", script, step);
    for (const container of containers.filter(({ Id }) => printed.includes(Id))) {
      step.report.warn(`The pre_stop hook of ${labelOf(container)} failed. The container was stopped all the same.`);
    }
  }
}
