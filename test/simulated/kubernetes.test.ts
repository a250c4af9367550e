// Rancher 2 and Kubernetes in particular.
import { secret } from "../support/deployment";
import { certificate } from "../support/servers";
import { FAILING, onKubernetes, V1, V2, versions } from "./support";

const API = { deployments: { api: versions(2).api } };
const setImage = (server, image) =>
  server.edit("shop/api", (deployment) => void (deployment.spec.template.spec.containers[0].image = image));

test("Rancher's cluster is found by name, past the first page", async () => {
  const { server, app, running } = await onKubernetes({ largestPage: 1 });
  const clusterId = ["one", "two", "production"].map((name) => server.addCluster(name)).at(-1);
  server.addDeployment("shop/api", { image: "shop/api:1", clusterId });
  app.config = { rancher: { url: `${server.url}/v3`, token: server.rancherToken } };
  expect(await app.upFails(API)).toContain("cluster: is missing");
  expect(await app.upFails({ ...API, cluster: "prodution" })).toMatch(/cluster: .*There are: production,/);
  await app.up({ ...API, cluster: "production" });
  expect([server.running("shop/api", clusterId), running()]).toEqual([["shop/api:2"], V1]);
  expect(await app.preview({ ...API, cluster: clusterId })).toEqual([]);
  server.addCluster("production");
  expect(await app.upFails({ ...API, cluster: "production" })).toContain("is ambiguous");
});

test("a token that is scoped to a cluster works with the id, and is told so with a name", async () => {
  const { server, app, running } = await onKubernetes();
  app.config = { rancher: { url: server.url, cluster: "main" } };
  process.env.RANCHER_TOKEN = server.scopedToken();
  expect(await app.upFails(API)).toContain("scoped to one cluster cannot look up names: give the id");
  await app.up({ deployments: versions(2), cluster: "c-abc12" });
  expect(running()).toEqual(V2);
});

test("a plain endpoint takes a private CA and a client certificate", async () => {
  const [own, client] = [certificate(), certificate()];
  const { server, app, running } = await onKubernetes({ tls: { ...own, ca: client.cert } });
  app.config = { kubernetes: { url: server.url, ca: own.file, clientCertificate: client.file, clientKey: client.key } };
  await app.up({ deployments: versions(2) });
  expect(running()).toEqual(V2);
});

test("a token that may only get and patch Deployments is enough", async () => {
  const { server, app, running } = await onKubernetes();
  server.forbid(({ name }) => name === undefined);
  await app.upFails({ deployments: versions(2), ...FAILING });
  await app.up({ deployments: versions(2) });
  expect(running()).toEqual(V2);
});

test("the patch holds only what changes, and a rollback restores the template whole", async () => {
  const { server, app } = await onKubernetes();
  const before = server.deployment("shop/api");
  await app.upFails({ ...API, ...FAILING });
  expect(server.writes[0].body.map(({ op, path }) => `${op} ${path}`)).toEqual([
    "replace /metadata/resourceVersion",
    "add /metadata/annotations/berth.release",
    "replace /spec/template/spec/containers/0/image",
  ]);
  const after = server.deployment("shop/api");
  expect([after.spec, after.metadata.annotations["berth.release"]]).toEqual([
    before.spec,
    expect.not.stringContaining("saved"),
  ]);
});

