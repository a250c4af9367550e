// `berth status` and `berth history`.
import { messageOf } from "../../provider/common/errors";
import type { Origin, Provenance } from "../../provider/common/history";
import { mapStrings } from "../../provider/common/json";
import { currentOf } from "../../provider/common/record";
import { indent } from "../../provider/common/text";
import type { Recollection } from "../../provider/resources/deployable";
import { recall } from "../../provider/resources/stored";
import type { Command } from "../command";
import { table } from "../help";
import { printJson } from "../terminal";
import { labelOf, STACK_OPTIONS, withDeployments, type Deployed } from "./stack";

const OPTIONS = { ...STACK_OPTIONS, json: { description: "Print JSON" } };
const WELL = /^(healthy|running|exited \(0\))$/;

type Report = { name: string; type: string } & ({ error: string } | Recollection);

/** A host that is down is a part of the answer. */
function reportsOf(deployed: readonly Deployed[]): Promise<Report[]> {
  const asked = deployed.flatMap((each) =>
    each.pieces.map(async (piece) => ({
      name: labelOf(each, piece),
      type: each.type,
      ...(await recall(piece).catch((error: unknown) => ({ error: messageOf(error) }))),
    })),
  );
  return Promise.all(asked);
}

function commitOf({ commit, branch, hasUncommittedChanges }: Partial<Origin> = {}): string {
  return commit === undefined
    ? ""
    : `${commit.slice(0, 8)}${branch ? ` (${branch})` : ""}${hasUncommittedChanges ? " with uncommitted changes" : ""}`;
}

function timeOf(at = ""): string {
  return at.replace(/T(\d\d:\d\d).*/, " $1 UTC");
}

function provenanceOf({ origin, returned }: Provenance): string[] {
  return [
    ...(origin
      ? [`deployed by ${origin.by} at ${timeOf(origin.at)}${origin.commit ? `, from ${commitOf(origin)}` : ""}`]
      : []),
    ...(returned ? [`rolled back to revision ${returned.to} by ${returned.by} at ${timeOf(returned.at)}`] : []),
  ];
}

export const statusCommand: Command = {
  summary: "Show what runs where, its health, and who deployed it",
  synopsis: "[name...] [options]",
  description:
    "Shows what runs where, as the hosts and servers say now. The exit code is 1 if anything is unwell, or cannot be asked.",
  options: OPTIONS,
  run: (call) =>
    withDeployments(call, async (deployed, { secrets }) => {
      const found = (await reportsOf(deployed)).map((report) => {
        if ("error" in report) return { ...report, isWell: false };
        const { record, ...rest } = report;
        const { number: revision, origin, returned } = currentOf(record) ?? {};
        const isWell =
          ["finished", "held"].includes(rest.phase) &&
          Object.keys(rest.drift).length === 0 &&
          rest.parts.every(({ status }) => WELL.test(status) || status === "not running");
        return { ...rest, revision, origin, returned, isWell };
      });
      const reports = mapStrings(found, (text) => secrets.redact(text));
      const texts = reports.map((report) => {
        if ("error" in report) return `${report.name}: cannot be asked\n${indent(report.error)}`;
        const { name, place, phase, revision, parts, drift } = report;
        const rows = table(parts.map((part) => [part.name, part.status, part.image ?? ""]));
        const body = [
          ...provenanceOf(report),
          rows,
          ...Object.entries(drift).map(([part, what]) => `drift: ${part}: ${what}`),
        ];
        return `${name} on ${place}: ${phase}${revision ? `, at revision ${revision}` : ""}\n${indent(body.filter(Boolean).join("\n"))}`;
      });
      if (call.isOn("json")) printJson(reports);
      else console.log(texts.join("\n\n") || "The stack deploys nothing.");
      return reports.every(({ isWell }) => isWell) ? 0 : 1;
    }),
};

export const historyCommand: Command = {
  summary: "List the revisions that were deployed",
  synopsis: "[name...] [options]",
  options: OPTIONS,
  run: (call) =>
    withDeployments(call, async (deployed, terminal) => {
      const reports = await reportsOf(deployed);
      const found = reports.flatMap((report) => {
        if ("error" in report) {
          terminal.error(`${report.name}: ${report.error}`);
          return [];
        }
        const { record } = report;
        if (!record) {
          terminal.info(`${report.name}: its history is on its server.`);
          return [];
        }
        const { history = [], held, finished, earlier = [] } = record;
        // An adopted revision has no event, nor has one that is older than the history.
        const unlisted = [...earlier.toReversed(), ...(finished ? [finished] : [])].filter(
          (kept) => !history.some(({ number, outcome }) => number === kept.number && outcome === "finished"),
        );
        const events = [
          ...unlisted.map((kept) => ({ ...kept, outcome: "finished" })),
          ...history,
          ...(held ? [{ ...held, outcome: "held" }] : []),
        ];
        return events.map(({ number, outcome, origin, returned, parts }) => {
          const isLive = outcome !== "rolled back" && number === currentOf(record)?.number;
          const isKept =
            outcome === "finished" && [finished, ...earlier].some((revision) => revision?.number === number);
          return { name: report.name, revision: number, outcome, isLive, isKept, origin, returned, images: parts };
        });
      });
      const events = mapStrings(found, (text) => terminal.secrets.redact(text));
      const rows = events.map(({ name, revision, outcome, isLive, isKept, origin, returned, images = {} }) => [
        name,
        `${revision}${isLive ? " (live)" : isKept ? " (kept)" : ""}`,
        returned && outcome === "finished" ? `returned to ${returned.to}` : outcome,
        timeOf((returned ?? origin)?.at),
        (returned ?? origin)?.by ?? "",
        commitOf(origin),
        Object.values(images).length > 3 ? `${Object.values(images).length} images` : Object.values(images).join(" "),
      ]);
      if (call.isOn("json")) printJson(events);
      else console.log(table([["NAME", "REVISION", "OUTCOME", "WHEN", "BY", "COMMIT", "IMAGES"], ...rows]));
      return reports.some((report) => "error" in report) ? 1 : 0;
    }),
};
