// KubernetesUpgrade against Kubernetes' own servers, with the rights that docs/rancher.md lists and no others.
import { readFileSync } from "node:fs";
import { join } from "node:path";
import { json } from "node:stream/consumers";
import { parse } from "yaml";
import { FAILING, V1, V2, versions } from "../simulated/support";
import { Deployment, secret } from "../support/deployment";
import { ROOT } from "../support/folder";
import { startKubelet } from "../support/kubelet";
import { ask, Cluster } from "../support/kubernetes";
import { js, Project } from "../support/project";
import { startKubernetes, startServer } from "../support/servers";
import { uniqueName } from "../support/units";
import { until } from "../support/waiting";

const RBAC = "rbac.authorization.k8s.io";
const PAGE = readFileSync(join(ROOT, "docs/rancher.md"), "utf8");
const [{ items: ACCOUNT }, NAMESPACE_RULE] = PAGE.match(/(?<=```yaml\n)[^`]+/g).map((text) => parse(text));
const RULES = ACCOUNT.find(({ kind }) => kind === "Role").rules;
const API = { deployments: { api: versions(2).api } };

const cluster = new Cluster();
let stopKubelet;
beforeAll(async () => {
  await cluster.start();
  stopKubelet = await startKubelet(cluster);
});
afterAll(async () => {
  await stopKubelet?.();
  await cluster.stop();
});

function workload(name: string, image: string, spec = {}, container = {}) {
  const labels = { app: name };
  const template = { metadata: { labels }, spec: { containers: [{ name, image, ...container }] } };
  return { metadata: { name }, spec: { selector: { matchLabels: labels }, template, ...spec } };
}

/** RBAC learns of a binding a moment after it is stored. */
function awaitRight(account: string, resourceAttributes) {
  const review = { spec: { user: `system:serviceaccount:${account}:berth`, resourceAttributes } };
  const path = "/apis/authorization.k8s.io/v1/subjectaccessreviews";
  return until("the binding", async () => (await cluster.call("POST", path, review)).status.allowed);
}

/** A new namespace with the documented account, and with `api` (two pods) and `worker` at version 1. */
async function shop({ rules = RULES, apiSpec = {} } = {}) {
  const namespace = uniqueName();
  const [core, apps] = ["/api/v1", "/apis/apps/v1"].map((group) => `${group}/namespaces/${namespace}`);
  await cluster.call("POST", "/api/v1/namespaces", { metadata: { name: namespace } });
  for (const item of ACCOUNT) {
    const group = item.apiVersion === "v1" ? core : `/apis/${item.apiVersion}/namespaces/${namespace}`;
    await cluster.call("POST", `${group}/${item.kind.toLowerCase()}s`, item.rules ? { ...item, rules } : item);
  }
  await awaitRight(namespace, { namespace, verb: "get", group: "apps", resource: "deployments" });
  const { token } = (await cluster.call("POST", `${core}/serviceaccounts/berth/token`, {})).status;

  const read = async (name: string) => (await ask(cluster, "GET", `${apps}/deployments/${name}`)).body;
  const settled = (name: string) =>
    until(`${name} to roll out`, async () => {
      const { metadata, spec, status } = await read(name);
      const counts = [status.replicas, status.updatedReplicas, status.availableReplicas];
      return status.observedGeneration === metadata.generation && counts.every((count) => count === spec.replicas);
    });
  await cluster.call("POST", `${apps}/deployments`, workload("api", "shop/api:1", { replicas: 2, ...apiSpec }));
  await cluster.call("POST", `${apps}/deployments`, workload("worker", "shop/worker:1"));
  await Promise.all(["api", "worker"].map(settled));

  const config = { kubernetes: { url: cluster.url, ca: cluster.ca, token } };
  return {
    ...{ namespace, core, apps, token, read, settled },
    app: new Deployment("KubernetesUpgrade", config, { namespace, watchSeconds: 0, timeoutSeconds: 300 }),
    requests: () => cluster.requestsFrom(namespace),
    isAtRest: async (name: string) => !(await read(name)).metadata.annotations["berth.release"].includes("unfinished"),
    setImage: (name: string, value: string) =>
      cluster.call("PATCH", `${apps}/deployments/${name}`, [
        { op: "replace", path: "/spec/template/spec/containers/0/image", value },
      ]),
    /** The images of all pods, ready or not. */
    running: async () =>
      (await cluster.call("GET", `${core}/pods`)).items
        .filter(({ metadata }) => !metadata.deletionTimestamp)
        .map(({ spec }) => spec.containers[0].image)
        .sort(),
  };
}