test("settings made elsewhere survive, even one made between the read and the patch", async () => {
  const { server, app } = await onKubernetes();
  const reference = { name: "TOKEN", valueFrom: { secretKeyRef: { name: "s", key: "k" } } };
  const main = {
    name: "main",
    image: "web:1",
    env: [{ name: "A", value: "old" }, reference, { name: "B", value: "$(A)" }],
    ports: [{ name: "http", containerPort: 80 }],
    readinessProbe: { httpGet: { port: "http", path: "/", scheme: "HTTPS" } },
  };
  server.addDeployment("shop/web", { containers: [{ name: "proxy", image: "proxy:1" }, main] });
  const web = {
    environment: { A: "new", TEXT: "$(A) $$ $x", EMPTY: "" },
    ports: ["8080:80", "80/udp"],
    healthCheck: { path: "/health", initialDelaySeconds: 0 },
    sidekicks: { proxy: { image: "proxy:2" } },
  };
  expect(await app.upFails({ deployments: { web } })).toContain(
    "web.container: is missing, and there are several. Choose from: proxy, main.",
  );
  const prepend = (deployment) => deployment.spec.template.spec.containers[1].env.unshift({ name: "LATE", value: "1" });
  const isPatch = ({ method, path }) => method === "PATCH" && !path.includes("dryRun");
  server.inject({ when: isPatch, effect: { before: () => server.edit("shop/web", prepend) } });
  const args = { deployments: { web: { ...web, container: "main" } } };
  await app.up(args);
  expect(server.deployment("shop/web").spec.template.spec.containers).toMatchObject([
    { image: "proxy:2" },
    {
      image: "web:1",
      env: [
        { name: "LATE" },
        { value: "new" },
        reference,
        { value: "$(A)" },
        { value: "$$(A) $$$ $x" },
        { name: "EMPTY" },
      ],
      ports: [
        { name: "http", containerPort: 80, hostPort: 8080, protocol: "TCP" },
        { containerPort: 80, protocol: "UDP" },
      ],
      readinessProbe: { httpGet: { port: "http", path: "/health", scheme: "HTTPS" } },
    },
  ]);
  expect(await app.preview(args)).toEqual([]);
});

test("a patch whose path has gone since the read is made anew", async () => {
  const { server, app } = await onKubernetes();
  await app.up({ deployments: { api: { environment: { A: 1 } } } });
  const dropEnv = () => server.edit("shop/api", (deployment) => delete deployment.spec.template.spec.containers[0].env);
  server.inject({ when: ({ method }) => method === "PATCH", effect: { before: dropEnv } });
  await app.up({ deployments: { api: { environment: { A: 2 } } }, pendingUpgrade: "finish" });
  expect(server.deployment("shop/api").spec.template.spec.containers[0].env).toEqual([{ name: "A", value: "2" }]);
});

test("what the server would refuse fails in staging, before any Deployment is touched", async () => {
  const { server, app } = await onKubernetes();
  const deployments = { ...versions(2), worker: { labels: { app: "other" } } };
  expect(await app.upFails({ deployments })).toMatch(/Staging failed: worker: .*status 422.*selector/);
  server.edit("shop/api", (deployment) => void (deployment.spec.paused = true));
  expect(await app.upFails(API)).toContain("deployments.api: is paused");
  expect(await app.upFails({ ...API, namespace: "shpo" })).toMatch(
    /namespace: "shpo" is not in the cluster. There are: shop, default/,
  );
  expect(server.writes).toEqual([]);
});

test("a crash, or the Deployment's own deadline, ends the wait, and the pod's log is shown", async () => {
  const { server, app, running } = await onKubernetes();
  const crash = await app.upFails({ deployments: { api: { image: "shop/api:crash" } }, timeoutSeconds: 3600 });
  expect(crash).toMatch(
    /api: container api: CrashLoopBackOff[^]*Last log lines of api-.*\s.*shop\/api:crash[^]*rollback succeeded/,
  );
  server.edit("shop/api", (deployment) => void (deployment.spec.progressDeadlineSeconds = 1));
  const stuck = await app.upFails({ deployments: { api: { image: "shop/api:unhealthy" } }, timeoutSeconds: 3600 });
  expect([stuck, running()]).toEqual([
    expect.stringMatching(/passed its progressDeadlineSeconds[^]*rollback succeeded/),
    V1,
  ]);
});

test("a stuck rollout of someone else's is refused, or undone first", async () => {
  const { server, app, running } = await onKubernetes();
  setImage(server, "shop/api:unhealthy");
  await server.settled();
  expect(await app.upFails(API)).toContain("api has an unfinished upgrade that Berth did not start");
  await app.upFails({ ...API, pendingUpgrade: "rollback", ...FAILING });
  expect([running(), server.deployment("shop/api").spec.template.metadata.labels]).toEqual([V1, { app: "api" }]);
});

