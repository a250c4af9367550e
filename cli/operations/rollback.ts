import { createInterface } from "node:readline/promises";
import { messageOf } from "../../provider/common/errors";
import { planReturn, runReturn } from "../../provider/resources/stored";
import { UsageError, type Command } from "../command";
import { projectOf } from "../project";
import { Pulumi, stackOption } from "../pulumi";
import { STACK_OPTIONS, withDeployments } from "./stack";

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

export const rollbackCommand: Command = {
  summary: "Return to the previous finished revision",
  synopsis: "[name] [options]",
  description: `Returns a stack, a container or a Release to its previous finished revision, from what its hosts have kept, and
refreshes Pulumi's state. Name release/member to return only those members. It builds nothing, and runs no program.`,
  options: { yes: { short: "y", description: "Do not ask" }, ...STACK_OPTIONS },
  run: (call) =>
    withDeployments(call, async (chosen, terminal, all) => {
      const [deployed, other] = chosen;
      if (!deployed) throw new Error("The stack deploys nothing.");
      if (other) {
        throw new UsageError(
          `Name the one to roll back: ${chosen.map(({ name, operation }) => (other.name === deployed.name ? operation.urn : name)).join(", ")}.`,
        );
      }
      const { operation, resource, pieces } = deployed;
      const whole = all.find((each) => each.operation === operation)?.pieces ?? pieces;
      const returns = await planReturn(
        whole,
        call.names.some((name) => name.startsWith(`${deployed.name}/`)) ? pieces.map(({ name }) => name) : undefined,
      );
      console.log(terminal.secrets.redact(returns.map(({ description }) => description).join("\n")));
      if (!call.isOn("yes") && !(await isConfirmed())) return 1;
      const failure = await runReturn(returns, resource.inputs, operation).then(() => undefined, messageOf);
      if (failure !== undefined) terminal.error(failure);
      terminal.status("refreshing Pulumi's state");
      try {
        new Pulumi(projectOf(call)).run([
          "refresh",
          "--yes",
          "--skip-preview",
          `--target=${operation.urn}`,
          ...stackOption(call.text("stack")),
        ]);
      } catch (error) {
        throw new Error(`${messageOf(error)}\nRun \`pulumi refresh\`: until then, Pulumi's state is out of date.`, {
          cause: error,
        });
      }
      if (failure !== undefined) return 1;
      console.log("Rolled back. The program still has the newer version, so revert that before the next `pulumi up`.");
      return 0;
    }),
};
