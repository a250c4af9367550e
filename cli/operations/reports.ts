// `berth status` and `berth history`.
import { messageOf } from "../../provider/common/errors";
import { openOf, setbackOf, withOpenEvent, type Origin, type Provenance } from "../../provider/common/history";
import { mapStrings } from "../../provider/common/json";
import { currentOf } from "../../provider/common/record";
import { indent } from "../../provider/common/text";
import type { Recollection } from "../../provider/resources/deployable";
import { recall } from "../../provider/resources/stored";
import {
  describeServing,
  describeWayOut,
  leftUnfinished,
  troublesOf,
  verdictOf,
  type Verdict,
} from "../../provider/resources/verdict";
import type { Command } from "../command";
import { table } from "../help";
import { printJson } from "../terminal";
import { labelOf, STACK_OPTIONS, withDeployments, type Deployed } from "./stack";

const OPTIONS = { ...STACK_OPTIONS, json: { description: "Print JSON" } };

type Answer = { error: string } | { seen: Recollection; verdict: Verdict };
type Report = { name: string; type: string; wayOut: string[] } & Answer;

/** A host that is down is a part of the answer. */
async function reportsOn(deployed: Deployed): Promise<Report[]> {
  const asked = await Promise.all(
    deployed.pieces.map((piece) =>
      recall(piece).then(
        (seen) => ({ piece, name: piece.name, seen, error: "" }),
        (error: unknown) => ({ piece, name: piece.name, seen: undefined, error: messageOf(error) }),
      ),
    ),
  );
  const wayOut = asked.every(({ seen }) => seen) ? describeWayOut(deployed.operation.urn, asked) : [];
  return asked.map(({ piece, seen, error }) => ({
    name: labelOf(deployed, piece),
    type: deployed.type,
    wayOut,
    ...(seen ? { seen, verdict: verdictOf(seen, asked) } : { error }),
  }));
}

async function reportsOf(deployed: readonly Deployed[]): Promise<Report[]> {
  return (await Promise.all(deployed.map(reportsOn))).flat();
}

/** The members of a `Release` have theirs in common. */
function waysOutOf(reports: readonly Pick<Report, "wayOut">[]): string[] {
  return [...new Set(reports.map(({ wayOut }) => wayOut.join("\n")))].filter(Boolean);
}

function servingOf(seen: Recollection, verdict: Verdict): string {
  return describeServing({ name: "", seen }, verdict === "rolled back" || verdict === "return failed");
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
        const { seen, ...own } = report;
        const { place, phase, parts, drift, record } = seen;
        const { number: revision, origin, returned } = currentOf(record) ?? {};
        const isWell = ["finished", "held"].includes(phase) && troublesOf(seen).length === 0;
        const serving = servingOf(seen, own.verdict);
        return { ...own, place, phase, drift, parts, revision, origin, returned, serving, isWell };
      });
      const reports = mapStrings(found, (text) => secrets.redact(text));
      const texts = reports.map((report) => {
        if ("error" in report) return `${report.name}: cannot be asked\n${indent(report.error)}`;
        const { name, place, verdict, revision, parts, drift, serving } = report;
        const rows = table(parts.map((part) => [part.name, part.status, part.image ?? ""]));
        const body = [
          ...provenanceOf(report),
          rows,
          ...Object.entries(drift).map(([part, what]) => `drift: ${part}: ${what}`),
          serving,
        ];
        return `${name} on ${place}: ${verdict}${revision ? `, at revision ${revision}` : ""}\n${indent(body.filter(Boolean).join("\n"))}`;
      });
      if (call.isOn("json")) printJson(reports);
      else console.log([...texts, ...waysOutOf(reports)].join("\n\n") || "The stack deploys nothing.");
      return reports.every(({ isWell }) => isWell) ? 0 : 1;
    }),
};

type Row = Provenance & {
  revision: number;
  outcome: Verdict;
  isLive: boolean;
  isKept: boolean;
  images?: Record<string, string>;
};

/** The revision of a release that has not ended has the deployment's verdict. */
function eventsOf(seen: Recollection, verdict: Verdict): Row[] {
  const { record } = seen;
  if (!record) return [];
  const { held, finished, earlier = [] } = record;
  const open = openOf(record);
  const history = withOpenEvent(record, "rolled back") ?? [];
  // An adopted revision has no event, nor has one that is older than the history.
  const unlisted = [...earlier.toReversed(), ...(finished ? [finished] : [])].filter(
    (kept) => !history.some(({ number, outcome }) => number === kept.number && outcome === "finished"),
  );
  const pending = history.findLast(({ number }) => number === open?.number);
  const events = [
    ...unlisted.map((kept) => ({ ...kept, outcome: "finished" as const })),
    ...history.map((event) => ({
      ...event,
      outcome: event === pending ? verdict : event.outcome === "rolled back" ? setbackOf(event) : event.outcome,
    })),
    ...(held ? [{ ...held, outcome: "held" as const }] : []),
  ];
  const live = open && leftUnfinished(seen).length > 0 ? open : currentOf(record);
  const sorted = events.toSorted((a, b) => a.number - b.number);
  return sorted.map(({ number, outcome, origin, returned, parts }) => {
    const isLive = number === live?.number && (live === open || outcome === "finished" || outcome === "held");
    const isKept = outcome === "finished" && [finished, ...earlier].some((revision) => revision?.number === number);
    return { revision: number, outcome, isLive, isKept, origin, returned, images: parts };
  });
}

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
        const { name, seen, verdict } = report;
        if (!seen.record) terminal.info(`${name}: its history is on its server.`);
        return eventsOf(seen, verdict).map((event) => ({ name, ...event }));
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
      for (const wayOut of waysOutOf(reports)) terminal.info(wayOut);
      return reports.some((report) => "error" in report) ? 1 : 0;
    }),
};
