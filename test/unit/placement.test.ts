import { Layout } from "../../provider/compose/layout";
import { planPlacement } from "../../provider/compose/placement";

const content = (files) => ({
  stored: "/store",
  entries: Object.entries(files).map(([path, hash]) => ({ path, kind: "file", hash })),
});
const mount = (files, extra = {}) => ({
  path: "/m",
  writable: true,
  exists: true,
  content: files && content(files),
  ...extra,
});
const plan = (mounted, shipped, extra = {}) =>
  planPlacement({ mounted, shipped, dataPaths: [], isRollback: false, ...extra });
const summary = ({ changes }) =>
  changes.map(({ path, wanted, ours }) => `${wanted ? "put" : "drop"} ${path} over [${ours}]`);

test("only files that differ from what was shipped are touched", () => {
  const shipped = {
    "/m/same": ["file:1"],
    "/m/edited": ["file:1"],
    "/m/dropped": ["file:1"],
    "/unmounted/file": ["file:1"],
  };
  const placement = plan([mount({ same: "1", edited: "2", added: "1" })], shipped);
  expect(summary(placement)).toEqual(["drop /m/dropped over [1]", "put /m/added over []", "put /m/edited over [1]"]);
  expect(placement.after(["/m/edited"])).toEqual({
    "/m/same": ["file:1"],
    "/m/edited": ["file:1"],
    "/m/added": ["file:1"],
    "/unmounted/file": ["file:1"],
  });
});

test("after a crash in the middle, both going on and going back redo every change", () => {
  const [before, after] = [
    { edited: "1", dropped: "1" },
    { edited: "2", added: "1" },
  ];
  const { during } = plan([mount(after)], { "/m/edited": ["file:1"], "/m/dropped": ["file:1"] });
  expect(summary(plan([mount(after)], during))).toEqual([
    "drop /m/dropped over [1]",
    "put /m/added over [1]",
    "put /m/edited over [1,2]",
  ]);
  expect(summary(plan([mount(before)], during))).toEqual([
    "drop /m/added over [1]",
    "put /m/dropped over [1]",
    "put /m/edited over [1,2]",
  ]);
});

test("a checkout that lacks a writable folder does not empty it, nor does listing it in dataPaths", () => {
  const shipped = { "/m/seed": ["file:1"] };
  expect(summary(plan([mount(undefined)], shipped))).toEqual([]);
  expect(summary(plan([mount({})], shipped, { dataPaths: ["/m/seed"] }))).toEqual([]);
  expect(summary(plan([mount(undefined)], shipped, { isRollback: true }))).toEqual(["drop /m/seed over [1]"]);
});

test("a file is read-only only if no mount around it is writable", () => {
  const mounted = [mount({ a: "1", "inner/b": "1" }, { writable: false }), mount({ b: "1" }, { path: "/m/inner" })];
  expect(plan(mounted, {}).changes.map(({ path, isReadOnly }) => [path, isReadOnly])).toEqual([
    ["/m/a", true],
    ["/m/inner/b", false],
  ]);
});

test("a mount that is gone from the host is copied whole again", () => {
  const placement = plan([mount({ a: "1" }, { exists: false })], { "/m/a": ["file:1"] });
  expect([placement.copies, placement.changes]).toEqual([[{ path: "/m", stored: "/store" }], []]);
});

test("relative paths stay in the stack's folder, unless the project was adopted", () => {
  const paths = [".", "./a", "../../a", "~/a", "/a"];
  expect(paths.map((path) => new Layout("/s", "/home").hostPath(path))).toEqual([
    "/s/data",
    "/s/data/a",
    "/s/data-up2/a",
    "/home/a",
    "/a",
  ]);
  expect(new Layout("/s", "/home", { adoptedDirectory: "/srv/shop" }).hostPath("../a")).toBe("/srv/a");
});