test("through the CLI, a release creates, upgrades, fails, holds, mends drift and removes, with just the Role", async () => {
  const { namespace, apps, app, token, running, read, setImage, settled, isAtRest, requests } = await shop();
  const project = new Project();
  project.env.KUBE_TOKEN = token;
  await project.succeeds("config", "set", "berth:kubernetes", JSON.stringify({ url: cluster.url, ca: cluster.ca }));
  const program = (deployments, finish = "auto") => {
    const mail = { image: "shop/mail:1", ports: [25], healthCheck: { port: 25 } };
    const args = { ...app.defaults, createMissing: true, finish, deployments: { ...deployments, mail } };
    return project.program(`new berth.KubernetesUpgrade("shop", ${js(args)});`);
  };
  const withMail = V2.toSpliced(2, 0, "shop/mail:1");

  expect(await program(versions(2)).succeeds("up", "--yes")).toMatch(/"shop\/api:1" => "shop\/api:2"[^]*creates mail/);
  expect([await running(), await isAtRest("api"), await isAtRest("mail")]).toEqual([withMail, true, true]);

  const before = (await read("worker")).spec;
  expect(await program(versions(3, "crash")).upFails()).toMatch(
    /worker: container worker: CrashLoopBackOff[^]*the log at \/containerLogs\/\w+\/worker-.*\/worker\?tailLines=20/,
  );
  expect([await running(), (await read("worker")).spec]).toEqual([withMail, before]);

  await program(versions(3), "hold").up();
  expect([project.resource("KubernetesUpgrade").outputs.phase, await running()]).toEqual([
    "held",
    ["shop/api:3", "shop/api:3", "shop/mail:1", "shop/worker:3"],
  ]);
  await program(versions(3), "rollback").up();
  expect([await running(), await isAtRest("api")]).toEqual([withMail, true]);

  await setImage("worker", "shop/worker:by-hand");
  await settled("worker");
  await cluster.call("DELETE", `${apps}/deployments/mail`);
  expect(await program(versions(2)).up("--refresh")).toContain("shop/worker:by-hand");
  await until("the deleted pod to go", async () => (await running()).length === withMail.length);
  expect(await running()).toEqual(withMail);
  await project.expectNoChanges();

  await project.destroy();
  expect([await running(), (await read("mail")).code]).toEqual([V2, 404]);

  expect(await app.upFails({ deployments: { wroker: {} } })).toContain(
    `is not in namespace ${namespace}. There are: worker, api.`,
  );
  const granted = RULES.flatMap(({ verbs, resources }) =>
    verbs.flatMap((verb) => resources.map((resource) => `${verb} ${resource}`)),
  );
  expect(requests().filter(({ status }) => status === 403)).toEqual([]);
  expect(new Set(requests().map(({ right }) => right))).toEqual(new Set(granted));
});

test("a run that lost the server in mid-release is rolled back by the next, secret and all", async () => {
  const { app, namespace, running, read, isAtRest, requests } = await shop();
  const args = (version, key) => ({
    deployments: { ...versions(version), api: { ...versions(version).api, environment: { KEY: secret(key) } } },
  });
  await app.up(args(1, "canary-1"));
  const [stored, before] = [structuredClone(app.stored), (await read("api")).spec];

  const binding = `/apis/${RBAC}/v1/namespaces/${namespace}/rolebindings/berth`;
  const { subjects } = await cluster.call("GET", binding);
  const failure = app.upFails({ ...args(2, "canary-2"), verify: [{ command: "sleep 600" }] });
  await until("version 2", async () => String(await running()) === String(V2));
  await cluster.call("PATCH", binding, { subjects: [] });
  expect(await failure).toContain("status 403");
  expect([await running(), JSON.stringify((await read("api")).metadata)]).toEqual([
    V2,
    expect.not.stringContaining("canary"),
  ]);

  // A run that is killed stores nothing, and the next one may not wait for a lock that this process holds.
  app.stored = stored;
  await cluster.call("PATCH", binding, { subjects });
  await awaitRight(namespace, { namespace, verb: "get", group: "apps", resource: "deployments" });
  const seen = requests().length;
  await app.up(args(1, "canary-1"));
  expect([await running(), (await read("api")).spec, await isAtRest("api")]).toEqual([V1, before, true]);
  expect(requests().slice(seen)).toContainEqual(expect.objectContaining({ right: "list replicasets", status: 200 }));
});

