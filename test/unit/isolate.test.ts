import { isolate, sharedWithOthers } from "../../provider/environment/isolate";
import { variablesOf } from "../../provider/environment/variables";

const model = {
  projectName: "shop-1",
  services: {
    web: {
      image: "shop/web:abc",
      build: { context: ".", tags: ["shop/web"] },
      depends_on: { db: {} },
      networks: { proxy: { aliases: ["shop"] } },
    },
    db: {
      image: "db",
      container_name: "shop-db",
      networks: { default: {} },
      volumes: [
        { type: "volume", source: "real" },
        { type: "bind", source: "/srv/db" },
        { type: "bind", source: "/etc/x", read_only: true },
      ],
    },
    exporter: { image: "shop/web:abc", network_mode: "container:shop-db", volumes_from: ["container:shop-db:ro"] },
    other: { image: "other" },
  },
  networks: { default: { name: "fixed" }, proxy: { name: "proxy", external: true } },
  volumes: { real: { name: "real", external: true } },
  jobs: ["other"],
};
const isolated = (more = {}) => isolate(model, { freePorts: true, only: [], scale: {}, bases: {}, ...more });

test("nothing of an environment has a name of the deployment's, but what is external", () => {
  const { services, networks, volumes } = isolated();
  expect([networks.default.name, networks.proxy, volumes]).toEqual([
    "shop-1_default",
    model.networks.proxy,
    model.volumes,
  ]);
  expect(services.web).toEqual({
    ...model.services.web,
    image: "berth-test:shop-1.abc",
    build: { context: "." },
    networks: { proxy: {} },
  });
  expect([services.db.container_name, services.db.networks]).toEqual([
    undefined,
    { default: { aliases: ["shop-db"] } },
  ]);
  expect(services.exporter).toEqual({ image: services.web.image, network_mode: "service:db", volumes_from: ["db:ro"] });
  expect(sharedWithOthers(isolated())).toEqual([
    "web answers to its name on the external network proxy",
    "db can write to the external volume real",
    "db can write to /srv/db on the host",
  ]);
});

test("chosen services bring what they need: dependencies, namespaces and the build of their image", () => {
  const scales = (more) => Object.entries(isolated(more).services).map(([name, { scale = 1 }]) => `${name}=${scale}`);
  expect(scales({ only: ["web"] })).toEqual(["web=1", "db=1"]);
  expect(scales({ only: ["exporter"] })).toEqual(["web=0", "db=1", "exporter=1"]);
  expect(scales({ only: ["other"], runner: { name: "web", isStarted: false } })).toEqual(["web=0", "db=1", "other=1"]);
});

test("a variable that two services would share stays the first one's", () => {
  const endpoint = (service, port) => ({
    service,
    replica: 1,
    containerPort: port,
    protocol: "tcp",
    host: "::1",
    port,
  });
  const warn = jest.fn();
  expect(variablesOf([endpoint("a-b", 1), endpoint("a.b", 2), endpoint("3d", 3)], warn)).toMatchObject({
    A_B: "[::1]:1",
    A_B_1_2_PORT: "2",
    _3D_HOST: "::1",
  });
  expect(warn.mock.calls).toEqual([
    ["A_B is not set for a.b, as it belongs to a-b. Use A_B_1_2, or rename the service."],
  ]);
});
