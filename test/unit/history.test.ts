import { earlierThan, lastFinished, returningTo, stamped } from "../../provider/common/history";
import { transitions } from "../../provider/common/record";
import { changedByLastRelease } from "../../provider/resources/stored";

let clock = 0;
const now = () => ({ at: new Date(++clock * 1000).toISOString(), by: "test" });

/** A member's record, taken through releases as a target does. */
class Member {
  record = { format: 1, owner: "" };

  constructor(readonly name: string) {}

  private commit(as, revision, release) {
    const by = { claimant: { urn: "", id: "" }, keepRevisions: 5 };
    Object.assign(this.record, transitions.commit(this.record, as, stamped(this.record, revision, release, now()), by));
  }

  deploy(release, isChanged, as = "finished") {
    this.commit(as, { number: ((this.record.held ?? this.record.finished)?.number ?? 0) + Number(isChanged) }, release);
  }

  goBack(release) {
    this.commit("finished", returningTo(this.record, this.record.earlier[0].number, now()), release);
  }
}

function deployed(...names) {
  const members = names.map((name) => new Member(name));
  for (const member of members) member.deploy("first.1", true);
  return members;
}
const namesOf = (members) => changedByLastRelease(members).map(({ name }) => name);

test("upgrades that were held on top of each other are returned together", () => {
  const [api, web, db] = deployed("api", "web", "db");
  for (const member of [api, web, db]) member.deploy("a.1", member === api, "held");
  for (const member of [api, web, db]) member.deploy("a.2", member === web, "held");
  for (const member of [api, web, db]) member.deploy("a.3", false);
  expect(namesOf([api, web, db])).toEqual(["api", "web"]);
});

test("a release that upgraded nothing is not taken for the one before it", () => {
  const [web] = deployed("web");
  web.deploy("a.1", true);
  web.deploy("b.1", false);
  expect(() => namesOf([web])).toThrow("The last release upgraded no member");
});

test("each return goes one release further back, past a member that was added, and finishes no new revision", () => {
  const [[web, db], cron] = [deployed("web", "db"), new Member("cron")];
  for (const member of [web, db]) member.deploy("a.1", true);
  for (const member of [web, db, cron]) member.deploy("b.1", member !== db);
  expect(namesOf([web, db, cron])).toEqual(["web"]);
  web.goBack("c.1");
  expect([namesOf([web, db, cron]), web.record.finished.returned.to, lastFinished(web.record)]).toEqual([
    ["web", "db"],
    2,
    3,
  ]);
  expect(earlierThan(web.record, { number: 5 }, 5).map(({ number }) => number)).toEqual([4, 1]);
});
