import type { types } from "@pulumi/command";
import {
  all,
  ComponentResource,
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
import { peer } from "./peer";
import { fromProgram, sshOptionsOf } from "./ssh";

type Settings = Exclude<z.input<typeof afterFinishCommand>, string>;
type Detailed = Inputs<Omit<Settings, "on" | "connection">> & Pick<Settings, "on"> & { connection?: Input<object> };
/** A shell line for this machine, or one with where it runs. */
export type FinishCommand = Input<string> | Detailed;

export interface AfterFinishArgs {
  commands: readonly FinishCommand[];
  /** A deployment's `finishedRevision`, or a Release's `finishedRevisions`. */
  revision?: Input<unknown>;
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

function shellOn(host: HostSpec | undefined): string {
  const shell = `${host?.sudo ? "sudo -nH " : ""}sh -s`;
  if (host?.ssh === undefined) return shell;
  const port = host.port === undefined ? [] : ["-p", String(host.port)];
  return ["ssh", ...[...sshOptionsOf(host), ...port, "--", host.ssh, shell].map(quote)].join(" ");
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
    let before: Resource | undefined;
    for (const [index, given] of [args.commands].flat().entries()) {
      const command = isDetailed(given) ? given : { command: given };
      if (command.command === undefined) {
        throw new RunError(`afterFinish[${index}].command: is missing. Give a shell line.`);
      }
      // A changed command is an update, which waits for the next revision. Only a new one replaces, and so runs, it.
      const shared = {
        stdin: scriptOf(command, revision),
        update: NOTHING,
        triggers: [revision],
        addPreviousOutputInEnv: false,
      };
      const own = { parent: this, dependsOn: before };
      const host = command.host ?? (command.on === "host" ? args.host : undefined);
      before = command.connection
        ? new remote.Command(
            `${name}-${index}`,
            { ...shared, create: "sh -s", connection: command.connection as types.input.remote.ConnectionArgs },
            own,
          )
        : new local.Command(
            `${name}-${index}`,
            { ...shared, create: output(host as Input<HostSpec | undefined>).apply(shellOn), dir: fromProgram(".") },
            own,
          );
    }
    this.registerOutputs();
  }
}
