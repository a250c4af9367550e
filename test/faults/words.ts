// That `up`, `berth status` and `berth history` give one verdict, and that what they say is true.
import type { Rig } from "./rig";

/** By member. A server has no revision and no history. */
export type Statuses = Record<string, { verdict; phase; revision?: number; serving: string; wayOut: string[] }>;

const SETBACKS = ["rolled back", "rolling back", "rollback failed"];

async function ask(rig: Rig, command: string) {
  const { stdout, output } = await rig.project.berth(command, "--json", "--stack=accept");
  const rows = JSON.parse(stdout || "null");
  if (!rows || rows.some(({ error }) => error)) throw new Error(`berth ${command} said:\n${output}`);
  return rows.map((row) => ({ ...row, name: row.name.replace("all/", "") }));
}

/** Asks `status` and `history`, which must agree. `before` is the highest number of each member before the release. */
export async function agreed(rig: Rig, before: Record<string, number> = {}) {
  const [status, history] = await Promise.all([ask(rig, "status"), ask(rig, "history")]);
  const highest: Record<string, number> = {};
  for (const { name, verdict, phase, revision, serving, wayOut } of status) {
    if (phase === "interrupted") expect(wayOut.join(" ")).toMatch(/`pulumi up`.*`berth rollback all --stack accept`/);
    if (revision === undefined) continue;
    const rows = history.filter((row) => row.name === name);
    const numbers = rows.map((row) => row.revision);
    expect([name, numbers]).toEqual([name, [...new Set(numbers)]]);
    highest[name] = Math.max(...numbers);
    const live = rows.filter(({ isLive }) => isLive).map((row) => row.revision);
    expect([name, serving]).toEqual([name, expect.stringMatching(RegExp(`[Rr]evision ${live.join(" and ")}\\b`))]);
    const own = rows.find((row) => row.revision > before[name]);
    if (own) expect([name, rows.at(-1).outcome]).toEqual([name, verdict]);
  }
  return { statuses: Object.fromEntries(status.map((row) => [row.name, row])) as Statuses, highest };
}

/** The last lines of a failed `up`, by member. */
function endingOf(output: string, members: string[]) {
  const [, wayOut, block] = RegExp(`(.*)\\n((?:\\s*(?:${members.join("|")}): .+\\.\\n)+)\\s*\\n`).exec(
    output.slice(output.lastIndexOf("`pulumi up`")),
  ) ?? [undefined, undefined, ""];
  const serving = Object.fromEntries(
    block.split("\n").flatMap((line) => (line.trim() ? [/(\w+): (.*)/.exec(line).slice(1)] : [])),
  );
  expect([wayOut, Object.keys(serving).sort()]).toEqual([
    expect.stringMatching(/`(pulumi up|berth rollback)/),
    members.toSorted(),
  ]);
  return serving;
}

/** For a run that lived to tell. One that lost touch could not know how it ended. */
export function expectSameVerdict(
  { code, output }: { code: number; output: string },
  statuses: Statuses,
  before: Statuses,
) {
  const members = Object.keys(statuses);
  const verdicts = (those: string[]) => [...new Set(those.map((member) => statuses[member].verdict))];
  if (code === 0 || !/The release failed|Staging failed|passed its checks|release is complete/.test(output)) {
    return expect(verdicts(members)).toEqual(["finished"]);
  }
  const serving = endingOf(output, members);
  const hosted = members.filter((member) => before[member].revision !== undefined);
  if (output.includes("The rollback succeeded")) {
    const touched = hosted.filter((member) => !output.includes(`${member}: not touched`));
    expect(verdicts(touched)).toEqual(touched.length > 0 ? ["rolled back"] : []);
    expect(members.filter((member) => statuses[member].phase !== "finished")).toEqual([]);
  }
  if (/The rollback (succeeded|FAILED)|Staging failed/.test(output)) {
    for (const member of hosted) expect([member, statuses[member].revision]).toEqual([member, before[member].revision]);
  }
  if (output.includes("The rollback FAILED"))
    expect([...SETBACKS, "interrupted"]).toEqual(expect.arrayContaining(verdicts(hosted)));
  for (const member of hosted.filter(
    (each) => /revision \d+ serves/.test(serving[each]) && statuses[each].phase === "finished",
  )) {
    expect([member, serving[member]]).toEqual([
      member,
      expect.stringMatching(RegExp(`revision ${statuses[member].revision}\\b`)),
    ]);
  }
}

/** `running` has the version of each member that has come to rest. */
export function expectTrue(statuses: Statuses, before: Statuses, running: Record<string, string>, old: number) {
  for (const [member, version] of Object.entries(running)) {
    const { revision, serving } = statuses[member];
    if (revision === undefined) {
      expect(serving).toContain(`shop/api:${version}`);
      continue;
    }
    expect([member, serving]).toEqual([member, expect.stringMatching(/^Revision \d+ serves/)]);
    expect([member, revision === before[member].revision]).toEqual([member, version === String(old)]);
  }
}
