import { createInterface } from "node:readline/promises";
import { messageOf } from "../../provider/common/errors";
import { ReleaseFailure } from "../../provider/release/machine";
import { describeEnding, sight } from "../../provider/resources/ending";
import { planReturn, runReturn, type Return } from "../../provider/resources/stored";
import { describeFurtherBack } from "../../provider/resources/verdict";
import { UsageError, type Call, type Command } from "../command";
import { projectOf } from "../project";
import { Pulumi, stackOption } from "../pulumi";
import { STACK_OPTIONS, withDeployments } from "./stack";

const ROLLED_BACK = "Rolled back. The program still has the newer version, so revert that before the next `pulumi up`.";
const DEPLOY_INSTEAD = "`pulumi up` deploys a version that works.";

async function isConfirmed(): Promise<boolean> {
  if (!process.stdin.isTTY) throw new UsageError("Nothing was changed. Add --yes to roll back without a terminal.");
  const prompt = createInterface({ input: process.stdin, output: process.stderr });
  const closed = new Promise<string>((resolve) => prompt.on("close", () => resolve("")));
  const answer = await Promise.race([prompt.question("Roll back? Data stays as it is. [y/N] "), closed]).catch(
    () => "",
  );
  prompt.close();
  return /^y(es)?$/i.test(answer.trim());
}

function revisionOf(call: Call): number | undefined {
  const text = call.text("to");
  if (text === undefined || /^[1-9]\d{0,8}$/.test(text)) return text === undefined ? undefined : Number(text);
  throw new UsageError("--to needs the number of a revision. `berth history` shows those that are kept.");
}

/** Gives what went wrong, if anything did. */
function refresh(call: Call, urn: string): string | undefined {
  try {
    const words = ["refresh", "--yes", "--skip-preview", `--target=${urn}`, ...stackOption(call.text("stack"))];
    return void new Pulumi(projectOf(call)).run(words);
  } catch (error) {
    return `${messageOf(error)}\nRun \`pulumi refresh\`: until then, Pulumi's state is out of date.`;
  }
}

interface Outcome {
  /** The members that run what they ran before the last release or return. */
  readonly rolledBack: readonly string[];
  readonly failure?: string;
}

export const rollbackCommand: Command = {
  summary: "Return to the previous finished revision",
  synopsis: "[name] [options]",
  description: `Returns a stack, a container or a Release to its previous finished revision, from what its hosts have kept, and
refreshes Pulumi's state. Name release/member to return only those members. A release that was interrupted, or whose
rollback failed, is ended instead. It builds nothing, and runs no program.`,
  options: {
    to: { value: "revision", description: "Return to this kept revision" },
    yes: { short: "y", description: "Do not ask" },
    ...STACK_OPTIONS,
  },
  run(call) {
    const revision = revisionOf(call);
    return withDeployments(call, async (chosen, terminal, all) => {
      const [deployed, other] = chosen;
      if (!deployed) throw new Error("The stack deploys nothing.");
      if (other) {
        throw new UsageError(
          `Name the one to roll back: ${chosen.map(({ name, operation }) => (other.name === deployed.name ? operation.urn : name)).join(", ")}.`,
        );
      }
      const { operation, resource, pieces } = deployed;
      const whole = all.find((each) => each.operation === operation)?.pieces ?? pieces;
      const named = call.names.some((name) => name.startsWith(`${deployed.name}/`));
      const agree = async (): Promise<Return[] | undefined> => {
        const returns = await planReturn(whole, named ? pieces.map(({ name }) => name) : undefined, revision);
        console.log(terminal.secrets.redact(returns.map(({ description }) => description).join("\n")));
        return call.isOn("yes") || (await isConfirmed()) ? returns : undefined;
      };
      const carryOut = async (returns: readonly Return[]): Promise<readonly string[]> => {
        const rolledBack = await runReturn(returns, resource.inputs, operation);
        if (rolledBack.length > 0) return rolledBack;
        terminal.info("The unfinished release had passed its checks, and is complete.");
        const next = await agree();
        if (!next) throw new Error("Nothing was rolled back.");
        return runReturn(next, resource.inputs, operation);
      };
      const returns = await agree();
      if (!returns) return 1;
      const { rolledBack, failure } = await carryOut(returns).then(
        (names): Outcome => ({ rolledBack: names }),
        (error: unknown): Outcome => ({
          rolledBack: error instanceof ReleaseFailure ? error.rolledBack : [],
          failure: messageOf(error),
        }),
      );
      terminal.status("refreshing Pulumi's state");
      const problems = [failure, refresh(call, operation.urn)].filter((problem) => problem !== undefined);
      const sightings = await Promise.all(whole.map(sight));
      const returning = sightings.filter(({ name }) => rolledBack.includes(name));
      const next =
        failure === undefined ? [ROLLED_BACK] : [DEPLOY_INSTEAD, ...describeFurtherBack(operation.urn, returning)];
      const text = [...problems, describeEnding(operation.urn, sightings, rolledBack, next)].join("\n");
      if (problems.length > 0) terminal.error(text);
      else console.log(terminal.secrets.redact(text));
      return problems.length > 0 ? 1 : 0;
    });
  },
};