test("a crashing Deployment that is recreated takes its fix, and someone's stuck rollout is undone on request", async () => {
  const { app, running, setImage, read } = await shop({ apiSpec: { strategy: { type: "Recreate" } } });
  await setImage("api", "shop/api:crash");
  await setImage("worker", "shop/worker:unhealthy");
  await until("both to be stuck", async () => {
    const [api, worker] = [(await read("api")).status, (await read("worker")).status];
    return api.updatedReplicas === 2 && !api.availableReplicas && worker.replicas === 2;
  });
  const deployments = { ...API.deployments, worker: {} };
  expect(await app.upFails({ deployments })).toContain("worker has an unfinished upgrade that Berth did not start");
  await app.up({ deployments, pendingUpgrade: "rollback" });
  expect(await running()).toEqual(["shop/api:2", "shop/api:2", "shop/worker:1"]);
});

test("the name of a StatefulSet or a DaemonSet is refused, and no Deployment is made beside it", async () => {
  const { app, apps, requests } = await shop();
  await cluster.call("POST", `${apps}/statefulsets`, workload("db", "db:1"));
  await cluster.call("POST", `${apps}/daemonsets`, workload("agent", "agent:1"));
  for (const createMissing of [false, true]) {
    const message = await app.upFails({ createMissing, image: "a:2", deployments: { db: {}, agent: {} } });
    expect(message).toMatch(/db: is a StatefulSet, and only Deployments are supported.*\n.*agent: is a DaemonSet/);
    expect(message).not.toContain("createMissing");
  }
  expect(requests().filter(({ right }) => !right.startsWith("get"))).toEqual([]);
});

test("get and patch are enough to upgrade and roll back, and reading is enough to preview and refresh", async () => {
  const only = (verbs, rules) => rules.map((rule) => ({ ...rule, verbs: rule.verbs.filter((v) => verbs.includes(v)) }));
  const [least, reader] = await Promise.all([
    shop({ rules: only(["get", "patch"], RULES.slice(0, 1)) }),
    shop({ rules: only(["get", "list"], RULES) }),
  ]);
  expect(await least.app.upFails({ ...API, ...FAILING })).toContain("exit code 3");
  expect(await least.running()).toEqual(V1);
  await least.app.up({ deployments: versions(2) });
  expect(await least.running()).toEqual(V2);
  expect(await least.app.upFails({ deployments: { db: {} } })).toMatch(
    /db: is not in namespace \w+\. Only Deployments are supported\. To create it/,
  );

  await reader.app.up({ deployments: versions(1) });
  await reader.app.refresh();
  expect(await reader.app.preview({ deployments: versions(2, 1) })).toEqual(["deployments.api.image"]);
  expect(await reader.app.upFails(API)).toMatch(/Staging failed: .*cannot patch resource "deployments"/);
});

test("a namespace is created with the documented ClusterRole, and refused in staging without its last rule", async () => {
  const { app, namespace: name } = await shop();
  const args = { namespace: `${name}-new`, createMissing: true, deployments: { web: { image: "web:1" } } };
  const reading = { ...NAMESPACE_RULE, verbs: ["list"] };
  await cluster.call("POST", `/apis/${RBAC}/v1/clusterroles`, { metadata: { name }, rules: [...RULES, reading] });
  await cluster.call("POST", `/apis/${RBAC}/v1/clusterrolebindings`, {
    metadata: { name },
    roleRef: { apiGroup: RBAC, kind: "ClusterRole", name },
    subjects: [{ kind: "ServiceAccount", name: "berth", namespace: name }],
  });
  await awaitRight(name, { verb: "list", resource: "namespaces" });
  expect(await app.upFails(args)).toMatch(/Staging failed: .*cannot create resource "namespaces"/);

  await cluster.call("PATCH", `/apis/${RBAC}/v1/clusterroles/${name}`, { rules: [...RULES, NAMESPACE_RULE] });
  await awaitRight(name, { verb: "create", resource: "namespaces" });
  await app.up(args);
  const pods = async () => (await cluster.call("GET", `/api/v1/namespaces/${args.namespace}/pods`)).items;
  expect(await pods()).toHaveLength(1);
  await app.destroy();
  expect(await pods()).toEqual([]);
});

