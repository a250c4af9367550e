import { KubernetesSimulator, RancherSimulator } from "../simulator";
import type { Deployment, KeyPair, RancherOptions, ServiceJson } from "../simulator";

type Page = { data: { id: string; name: string }[]; pagination: { next?: string | null } };
type List = { items: { metadata: { name: string } }[]; metadata: { continue?: string } };

async function send<T>(url: string, method: string, headers: Record<string, string>, body?: unknown) {
  const response = await fetch(url, { method, headers, body: JSON.stringify(body) });
  const isJson = response.headers.get("content-type") === "application/json";
  return { status: response.status, body: (await (isJson ? response.json() : response.text())) as T };
}

describe("the Rancher simulator", () => {
  const web = "shop/web";
  let sim: RancherSimulator;

  async function start(options: RancherOptions = {}) {
    sim = await RancherSimulator.start({ tickMilliseconds: 2, ...options });
    sim.addService(web, { image: "web:1", scale: 2, launchConfig: { ports: ["80"], environment: { A: "1" } } });
  }
  afterEach(() => sim.close());

  function call<T = ServiceJson>(method: string, path: string, body?: unknown, key: KeyPair = sim.environmentKey()) {
    const authorization = `Basic ${btoa(`${key.accessKey}:${key.secretKey}`)}`;
    return send<T>(path.startsWith("http") ? path : `${sim.url}/v2-beta/${path}`, method, { authorization }, body);
  }
  const service = (path = web) => sim.service(path)!;
  const strategy = (image: string, more = {}) => ({
    inServiceStrategy: { launchConfig: { imageUuid: `docker:${image}`, ports: ["80"] }, ...more },
  });
  const post = (action: string, body?: unknown) => call("POST", `services/${service().id}/?action=${action}`, body);
  const offered = ({ actions }: ServiceJson) =>
    Object.keys(actions)
      .filter((action) => !/link|remove/.test(action))
      .sort()
      .join(" ");
  async function perform(action: string, body?: unknown) {
    const reply = await post(action, body);
    await sim.settled();
    return reply;
  }

  test("walks the state table", async () => {
    await start();
    const whenActive = "deactivate restart update upgrade";
    const whenUpgrading = "cancelupgrade rollback update";
    const walk: [action: string, body: unknown, during: string, offers: string, rest: string, offers: string][] = [
      ["deactivate", {}, "deactivating", "", "inactive", "activate update upgrade"],
      ["activate", {}, "activating", "deactivate update upgrade", "active", whenActive],
      ["restart", { rollingRestartStrategy: {} }, "restarting", "activate deactivate", "active", whenActive],
      ["upgrade", strategy("web:2"), "upgrading", whenUpgrading, "upgraded", "finishupgrade rollback"],
      ["finishupgrade", {}, "finishing-upgrade", "cancelupgrade update", "active", whenActive],
      ["upgrade", strategy("web:unhealthy"), "upgrading", whenUpgrading, "upgrading", whenUpgrading],
      ["cancelupgrade", {}, "canceling-upgrade", "update", "canceled-upgrade", "continueupgrade rollback"],
      ["continueupgrade", {}, "upgrading", whenUpgrading, "upgrading", whenUpgrading],
      ["rollback", {}, "rolling-back", "update", "active", whenActive],
    ];
    for (const [action, body, ...expected] of walk) {
      const { status, body: during } = await perform(action, body);
      expect([status, during.state, offered(during), service().state, offered(service())]).toEqual([202, ...expected]);
    }
    expect(await send(`${sim.url}/serve/${web}`, "GET", {})).toEqual({ status: 200, body: "web:2\nweb:2\n" });
    expect((await post("finishupgrade")).body).toMatchObject({ code: "ActionNotAvailable", fieldName: "action" });
    expect((await perform("remove")).body.state).toBe("removing");
    expect(sim.service(web)).toBeUndefined();
  });

  test("replaces the config at once, keeps the port, and rolls back to the same containers", async () => {
    await start();
    const before = service();
    const { body } = await perform("upgrade", strategy("web:unpullable"));
    expect(body).toMatchObject({ upgrade: null, launchConfig: { ports: ["49153:80/tcp"], networkMode: "managed" } });
    expect(body.launchConfig.environment).toBeUndefined();
    expect(service()).toMatchObject({ state: "upgrading", transitioning: "error", healthState: "degraded" });
    expect(sim.running(web)).toEqual(["web:1"]);
    await perform("rollback");
    expect(service()).toMatchObject({ launchConfig: before.launchConfig, instanceIds: before.instanceIds });
  });

  test("a hasty rollback follows the record of the upgrade before", async () => {
    await start();
    await perform("upgrade", strategy("web:2"));
    await perform("finishupgrade");
    sim.act(web, "upgrade", strategy("web:3"));
    sim.act(web, "rollback");
    await sim.settled();
    expect(sim.running(web)).toEqual(["web:1", "web:1"]);
  });

  test("scaling ends an upgrade early, is then refused yet saved, and finishing waits for health", async () => {
    await start();
    await perform("upgrade", strategy("web:unhealthy", { startFirst: true }));
    expect(service().transitioningMessage).toContain("shop-web-1");
    await call("PUT", `services/${service().id}`, { scale: 3, launchConfig: { imageUuid: "docker:dropped" } });
    await sim.settled();
    expect((await call("PUT", `services/${service().id}`, { scale: 2 })).status).toBe(409);
    expect(service()).toMatchObject({ state: "upgraded", scale: 2 });
    await perform("finishupgrade");
    expect(service().state).toBe("finishing-upgrade");
    sim.heal("web:unhealthy");
    await sim.settled();
    expect(sim.instances(web).map(({ imageUuid }) => imageUuid)).toEqual(Array(2).fill("docker:web:unhealthy"));
  });

  test("keeps omitted sidekicks, and deletes one only for a bare rancher/none", async () => {
    await start({ defaultRegistry: "registry.test" });
    const sidekicks = (...images: string[]) => images.map((imageUuid, index) => ({ name: `s${index}`, imageUuid }));
    for (const listed of [
      sidekicks("docker:a", "docker:b", "docker:c"),
      sidekicks("rancher/none", "docker:rancher/none"),
    ]) {
      await perform("upgrade", { inServiceStrategy: { secondaryLaunchConfigs: listed } });
      await perform("finishupgrade");
    }
    const images = service().secondaryLaunchConfigs.map(({ imageUuid }) => imageUuid);
    expect(images).toEqual(["docker:registry.test/rancher/none", "docker:registry.test/c"]);
    expect(service().launchConfig.version).toBe("0");
    expect(sim.instances(web)).toHaveLength(6);
  });

  test("a load balancer's own rollback link leaves the new config", async () => {
    await start();
    sim.addService("shop/lb", { image: "lb:1", type: "loadBalancerService" });
    sim.act("shop/lb", "upgrade", strategy("lb:2"));
    await sim.settled();
    await call("POST", service("shop/lb").actions.rollback!);
    await sim.settled();
    expect([service("shop/lb").launchConfig.imageUuid, ...sim.running("shop/lb")]).toEqual(["docker:lb:2", "lb:1"]);
  });

  test("creates, pages, filters and scopes", async () => {
    await start({ largestPage: 1 });
    const { stackId } = service();
    const create = (name: string, imageUuid: string) =>
      call("POST", "services", { name, stackId, launchConfig: { imageUuid }, startOnCreate: true });
    expect((await create("WEB", "docker:a")).body).toMatchObject({ code: "NotUnique", message: null });
    expect((await create("api", "a")).body).toMatchObject({ code: "InvalidReference", fieldName: "imageUuid" });
    expect(await create("api", "docker:a")).toMatchObject({ status: 201, body: { state: "registering" } });
    const first = await call<Page>("GET", "services?colour=red");
    const second = await call<Page>("GET", first.body.pagination.next!);
    expect(second.body).toMatchObject({ data: [{ name: "api" }], pagination: { next: null } });
    expect((await call<Page>("GET", "services?name=API")).body.data).toMatchObject([{ name: "api" }]);

    const other = sim.addProject("Other", { member: false });
    expect((await call<Page>("GET", "services", undefined, sim.accountKey)).body.data).toEqual([]);
    expect((await call("POST", "stacks", { name: "a" }, sim.accountKey)).status).toBe(405);
    expect((await call("GET", `projects/${other}/stacks`, undefined, sim.accountKey)).status).toBe(403);
    expect((await call<Page>("GET", "projects?name=other&all=true", undefined, sim.adminKey)).body.data).toHaveLength(
      1,
    );
    expect((await call("GET", "projects", undefined, { accessKey: "a", secretKey: "b" })).status).toBe(401);
    await call("DELETE", `stacks/${stackId}`);
    await sim.settled();
    expect((await call("GET", `services/${second.body.data[0]!.id}`)).body.state).toBe("removed");
  });

  test("injects faults", async () => {
    await start();
    sim.inject({ when: ({ name }) => name === "web", effect: "conflict-after-save" });
    sim.inject({ when: ({ action }) => action === "upgrade", effect: "drop-response" });
    await perform("upgrade", strategy("web:2"));
    expect(service()).toMatchObject({ state: "active", upgrade: null, launchConfig: { imageUuid: "docker:web:2" } });
    sim.stall(web, "upgrading");
    await expect(post("upgrade", strategy("web:3"))).rejects.toThrow();
    await sim.settled();
    expect([service().state, ...sim.running(web)]).toEqual(["upgrading", "web:3", "web:3"]);
    expect(sim.writes.map(({ status }) => status)).toEqual([409, 0]);
  });
});

