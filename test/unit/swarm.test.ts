import { AT_REST, judge } from "../../provider/swarm/health";
import { pinOf } from "../../provider/swarm/images";
import { describePlan, inTheWay } from "../../provider/swarm/plan";
import { assertSendable, onSwarm, warnOfDifferences } from "../../provider/swarm/refusals";
import { asTemplate, tmpfsOf, translate } from "../../provider/swarm/translate";
import { Deployment } from "../support/deployment";

const model = (web = {}, more = {}) => ({
  ...{ projectName: "shop", networks: {}, volumes: {}, secrets: {}, configs: {}, jobs: [] },
  services: { web: { image: "web", ...web } },
  ...more,
});
const bind = (extra = {}) => ({ volumes: [{ type: "bind", source: "./conf", target: "/conf", ...extra }] });

test.each([
  [model({ privileged: true }), /^services.web.privileged: is not supported by Swarm/],
  [model({ network_mode: "service:db" }), /^services.web.network_mode: is not supported/],
  [model({ ports: [{ target: 80, host_ip: "127.0.0.1" }] }), /^services.web.ports\[0\]: is bound to 127.0.0.1/],
  [model({ ports: [{ target: 80, published: "80-90" }] }), /has a range of host ports/],
  [model({ ports: [{ target: 80 }], deploy: { endpoint_mode: "dnsrr" } }), /Give the port mode: host/],
  [model({ deploy: { mode: "everywhere" } }), /^services.web.deploy.mode: is not a mode/],
  [model({ deploy: { endpoint_mode: "dns" } }), /^services.web.deploy.endpoint_mode: is not a mode/],
  [model({ ports: [{ target: 80, mode: "host." }] }), /^services.web.ports\[0\].mode: is not a mode/],
  [model(bind()), /mounts .\/conf to write in/],
  [model({ tmpfs: ["/run:uid=1"] }), /^services.web.tmpfs\[0\]: has an option that Swarm lacks/],
  [model({ networks: { a: { ipv4_address: "10.0.0.2" } } }), /^services.web.networks.a.ipv4_address: /],
  [model({}, { projectName: "p".repeat(60) }), /at most 63 letters/],
  [model({}, { secrets: { key: { file: "/etc/key" } } }), /^secrets.key: is a file of the host's/],
])("what Swarm cannot run is refused: %#", (project, message) => {
  expect(() => onSwarm(project)).toThrow(message);
});

test.each([
  [[{ path: "a", kind: "link", size: 0 }], "a is a link"],
  [[{ path: "a", kind: "file", size: 500 << 10 }], "a has 500 kB or more"],
  [Array(101).fill({ path: "a", kind: "file", size: 1 }), "it has more than 100 files"],
])("a mount beyond the limits of configs is refused: %#", (entries, cause) => {
  expect(() => assertSendable(model(bind({ read_only: true })), { mounts: { "./conf": { entries } } })).toThrow(cause);
});

test.each(["boot", "startOrder", "dataPaths", "dataDirectory", "drainSeconds", "hosts"])(
  "%s says what to do on Swarm",
  async (key) => {
    expect(await new Deployment("SwarmStack", {}).upFails({ [key]: 1 })).toMatch(new RegExp(`^${key}: .*Swarm`));
  },
);

test.each([
  [{ interval: "5m0s" }, [expect.stringMatching(/^web: Swarm waits 5m0s .* start_period/)]],
  [{ interval: "5m0s", start_period: "1m0s" }, []],
  [{ interval: "5m0s", disable: true }, []],
  [{ interval: "500ms" }, []],
])("a preview tells whether the first healthcheck of %j is late", (healthcheck, expected) => {
  const warnings = [];
  warnOfDifferences(model({ healthcheck }), { warn: (text) => warnings.push(text) });
  expect(warnings).toEqual(expected);
});

test("Compose's own keys are put in Swarm's terms", () => {
  const project = model(
    {
      ...{ restart: "on-failure:3", scale: 2, cpus: 0.5, mem_limit: "1024", shm_size: "64", container_name: "front" },
      ...{ extra_hosts: ["db=10.0.0.1"], networks: { default: {} } },
      deploy: { update_config: { parallelism: 2, failure_action: "rollback" } },
    },
    { overlap: { services: ["web"] } },
  );
  expect(translate(project, "web", project.services.web, { labels: { own: "1" }, secrets: [] })).toEqual({
    image: "web",
    extra_hosts: ["db:10.0.0.1"],
    volumes: [{ type: "tmpfs", target: "/dev/shm", tmpfs: { size: 64 } }],
    networks: { default: { aliases: ["front"] } },
    deploy: {
      mode: "replicated",
      replicas: 2,
      labels: { own: "1" },
      restart_policy: { condition: "on-failure", max_attempts: 3 },
      resources: { limits: { cpus: "0.5", memory: "1024" }, reservations: {} },
      update_config: { order: "start-first", parallelism: 2, failure_action: "pause" },
    },
  });
  expect(tmpfsOf("/run:noexec,size=2m")).toEqual({ type: "tmpfs", target: "/run", tmpfs: { size: 2 << 20 } });
});

test("only Swarm's own placeholders stay templates, and none in a secret", () => {
  expect(asTemplate("{{.Node.ID}} {{ name }}", [])).toBe('{{.Node.ID}} {{"{{"}} name }}');
  expect(asTemplate("{{.Node.ID}}", ["{{.Node.ID}}"])).toBe('{{"{{"}}.Node.ID}}');
});

test.each([
  [{ image: "redis:8" }, ["docker.io/library/redis@sha256:d"], "redis:8@sha256:d"],
  [{ image: "redis:8" }, ["mirror/redis@sha256:d"], "sha256:id"],
  [{ image: "redis@sha256:x" }, [], "redis@sha256:x"],
  [{ image: "app:1", build: {} }, ["app@sha256:d"], "sha256:id"],
])("%j with the digests %j is pinned as %s", (service, digests, pin) => {
  expect(pinOf(service, "sha256:id", digests, false)).toBe(pin);
});

test("a service goes first if it is dropped, changes its mode or hands a port on", () => {
  const [has, lacks] = [["80/tcp"], []].map((ports) => ({ mode: "replicated", ports }));
  const present = { dropped: lacks, global: lacks, giver: has, taker: lacks };
  const wanted = { global: { mode: "global", ports: [] }, giver: lacks, taker: has };
  expect(inTheWay(present, wanted)).toEqual(["dropped", "global", "giver"]);
});

test.each(["first", "starting", "replaces", "other"])("the plan names a reconfigured service called %s", (name) => {
  const version = (image: string, parallelism: number) => ({
    ...model({}, { mounts: {}, overlap: { services: ["web"] } }),
    services: { web: { image }, [name]: { image: "same", deploy: { update_config: { parallelism } } } },
  });
  expect(describePlan(version("1", 1), version("2", 2), []).text).toMatch(new RegExp(`web; reconfigures ${name}$`));
});

test.each([
  [undefined, "ready"],
  [{ Test: ["NONE"] }, "ready"],
  [{ Test: ["CMD", "true"] }, "failed"],
])("a service that is not restarted, has the healthcheck %j and exits with 0 is %s", (Healthcheck, state) => {
  const TaskTemplate = { ContainerSpec: { Healthcheck }, RestartPolicy: { Condition: "none" } };
  const tasks = [{ ID: "a", Slot: 1, DesiredState: "shutdown", isCurrent: true, Status: { State: "complete" } }];
  const service = { name: "once", Spec: { Mode: { Replicated: { Replicas: 1 } }, TaskTemplate }, tasks };
  expect(judge(service, [], { ...AT_REST, answersFor: () => true }).state).toBe(state);
});

describe("a service of two replicas", () => {
  const [up, down] = ["ready", "down"].map((State) => ({ ID: State, Status: { State } }));
  const task = (ID, State, extra = {}) => ({
    ...{ ID, Slot: ID === "a" ? 2 : 1, DesiredState: "running", isCurrent: true, isLost: false, node: up },
    Status: { State },
    ...extra,
  });
  const unplaced = (ID) => task(ID, "", { node: undefined, Status: { State: "pending", Err: "no suitable node" } });
  const verdict = (tasks, nodes = [up, up]) => {
    const Spec = { Mode: { Replicated: { Replicas: 2 } }, TaskTemplate: { ContainerSpec: {} } };
    return judge({ name: "web", Spec, tasks }, nodes, { ...AT_REST, answersFor: ({ isLost }) => !isLost });
  };
  const [running, old] = [task("a", "running"), task("b", "running", { isCurrent: false })];

  test("is ready only once no old one is left", () => {
    expect(verdict([running, task("c", "running"), old]).state).toBe("waiting");
    expect(verdict([running, task("c", "running")]).state).toBe("ready");
  });

  test("fails with its first new replica", () => {
    const crashed = task("c", "", { Status: { State: "failed", Err: "task: non-zero exit (3)" } });
    expect(verdict([old, crashed])).toMatchObject({ state: "failed", reason: "web on ready exited with code 3" });
  });

  test("does without a replica that has no room only while a node is down, and never without all", () => {
    expect(verdict([running, unplaced("c")]).reason).toBe("web: 1 of 2 run; no suitable node");
    expect(verdict([running, unplaced("c")], [up, down])).toMatchObject({ state: "ready", spared: 1 });
    expect(verdict([unplaced("a"), unplaced("c")], [down, down]).state).toBe("waiting");
  });

  test("is stuck while Swarm waits for a replica on a lost node", () => {
    const lost = task("c", "starting", { isLost: true, node: down });
    expect(verdict([old, lost], [up, down])).toMatchObject({ state: "waiting", stuckOn: "c" });
  });

  test("is stuck once a replica runs twice, and not while either may still fail to start", () => {
    const twin = task("c", "running");
    expect(verdict([running, twin, task("d", "running")])).toMatchObject({ state: "waiting", stuckOn: "c,d" });
    expect(verdict([running, unplaced("c"), unplaced("d")], [up, down]).stuckOn).toBe("c,d");
    expect(verdict([running, twin, task("d", "starting")]).stuckOn).toBeUndefined();
    expect(verdict([running, twin, old]).stuckOn).toBeUndefined();
  });
});
