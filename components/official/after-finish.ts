import type { types } from "@pulumi/command";
import {
  all,
  ComponentResource,
  isSecret,
  output,
  RunError,
  type ComponentResourceOptions,
  Output,
  type Input,
  type Resource,
} from "@pulumi/pulumi";
import type { z } from "zod";
import type { HostSpec } from "../../provider/host/schema";
import type { afterFinishCommand } from "../../provider/catalogue/components";
import type { Inputs } from "../inputs";
import { assertKeys, checkedHost } from "./arguments";
import { peer } from "./peer";
import { fromProgram, sshOptionsOf } from "./ssh";

type Settings = Exclude<z.input<typeof afterFinishCommand>, string>;
type Detailed = Inputs<Omit<Settings, "on" | "name" | "connection">> &
  Pick<Settings, "on" | "name"> & { connection?: Input<object> };
/** A shell line for this machine, or one with where it runs. */
export type FinishCommand = Input<string> | Detailed;

export interface AfterFinishArgs {
  commands: readonly FinishCommand[];
  /** A deployment's `finishedRevision`, or a Release's `finishedRevisions`. */
  revision: Input<unknown>;
  /** Its `returned`. */
  isReturned?: Input<boolean | undefined>;
  /** Its `id`, since a replacement counts its revisions anew. */
  deploymentId?: Input<string>;
  host?: Input<Inputs<HostSpec> | undefined>;
}

const NOTHING = ":";

function quote(word: string): string {
  return `'${word.replaceAll("'", "'\\''")}'`;
}

function isDetailed(command: FinishCommand): command is Detailed {
  return typeof command === "object" && !Output.isInstance(command) && !(command instanceof Promise);
}

/** Like `3`, or `db=1 web=3`. Empty while no revision is finished. */
function spelt(revision: unknown): string {
  if (typeof revision !== "object" || revision === null) {
    return typeof revision === "number" || typeof revision === "string" ? `${revision}` : "";
  }
  return Object.entries(revision)
    .map(([name, number]) => `${name}=${number}`)
    .sort()
    .join(" ");
}

function shellOn(given: unknown): string {
  const host = checkedHost(given);
  const shell = `${host.sudo ? "sudo -nH " : ""}sh -s`;
  if (host.ssh === undefined) return shell;
  const port = host.port === undefined ? [] : ["-p", String(host.port)];
  const words = [...sshOptionsOf(host, String), ...port, "--", host.ssh, shell];
  return ["ssh", ...words.map((word) => quote(word).replace(/^'~\//, '"$HOME"\'/'))].join(" ");
}

function assertValid(command: Detailed, property: string): void {
  assertKeys(property, command, ["command", "name", "on", "host", "connection", "env"]);
  if (command.command === undefined) throw new RunError(`${property}.command: is missing. Give a shell line.`);
  if (![undefined, "deployer", "host"].includes(command.on)) {
    throw new RunError(`${property}.on: is neither "deployer" nor "host". Give one, as plain text.`);
  }
}

/** It goes on standard input, which keeps its secrets out of the process list, and needs no `AcceptEnv` in sshd. */
function scriptOf({ command, env }: Detailed, revision: Output<string>): Output<string> {
  return all([output(command), output(env), revision]).apply(([line, variables, BERTH_REVISION]) => {
    const exports = Object.entries({ ...variables, BERTH_REVISION }).map((pair) => `export ${quote(pair.join("="))}\n`);
    return BERTH_REVISION === "" ? NOTHING : `${exports.join("")}eval ${quote(line)} </dev/null\n`;
  });
}

/** Commands that run once for each finished revision: not while it is held, and never after a rollback. */
export class AfterFinish extends ComponentResource {
  constructor(name: string, args: AfterFinishArgs, options?: ComponentResourceOptions) {
    const { local, remote } = peer("@pulumi/command", "afterFinish");
    super("berth:index:AfterFinish", name, {}, options);
    const revision = output(args.revision as Input<number | undefined>).apply(spelt);
    const due = all([revision, output(args.isReturned)]).apply(([spelling, isReturned]) =>
      isReturned ? "" : spelling,
    );
    let before: Resource | undefined;
    for (const [index, given] of [args.commands].flat().entries()) {
      const command = isDetailed(given) ? given : { command: given };
      assertValid(command, `afterFinish[${index}]`);
      const stdin = scriptOf(command, due);
      const logging = isSecret(stdin).then((isHidden) => (isHidden ? "none" : "stdoutAndStderr"));
      // A changed command is an update, which waits for the next revision. Only a new one replaces, and so runs, it.
      const shared = {
        stdin,
        logging,
        update: NOTHING,
        triggers: [revision, output(args.deploymentId ?? "")],
        addPreviousOutputInEnv: false,
      };
      const own = { parent: this, dependsOn: before, protect: false, additionalSecretOutputs: ["stdout", "stderr"] };
      const childName = `${name}-${command.name ?? index}`;
      const host = command.host ?? (command.on === "host" ? args.host : undefined);
      before = command.connection
        ? new remote.Command(
            childName,
            { ...shared, create: "sh -s", connection: command.connection as types.input.remote.ConnectionArgs },
            own,
          )
        : new local.Command(
            childName,
            { ...shared, create: output(host as Input<HostSpec | undefined>).apply(shellOn), dir: fromProgram(".") },
            own,
          );
    }
    this.registerOutputs();
  }
}