test("a quota that is used up is named in the status and the error, and the release goes on once there is room", async () => {
  const { app, core, apps, running } = await shop();
  const blockedBy = async (name, hard, args) => {
    await cluster.call("POST", `${core}/resourcequotas`, { metadata: { name }, spec: { hard } });
    await until("the quota", async () => (await cluster.call("GET", `${core}/resourcequotas/${name}`)).status.used);
    const ended = app.up(args).catch(({ message }) => message);
    await until("the reason", () => app.statuses.some((status) => status.includes(`exceeded quota: ${name}`)));
    return { ended };
  };
  const first = await blockedBy("few-sets", { "count/replicasets.apps": "2" }, { deployments: versions(2) });
  await cluster.call("DELETE", `${core}/resourcequotas/few-sets`);
  expect([await first.ended, await running()]).toEqual([undefined, V2]);

  const second = await blockedBy("few-pods", { pods: "3" }, { deployments: versions(3, 2) });
  await cluster.call("PATCH", `${apps}/deployments/api`, { spec: { progressDeadlineSeconds: 1 } });
  expect([await second.ended, await running()]).toEqual([
    expect.stringMatching(/progressDeadlineSeconds: 0 of 2 pods are new.*exceeded quota: few-pods, requested: pods=1/),
    V2,
  ]);
});

test("what a webhook rewrites is no diff, and does not hide drift or get in a rollback's way", async () => {
  const { app, namespace, apps, running, setImage, settled, isAtRest, read } = await shop();
  const mirrored = (images) => images.map((image) => `mirror/${image}`);
  const { url } = await startServer(async (request, response) => {
    const { apiVersion, kind, request: review } = await json(request);
    const { containers } = review.object.spec.template.spec;
    for (const container of containers) {
      container.image = container.image.replace(/^(mirror\/)?/, "mirror/");
      for (const variable of container.env ?? []) variable.value = variable.value.toUpperCase();
    }
    const patch = btoa(JSON.stringify([{ op: "replace", path: "/spec/template/spec/containers", value: containers }]));
    const verdict = { uid: review.uid, allowed: true, patchType: "JSONPatch", patch };
    response.setHeader("Content-Type", "application/json").end(JSON.stringify({ apiVersion, kind, response: verdict }));
  }, cluster.tls);
  const webhook = {
    name: "mirror.example.com",
    clientConfig: { url, caBundle: btoa(cluster.ca) },
    namespaceSelector: { matchLabels: { "kubernetes.io/metadata.name": namespace } },
    rules: [{ apiGroups: ["apps"], apiVersions: ["v1"], resources: ["deployments"], operations: ["CREATE", "UPDATE"] }],
    admissionReviewVersions: ["v1"],
    sideEffects: "None",
    timeoutSeconds: 30,
  };
  const webhooks = "/apis/admissionregistration.k8s.io/v1/mutatingwebhookconfigurations";
  await cluster.call("POST", webhooks, { metadata: { name: namespace }, webhooks: [webhook] });
  await until("the webhook", async () =>
    JSON.stringify(await cluster.call("POST", `${apps}/deployments?dryRun=All`, workload("a", "a:1"))).includes(
      "mirror",
    ),
  );

  // The pods from before the webhook cannot come back as they were.
  expect(await app.upFails({ ...API, ...FAILING })).toContain("exit code 3");
  expect([await running(), await isAtRest("api")]).toEqual([[...mirrored(V1.slice(0, 2)), V1[2]], true]);

  const args = (version, mode, finish = "auto") => ({
    createMissing: true,
    finish,
    deployments: {
      api: { ...versions(version).api, environment: { MODE: mode } },
      mail: { image: "shop/mail:1", sidekicks: { log: { image: "shop/log:1" } } },
      worker: { image: "shop/worker:1", labels: { tier: "back" } },
    },
  });
  const wanted = mirrored(["shop/api:2", "shop/api:2", "shop/mail:1", "shop/worker:1"]);
  await app.up(args(2, "fast"));
  expect([await running(), await app.preview(args(2, "fast"))]).toEqual([wanted, []]);
  await app.up(args(2, "slow"));
  await app.up(args(3, "slow", "hold"));
  expect(await app.preview(args(3, "slow", "hold"))).toEqual([]);
  await app.up(args(3, "slow", "rollback"));
  await app.up(args(2, "slow"));
  await app.refresh();
  expect([await running(), await app.preview(args(2, "slow"))]).toEqual([wanted, []]);

  await setImage("api", "shop/api:by-hand");
  await settled("api");
  expect(await app.preview(args(2, "slow"))).toEqual(["deployments.api.image"]);
  expect(app.output).toContain('"mirror/shop/api:by-hand" => "shop/api:2"');
  await app.up(args(2, secret("canary")));
  expect([await running(), JSON.stringify((await read("api")).metadata)]).toEqual([
    wanted,
    expect.not.stringMatching(/canary/i),
  ]);
});

