// Decides what becomes of the work of earlier runs. What one member has committed, all the others follow.
import { randomBytes } from "node:crypto";
import type { Standing } from "../common/target";

export type Remedy = "abandon" | "rollBack" | "hold" | "finish" | "cleanUp";

/** A release's id is `<series>.<attempt>`. Releases that are held on top of each other are one series. */
export function seriesOf(release: string): string {
  return release.replace(/\..*/, "");
}

function allThat(standings: readonly Standing[], cameTo: "held" | "finished"): string[] {
  return standings.flatMap(({ releases }) => releases[cameTo]);
}

function isFinishedSeries(release: string, standings: readonly Standing[]): boolean {
  return allThat(standings, "finished").map(seriesOf).includes(seriesOf(release));
}

export function newReleaseId(standings: readonly Standing[]): string {
  const random = (): string => randomBytes(6).toString("hex");
  const held = allThat(standings, "held").find((release) => !isFinishedSeries(release, standings));
  return `${held === undefined ? random() : seriesOf(held)}.${random()}`;
}

export function remediesFor({ interrupted, releases }: Standing, standings: readonly Standing[]): Remedy[] {
  const { pending, held } = releases;
  const cameTo = (end: "held" | "finished"): boolean =>
    pending.length > 0 && pending.every((release) => allThat(standings, end).includes(release));
  const finishIfOver = (holds: readonly string[]): Remedy[] =>
    holds.some((release) => isFinishedSeries(release, standings)) ? ["finish"] : [];
  const givenUp = standings.flatMap(({ abandoned }) => (abandoned === undefined ? [] : [seriesOf(abandoned)]));
  if (held.some((release) => givenUp.includes(seriesOf(release)))) return ["abandon", "rollBack"];
  if (pending.some((release) => givenUp.includes(seriesOf(release)))) return ["rollBack"];
  if (interrupted !== "upgrade") return [...(interrupted ? (["cleanUp"] as const) : []), ...finishIfOver(held)];
  if (cameTo("finished")) return ["finish"];
  return cameTo("held") ? ["hold", ...finishIfOver(pending)] : ["rollBack", ...finishIfOver(held)];
}