describe("the Kubernetes simulator", () => {
  const web = "shop/web";
  const deployments = "/apis/apps/v1/namespaces/shop/deployments";
  const container = "/spec/template/spec/containers/0";
  let sim: KubernetesSimulator;

  beforeEach(async () => {
    sim = await KubernetesSimulator.start({ tickMilliseconds: 2, largestPage: 1 });
    sim.addDeployment(web, { image: "web:1", replicas: 2, spec: { progressDeadlineSeconds: 1 } });
  });
  afterEach(() => sim.close());

  function call<T = Deployment>(method: string, path: string, body?: unknown, token = sim.token) {
    const type = Array.isArray(body) ? "application/json-patch+json" : "application/json";
    return send<T>(sim.url + path, method, { authorization: `Bearer ${token}`, "content-type": type }, body);
  }
  const patch = (op: string, path: string, value?: unknown, query = "") =>
    call("PATCH", `${deployments}/web${query}`, [{ op, path, value }]);
  const progress = () => sim.deployment(web)?.status.conditions?.find(({ type }) => type === "Progressing")?.reason;
  async function deploy(image: string) {
    const reply = await patch("replace", `${container}/image`, image);
    await sim.settled();
    return reply.body;
  }

  test("rolls out a tick late, and reuses a ReplicaSet", async () => {
    expect(await deploy("web:2")).toMatchObject({ metadata: { generation: 2 }, status: { observedGeneration: 1 } });
    expect(sim.running(web)).toEqual(["web:2", "web:2"]);
    await deploy("web:1");
    expect(sim.deployment(web)?.metadata.annotations).toEqual({ "deployment.kubernetes.io/revision": "3" });
    const replicaSets = await call<List>("GET", "/apis/apps/v1/namespaces/shop/replicasets?labelSelector=app%3Dweb");
    expect(replicaSets.body.items).toHaveLength(2);
  });

  test("keeps old pods while a new one crashes, until the deadline and beyond", async () => {
    await deploy("web:crash");
    const { items } = (await call<List>("GET", "/api/v1/namespaces/shop/pods")).body;
    const crashed = items.find((pod) => JSON.stringify(pod).includes("CrashLoopBackOff"))!.metadata.name;
    const log = await call("GET", `/api/v1/namespaces/shop/pods/${crashed}/log?previous=true&tailLines=1`);
    expect(log.body).toBe("web:crash crashed\n");
    while (progress() !== "ProgressDeadlineExceeded") await new Promise((resolve) => setTimeout(resolve, 50));
    expect(sim.running(web)).toEqual(["web:1", "web:1"]);
    expect(JSON.stringify((await deploy("web:1")).status)).toContain("ProgressDeadlineExceeded");
    expect(progress()).toBe("NewReplicaSetAvailable");
  }, 20_000);

  test("patches strictly", async () => {
    const before = sim.deployment(web);
    const dryRun = await patch("add", `${container}/env`, [{ name: "A", value: "" }], "?dryRun=All");
    expect(dryRun.body.spec.template.spec.containers[0]?.env).toEqual([{ name: "A" }]);
    expect(sim.writes).toEqual([]);
    const replies = [
      await patch("test", "/metadata/annotations/deployment.kubernetes.io~1revision", "1"),
      await patch("test", "/spec/replicas", 3),
      await patch("add", `${container}/env/-`, { name: "A" }),
      await patch("add", `${container}/readinessProbe`, {}),
      await patch("replace", "/spec/template/metadata/labels/app", "other"),
      await patch("replace", "/metadata/resourceVersion", "1"),
      await call("PATCH", `${deployments}/web`, { spec: {} }),
      await call("DELETE", `${deployments}/web`, { preconditions: { uid: "other" } }),
    ];
    expect(replies.map(({ status }) => status)).toEqual([200, 422, 422, 422, 422, 409, 415, 409]);
    expect(sim.deployment(web)).toEqual(before);
  });

  test("creates, pages and deletes", async () => {
    const body = { metadata: { name: "api" }, spec: sim.deployment(web)?.spec };
    expect((await call("POST", deployments.replace("shop", "absent"), body)).status).toBe(404);
    expect((await call("POST", deployments, body)).status).toBe(201);
    const first = await call<List>("GET", `${deployments}?limit=500`);
    const second = await call<List>("GET", `${deployments}?limit=500&continue=${first.body.metadata.continue}`);
    expect([...first.body.items, ...second.body.items].map(({ metadata }) => metadata.name)).toEqual(["api", "web"]);
    await call("DELETE", `${deployments}/api`);
    expect(sim.deployment("shop/api")).toBeUndefined();
    await call("DELETE", "/api/v1/namespaces/shop");
    await sim.settled();
    expect([sim.namespace("shop"), sim.deployment(web)]).toEqual([undefined, undefined]);
  });

  test("takes each token only where it belongs", async () => {
    const other = sim.addCluster("other");
    const status = async (path: string, token: string) => (await call("GET", path, undefined, token)).status;
    const { body } = await call<Page>("GET", "/v3/clusters", undefined, sim.rancherToken);
    expect(body.pagination.next).toContain(`marker=${other}`);
    expect(await status("/v3/clusters", sim.scopedToken(other))).toBe(401);
    expect(await status(`/k8s/clusters/${other}${deployments}/web`, sim.scopedToken(other))).toBe(404);
    expect(await status(`/k8s/clusters/c-abc12${deployments}/web`, sim.rancherToken)).toBe(200);
    expect(await status(deployments, sim.rancherToken)).toBe(401);
    sim.forbid(({ name }) => name === "web");
    expect(await status(`${deployments}/web`, sim.token)).toBe(403);
  });
});