test("the simulator answers as the real server does", async () => {
  const namespace = uniqueName();
  const path = `/apis/apps/v1/namespaces/${namespace}/deployments`;
  const container = "/spec/template/spec/containers/0";
  const rehearse = (at, value, op = "add") => ["PATCH", `${path}/web?dryRun=All`, [{ op, path: at, value }]];
  const web = workload(
    "web",
    "web:1",
    {},
    { ports: [{ containerPort: 80 }], readinessProbe: { httpGet: { port: 80 } } },
  );
  const requests = {
    "a missing namespace": ["POST", path, web],
    "a rehearsed namespace": ["POST", "/api/v1/namespaces?dryRun=All", { metadata: { name: namespace } }],
    "a namespace": ["POST", "/api/v1/namespaces", { metadata: { name: namespace } }],
    "a missing Deployment": ["GET", `${path}/web`],
    "a missing StatefulSet": ["GET", `${path.replace("deployments", "statefulsets")}/web`],
    "a missing DaemonSet": ["GET", `${path.replace("deployments", "daemonsets")}/web`],
    "a creation": ["POST", path, web],
    "a second creation": ["POST", path, web],
    "a stale version": rehearse("/metadata/resourceVersion", "1", "replace"),
    "a missing path": rehearse(`${container}/env/0/value`, "1", "replace"),
    "an annotation": rehearse("/metadata/annotations", { a: "b" }),
    "an empty value": rehearse(`${container}/env`, [{ name: "A", value: "" }]),
    "an empty list": rehearse(`${container}/env`, []),
    "an unusual variable": rehearse(`${container}/env`, [{ name: "1 a:b", value: "1" }]),
    "a variable that is not ASCII": rehearse(`${container}/env`, [{ name: "é", value: "1" }]),
    "a number for a text": rehearse(`${container}/env`, [{ name: "A", value: 1 }]),
    "a host port twice": rehearse(
      `${container}/ports`,
      [80, 81].map((containerPort) => ({ containerPort, hostPort: 80 })),
    ),
    "a probe with zeros": rehearse(`${container}/readinessProbe`, { tcpSocket: { port: 80 }, initialDelaySeconds: 0 }),
    "a probe with no handler": rehearse(`${container}/readinessProbe`, { periodSeconds: 1 }),
    "a sidekick": rehearse("/spec/template/spec/containers/1", { name: "log", image: "log" }),
    "a label off the selector": rehearse("/spec/template/metadata/labels/app", "other"),
    "a label with a space": rehearse("/spec/template/metadata/labels/tier", "a b"),
    "another's removal": ["DELETE", `${path}/web`, { preconditions: { uid: "other" } }],
    "a removal": ["DELETE", `${path}/web`, { propagationPolicy: "Foreground" }],
  };
  const answersOf = async (server) => {
    const answers = {};
    for (const [name, request] of Object.entries(requests)) {
      const { status, body } = await ask(server, ...request);
      const { generation, finalizers } = body.metadata;
      const fields = body.details?.causes?.map(({ field }) => field);
      const made = body.kind === "Deployment" && { generation, finalizers, spec: body.spec };
      answers[name] = { status, reason: body.reason, fields, ...made };
    }
    return answers;
  };
  expect(await answersOf(await startKubernetes())).toEqual(await answersOf(cluster));
});