test("someone's change on top of ours fails the release, and is left alone then and later", async () => {
  const { server, app } = await onKubernetes();
  server.inject({
    when: () => server.writes.length === 1 && server.writes[0].status === 200,
    effect: { before: () => setImage(server, "shop/api:hotfix") },
  });
  expect(await app.upFails(API)).toMatch(/someone else has upgraded it[^]*left as it is/);
  await server.settled();
  await app.up({ deployments: { api: {} } });
  expect(server.running("shop/api")).toEqual(["shop/api:hotfix", "shop/api:hotfix"]);
});

test("a hold that someone has built on is not rolled back over their change", async () => {
  const { server, app } = await onKubernetes();
  await app.up({ ...API, finish: "hold" });
  setImage(server, "shop/api:hotfix");
  await server.settled();
  await app.up({ ...API, finish: "rollback" });
  expect([app.output, server.running("shop/api")[0]]).toEqual([
    expect.stringContaining("No upgrade is held"),
    "shop/api:hotfix",
  ]);
});

test("the annotation holds no secret, yet a later run rolls one back", async () => {
  const { server, app } = await onKubernetes();
  const template = () => server.deployment("shop/api").spec.template;
  server.edit(
    "shop/api",
    ({ spec }) => void (spec.template.spec.containers[0].env = [{ name: "THEIRS", value: "canary" }]),
  );
  await server.settled();
  const withKey = (key, finish) => ({ deployments: { api: { environment: { KEY: secret(key) } } }, finish });
  await app.up(withKey("canary-$$1", "auto"));
  const before = template();
  await app.up(withKey("canary-2", "hold"));
  expect(JSON.stringify(server.deployment("shop/api").metadata)).not.toContain("canary");
  await app.up(withKey("canary-2", "rollback"));
  expect(template()).toEqual(before);
});

test("a host port goes when the program names none, and a reference in a dropped variable's place stays", async () => {
  const { server, app } = await onKubernetes();
  const reference = { name: "KEY", valueFrom: { secretKeyRef: { name: "s", key: "k" } } };
  await app.up({ deployments: { api: { ports: ["8080:80"], environment: { KEY: "1" }, healthCheck: { port: 80 } } } });
  server.edit("shop/api", ({ spec }) => void (spec.template.spec.containers[0].env = [reference]));
  await server.settled();
  await app.up({ deployments: { api: { ports: [80], healthCheck: { periodSeconds: 2 } } } });
  const { ports, env, readinessProbe } = server.deployment("shop/api").spec.template.spec.containers[0];
  expect([ports, env, readinessProbe.tcpSocket]).toEqual([
    [{ containerPort: 80, protocol: "TCP" }],
    [reference],
    { port: 80 },
  ]);
});

test("a container that an earlier program named is not the primary for good", async () => {
  const { server, app } = await onKubernetes();
  server.addDeployment("shop/web", { containers: ["web", "proxy"].map((name) => ({ name, image: `${name}:1` })) });
  await app.up({ deployments: { web: { container: "proxy", image: "proxy:2" } } });
  await app.up({ deployments: { web: { image: "web:2" } } });
  expect(server.deployment("shop/web").spec.template.spec.containers).toMatchObject([
    { image: "web:2" },
    { image: "proxy:2" },
  ]);
});

test("a cluster in the config comes before a CI system's own variables", async () => {
  const [{ server, app, running }, ci] = [await onKubernetes(), await onKubernetes()];
  Object.assign(process.env, { KUBE_URL: ci.server.url, KUBE_TOKEN: ci.server.token });
  app.config = { rancher: { url: `${server.url}/k8s/clusters/c-abc12`, token: server.scopedToken() } };
  await app.up({ deployments: versions(2) });
  expect([running(), ci.server.requests]).toEqual([V2, []]);
});

test("a created namespace outlives its Deployments", async () => {
  const { server, app } = await onKubernetes();
  await app.up({
    namespace: "blog",
    createMissing: true,
    deployments: { web: { image: "web:1", healthCheck: { port: 80 } } },
  });
  expect(server.running("blog/web")).toEqual(["web:1"]);
  await app.destroy();
  expect([server.deployment("blog/web"), server.namespace("blog")?.metadata.name]).toEqual([undefined, "blog"]);
});
