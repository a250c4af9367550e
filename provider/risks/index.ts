import { InputError, type Fault } from "../common/errors";
import type { Path } from "../common/json";
import type { Reporter } from "../common/step";
import { hasUnknown } from "../common/unknown";
import { RULES, type Exposure, type RiskSettings, type Rule } from "./rules";

export interface Subject extends Exposure {
  readonly name: string;
  /** Where it is among the resource's arguments. */
  readonly path: Path;
}

/** Warns, or throws where the stack's config says to refuse. No rule stands in the way of a rollback. */
export function judgeRisks(
  subjects: readonly Subject[],
  settings: RiskSettings | undefined,
  finish: unknown,
  report: Reporter,
): void {
  const faults: Fault[] = [];
  for (const subject of subjects) {
    for (const rule of Object.keys(RULES) as Rule[]) {
      const setting = settings?.[rule] ?? "warn";
      const { level, except } = typeof setting === "string" ? { level: setting, except: [] as string[] } : setting;
      const findings =
        level === "ignore" || except.includes(subject.name)
          ? []
          : RULES[rule](subject).filter((text) => !hasUnknown(text));
      for (const finding of findings) {
        if (level === "warn" || finish === "rollback") report.warn(`${subject.name} ${finding} (berth:risks.${rule}).`);
        else {
          faults.push({
            path: subject.path,
            reason: `${subject.name} ${finding}, and berth:risks.${rule} refuses that. Change it, or list it under except there.`,
          });
        }
      }
    }
  }
  if (faults.length > 0) throw new InputError(faults);
}
