import { chmodSync } from "node:fs";
import { join } from "node:path";
import { validate } from "../../provider/common/validate";
import { definitionOf } from "../../provider/compose/model";
import { planPlacement } from "../../provider/compose/placement";
import { scanMounts } from "../../provider/compose/resolve/mounts";
import { resolvePermissions, warnOfIgnoredGrants } from "../../provider/compose/resolve/permissions";
import { permissionFaults } from "../../provider/container/permissions";
import { warnOfWidening } from "../../provider/docker/permission-schema";
import { composeStackSchema } from "../../provider/resources/compose-stack-state";
import { swarmStackSchema } from "../../provider/resources/swarm-stack";
import { tempFolder } from "../support/folder";

const mounting = (...sources: string[]) => ({
  volumes: sources.map((source) => ({ type: "bind", source, target: "/in", bind: { create_host_path: true } })),
});
const projectOf = (services, extra = {}) => ({ services, volumes: {}, configs: {}, secrets: {}, ...extra });
let warnings: string[];
const report = { warn: (message: string) => warnings.push(message), info() {}, status() {} };
beforeEach(() => (warnings = []));

test.each([
  [{ mode: 0o600 }, 'permissions.data.mode: is not a mode. Write it as octal digits in quotes, like "600".'],
  [{ mode: "689" }, "permissions.data.mode: is not a mode"],
  [{ owner: "1000; id" }, "permissions.data.owner: is not an owner"],
  [{ owner: "0:4294967295" }, "permissions.data.owner: must be at most 4294967294"],
  [{}, "permissions.data: is empty"],
  [{ onwer: "1" }, 'Did you mean "owner"?'],
])("%j is refused", (data, message) => {
  expect(() => validate(composeStackSchema, { permissions: { data } })).toThrow(message);
});

test("a path must be mounted, and Swarm names what to use instead", async () => {
  const directory = tempFolder({ "conf/key": "" });
  const project = projectOf({ web: mounting("./conf", "./data") });
  const mounts = await scanMounts(project, directory, [], report);
  const resolve = (path: string, dormant = []) =>
    resolvePermissions({ [path]: { mode: "600" } }, project, { directory, dataPaths: [], mounts, dormant }, report);
  expect(["conf//key", "data/db/"].flatMap((path) => Object.keys(resolve(path)))).toEqual(["./conf/key", "./data/db"]);
  expect(() => resolve("./dat")).toThrow('is not mounted by any service. Did you mean "./data"?');
  expect(() => resolve("./conf/../..")).toThrow("is not mounted");
  expect(() => resolve("/etc")).toThrow("is not a relative path");
  expect(() => resolve("./conf/kye")).toThrow("does not exist in ./conf");
  expect([resolve("./debug", ["debugger"]), warnings]).toEqual([undefined, [expect.stringContaining("./debug")]]);

  const permissions = Object.fromEntries(
    ["db/x", "/key", "/data", "./db/../.."].map((path) => [path, { mode: "600" }]),
  );
  const faults = permissionFaults({ volumes: ["./db:/data", ".:/all"], files: { "/key": "" }, permissions });
  expect(faults.map(({ path }) => path[1])).toEqual(["/data", "./db/../.."]);
  expect(() => validate(swarmStackSchema, { permissions })).toThrow("Give the file in configs, with uid, gid and mode");
});

test("only the services that mount a path are recreated for its permissions", () => {
  const services = { outer: mounting("."), own: mounting("./data"), other: mounting("./database", "../data") };
  const model = projectOf(services, { mounts: {} });
  const stated = { ...model, permissions: { "./data/db": { owner: "1" } } };
  const changed = Object.entries(services).filter(
    ([, each]) => definitionOf(model, each) !== definitionOf(stated, each),
  );
  expect(changed.map(([name]) => name)).toEqual(["outer", "own"]);
});

test("a private file is named until a mode is stated for it or its folder, and so is a mode that Compose ignores", async () => {
  const directory = tempFolder({ "ssh/key": "", "ssh/config": "", "acme.json": "" });
  for (const file of ["ssh/key", "acme.json"]) chmodSync(join(directory, file), 0o600);
  const mounts = await scanMounts(projectOf({ web: mounting("./ssh", "./acme.json") }), directory, [], report);
  warnOfWidening(mounts, { "./ssh": { mode: "700" }, "./acme.json": { owner: "1" } }, report);
  warnOfWidening(mounts, { ".": { mode: "755" } }, report);
  const configs = { nginx: { file: "./nginx.conf" }, inline: { content: "" } };
  const web = { configs: Object.keys(configs).map((source) => ({ source, mode: 0o400 })) };
  warnOfIgnoredGrants(projectOf({ web }, { configs }), report);
  expect(warnings).toEqual([
    expect.stringContaining("Only the owner can read ./acme.json here"),
    expect.stringContaining("Compose ignores the uid, gid and mode of nginx"),
  ]);
});

test("a missing path is a folder, unless it ends like a well-known kind of file", async () => {
  const scan = (path: string, data = []) => scanMounts(projectOf({ web: mounting(path) }), tempFolder(), data, report);
  for (const path of ["./data.ms", "./certs/example.com", "./conf.d"]) expect(await scan(path)).toEqual({});
  await scan("./data.ms", ["./data.ms"]);
  expect(warnings).toEqual([expect.stringContaining("./data.ms"), expect.stringContaining("example.com")]);
  await expect(scan("./nginx.conf")).rejects.toThrow("mounts ./nginx.conf, which does not exist");
});

test("a mount that is deferred keeps its files, also inside one that is not", () => {
  const content = (...paths) => ({ stored: "/s", entries: paths.map((path) => ({ path, kind: "file", hash: "2" })) });
  const mounted = [
    { path: "/m", exists: true, writable: false, content: content("a", "inner/b") },
    { path: "/m/inner", exists: true, writable: true, content: content("b"), isDeferred: true },
  ];
  const shipped = { "/m/a": ["file:1"], "/m/inner/b": ["file:1"], "/m/inner/dropped": ["file:1"] };
  const plan = planPlacement({ mounted, shipped, dataPaths: [], isRollback: false });
  expect(plan.after([])).toEqual({ ...shipped, "/m/a": ["file:2"] });
  expect(plan.changes.map(({ path }) => path)).toEqual(["/m/a"]);
});
