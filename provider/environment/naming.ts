// Finds a name for an environment, and claims it.
import { randomBytes } from "node:crypto";

import { basename } from "node:path";
import { digestOf } from "../common/json";
import { during, pause, type Step } from "../common/step";
import { deriveProjectName } from "../compose/resolve";
import { thisUser } from "../release/origin";
import type { Claim, Found, Grounds } from "./grounds";
import type { EnvironmentSettings } from "./schema";

export function originOf(directory: string): string {
  return `${thisUser()}:${directory}`;
}

export function randomSuffix(): string {
  return `test-${randomBytes(4).toString("hex")}`;
}

export function nameWith(
  suffix: string,
  { projectName }: Pick<EnvironmentSettings, "projectName">,
  directory: string,
): string {
  const base = projectName ?? deriveProjectName([basename(directory).toLowerCase().slice(0, 30)]);
  return suffix === "" ? base : `${base}-${suffix}`;
}

/** The same for each run of one stack from one checkout. */
function keptName(settings: EnvironmentSettings, directory: string): string {
  const stack = [originOf(directory), settings.files, Object.keys(settings.services ?? {}).sort()];
  return nameWith(`kept-${digestOf(stack).slice(0, 8)}`, settings, directory);
}

export async function awaitClaim(grounds: Grounds, name: string, step: Step): Promise<Claim> {
  const retry = async (): Promise<Claim> => {
    for (;;) {
      await pause(300 + Math.random() * 700, step.signal);
      const claim = await grounds.claim(name, step);
      if (claim) return claim;
    }
  };
  return (
    (await grounds.claim(name, step)) ?? during(step.report, `waiting for another run, which is using ${name}`, retry)
  );
}

/** With `mayReuse`, a run that keeps nothing itself takes the kept environment while no other has it. */
export async function claimName(
  grounds: Grounds,
  found: readonly Found[],
  settings: EnvironmentSettings,
  { directory, mayReuse }: { readonly directory: string; readonly mayReuse?: boolean },
  step: Step,
): Promise<Claim> {
  if (settings.suffix !== undefined) return awaitClaim(grounds, nameWith(settings.suffix, settings, directory), step);
  const kept = keptName(settings, directory);
  if (settings.keep) return awaitClaim(grounds, kept, step);
  const isIdle = mayReuse && found.some(({ name, state }) => name === kept && state === "kept");
  const reused = isIdle ? await grounds.claim(kept, step) : undefined;
  return reused ?? awaitClaim(grounds, nameWith(randomSuffix(), settings, directory), step);
}
