import { definitionOf } from "../../provider/compose/model";
import { composeStackShape } from "../../provider/resources/compose-stack-state";
import { differenceOf } from "../../provider/resources/hosted-state";

const stack = (projectName, db = {}, extra = {}) => ({
  projectName,
  host: { ssh: "deploy@web1" },
  finish: "auto",
  services: { db: { image: "redis:8", ...db } },
  volumes: { own: { name: `${projectName}_own` }, named: { name: "data" } },
  networks: {},
  secrets: {},
  configs: {},
  mounts: {},
  ...extra,
});
const mounting = (type, source, read_only = false) => ({ volumes: [{ type, source, target: "/data", read_only }] });

test.each([
  ["nothing", {}, {}, false],
  ["a volume named after the project", mounting("volume", "own"), {}, false],
  ["a read-only host path", mounting("bind", "/srv/data", true), {}, false],
  ["a port", { ports: [{ target: 1, published: "80", protocol: "tcp" }] }, {}, true],
  ["a container name", { container_name: "db" }, {}, true],
  ["a volume with a name of its own", mounting("volume", "named"), {}, true],
  ["a writable host path", mounting("bind", "/srv/data"), {}, true],
  ["a directory", {}, { directory: "/srv/shop" }, true],
])("a renamed project that shares %s with the old one", (_, db, extra, deleteFirst) => {
  expect(differenceOf(composeStackShape, stack("new", db, extra), stack("old", db, extra))).toMatchObject({
    replacedBy: ["projectName"],
    deleteFirst,
  });
});

test.each([
  [{ ssh: "deploy@web1", identityFile: "new-key", sudo: false }, [], []],
  [{ ssh: "admin@web1" }, ["host.ssh"], []],
  [{ ssh: "deploy@web2" }, ["host.ssh"], ["host"]],
])("host %j changes %j, and replaces by %j", (host, changed, replacedBy) => {
  const difference = differenceOf(composeStackShape, stack("shop", {}, { host }), stack("shop"));
  expect([difference.changes.map(({ path }) => path.join(".")), difference.replacedBy]).toEqual([changed, replacedBy]);
});

test("the fingerprint that hosts have stored stays as it is, or every container would restart", () => {
  const db = {
    networks: { default: {} },
    secrets: [{ source: "key" }],
    volumes: [...mounting("volume", "own").volumes, ...mounting("bind", "./conf").volumes],
  };
  const model = stack("shop", db, {
    networks: { default: { name: "shop_default" } },
    secrets: { key: { content: "k" } },
    mounts: { "./conf": "1" },
  });
  expect(definitionOf(model, model.services.db)).toBe(
    "88757855bca7f8e523a37d63b8f8d5b01885bd1d3813c713e854164bc3d2f7ed",
  );
});
