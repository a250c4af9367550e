import { appendFileSync } from "node:fs";
import { digestOf, parseJson } from "../../provider/common/json";
import { UsageError, type Command } from "../command";
import { DIRECTORY_OPTION, projectOf, readProjectFile } from "../project";
import { Pulumi } from "../pulumi";
import { printJson, Terminal } from "../terminal";
import { comment } from "./comment";
import { forgeOf } from "./forges";
import { markdownOf } from "./markdown";
import { span } from "./markup";
import { planOf, type Preview, type StackPlan } from "./model";

const [FAILED, CHANGES] = [1, 2];
const STEP_SUMMARY_BYTES = 1_000_000;

function preview(pulumi: Pulumi, stack: string, refresh: boolean): StackPlan {
  const { status, stdout, stderr } = pulumi.attempt([
    "preview",
    "--json",
    `--stack=${stack}`,
    // Without the program, a refresh would use the keys that the last `up` stored.
    ...(refresh ? ["--refresh", "--run-program"] : []),
  ]);
  const digest = parseJson(stdout.slice(stdout.search(/^\{/m))) as Preview | undefined;
  return planOf(stack, digest ?? {}, status === 0 && digest ? undefined : stderr.trim() || "pulumi preview failed.");
}

export const planCommand: Command = {
  summary: "Print what `pulumi up` would do, as Markdown for a pull request",
  synopsis: "--stack <name> [--stack <name> ...] [options]",
  description: `Previews each stack, and prints what \`pulumi up\` would do, as Markdown. The exit code is 0 for no changes, 2 for
changes, and 1 if anything failed.`,
  usageExitCode: FAILED,
  options: {
    stack: { value: "name", short: "s", description: "A stack to preview" },
    refresh: { description: "Look at the hosts first, so that drift shows too" },
    comment: { description: "Keep the plan in one comment on the pull request or merge request" },
    "pull-request": { value: "number", description: "Default: the one that the job runs for" },
    json: { description: "Print JSON" },
    ...DIRECTORY_OPTION,
  },

  async run(call) {
    call.assertNoArguments();
    const stacks = [...new Set(call.list("stack"))];
    if (stacks.length === 0) throw new UsageError("Name a stack, as in `berth plan --stack accept`.");
    const [directory, terminal, refresh] = [projectOf(call), new Terminal(), call.isOn("refresh") === true];
    const forge = call.isOn("comment") ? forgeOf(process.env, call.text("pull-request")) : undefined;
    const project = (readProjectFile(directory)?.document.get("name") as string | undefined) ?? "";
    const plans = stacks.map((stack) => {
      terminal.status(`previewing ${stack}`);
      return preview(new Pulumi(directory), stack, refresh);
    });
    const page = (head: string, limit?: number): string => {
      const title = `${head}## Plan for ${span(project)}\n\n`;
      return title + markdownOf(plans, limit && limit - Buffer.byteLength(title));
    };
    if (call.isOn("json")) printJson({ project, stacks: plans });
    else process.stdout.write(page(""));
    // A fork's job can write this, if no comment.
    if (process.env.GITHUB_STEP_SUMMARY) appendFileSync(process.env.GITHUB_STEP_SUMMARY, page("", STEP_SUMMARY_BYTES));
    // Jobs for other projects or stacks each have a comment of their own.
    const marker = `<!-- berth-plan ${digestOf([project, stacks.toSorted()]).slice(0, 16)} -->`;
    if (forge) await comment(forge, marker, page(`${marker}\n\n`, forge.limit), terminal);
    return plans.some(({ status }) => status === "failed")
      ? FAILED
      : plans.some(({ status }) => status === "changes")
        ? CHANGES
        : 0;
  },
};
