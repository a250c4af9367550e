import { messageOf } from "../common/errors";
import type { Reporter } from "../common/step";
import { escapeRegExp, indent, section } from "../common/text";

import type { Config } from "./config";
import type { Git } from "./git";

const SHOWN_CHANGES = 10;

function matches(pattern: string, branch: string): boolean {
  return new RegExp(`^${pattern.split("*").map(escapeRegExp).join(".*")}$`).test(branch);
}

async function branchViolation({ allowedBranches }: Config, git: Git): Promise<string | undefined> {
  if (allowedBranches === undefined || allowedBranches.includes("*")) return undefined;
  const branch = await git.branch();
  if (allowedBranches.some((pattern) => matches(pattern, branch))) return undefined;
  return `branch "${branch}" may not change this stack. Deploy from: ${allowedBranches.join(", ") || "(no branch is allowed)"}.`;
}

async function cleanTreeViolation({ allowUncommittedChanges }: Config, git: Git): Promise<string | undefined> {
  const changes = allowUncommittedChanges ? [] : await git.uncommittedChanges();
  if (changes.length === 0) return undefined;
  const more = changes.length > SHOWN_CHANGES ? [`and ${changes.length - SHOWN_CHANGES} more`] : [];
  const shown = [...changes.slice(0, SHOWN_CHANGES), ...more].join("\n");
  return section("the checkout has uncommitted changes. Commit, stash or ignore them:", shown).trimStart();
}

/** The git rules that the checkout breaks. A rule that cannot be checked counts as broken. */
export async function gitViolations(config: Config, git: Git): Promise<string[]> {
  const rules = { allowedBranches: branchViolation, allowUncommittedChanges: cleanTreeViolation };
  const results = await Promise.all(
    Object.entries(rules).map(async ([key, rule]) => {
      const violation = await rule(config, git).catch(messageOf);
      return violation === undefined ? [] : [`berth:${key}: ${violation}`];
    }),
  );
  return results.flat();
}

/** A stack's rules, checked once a run. */
export class Guards {
  private readonly violations: Promise<string[]>;
  private verdict?: Promise<void>;

  constructor(
    config: Config,
    git: Git,
    /** Gives what failed. */
    private readonly preflight: (report: Reporter) => Promise<string | undefined>,
  ) {
    this.violations = gitViolations(config, git);
  }

  async warn(report: Reporter): Promise<void> {
    for (const violation of await this.violations) {
      report.warn(`\`up\` and \`destroy\` refuse changes from here. ${violation}`);
    }
  }

  /** Every change waits for this, and all get the same answer. */
  enforce(report: Reporter): Promise<void> {
    return (this.verdict ??= this.decide(report));
  }

  private async decide(report: Reporter): Promise<void> {
    const refusal = (reasons: string): Error =>
      new Error(`The stack's rules refuse this run; nothing was changed.\n${indent(reasons)}`);
    const violations = await this.violations;
    if (violations.length > 0) throw refusal(violations.join("\n"));
    const problem = await this.preflight(report);
    if (problem !== undefined) throw refusal(`berth:${problem}`);
  }
}
