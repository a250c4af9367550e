// The real SDKs of @pulumi/random, @pulumi/command and @pulumi/docker, under mocks.
import { readFileSync } from "node:fs";
import { join } from "node:path";
import * as docker from "@pulumi/docker";
import * as pulumi from "@pulumi/pulumi";
import ts from "typescript";
import * as berth from "../../components";
import { ROOT } from "../support/folder";

jest.mock("pulumi-berth", () => jest.requireActual("../../components"), { virtual: true });

const DIGEST = `redis@sha256:${"a".repeat(64)}`;
const DECLARATIONS = {
  "random:index/randomPassword:RandomPassword": ["random/randomPassword", "RandomPasswordArgs"],
  "command:local:Command": ["command/local/command", "CommandArgs"],
  "command:remote:Command": ["command/remote/command", "CommandArgs"],
  "docker:index/network:Network": ["docker/network", "NetworkArgs"],
  "docker:index/volume:Volume": ["docker/volume", "VolumeArgs"],
  "pulumi:providers:docker": ["docker/provider", "ProviderArgs"],
};

/** Each SDK is generated from its provider's schema, and declares its inputs. */
function assertFitsSchema({ type, inputs }) {
  if (!(type in DECLARATIONS)) return;
  const [file, name] = DECLARATIONS[type];
  const source = ts.createSourceFile(
    "a.d.ts",
    readFileSync(join(ROOT, `node_modules/@pulumi/${file}.d.ts`), "utf8"),
    ts.ScriptTarget.Latest,
  );
  const { members } = source.statements.find((statement) => statement.name?.text === name);
  expect(members.map((member) => member.name.text)).toEqual(expect.arrayContaining(Object.keys(inputs)));
  expect(Object.keys(inputs)).toEqual(
    expect.arrayContaining(members.filter((member) => !member.questionToken).map((member) => member.name.text)),
  );
}

/** Gives the resources that a program registers, by `Type name`, with secrets marked. */
async function registered(program, config = {}, outputs = {}) {
  const made = [];
  const newResource = (resource) => {
    made.push(resource);
    const state = {
      ...resource.inputs,
      result: `made-${resource.name}`,
      repoDigest: DIGEST,
      ref: "app:1",
      endpoints: [],
      finishedRevision: 3,
      ...outputs,
    };
    return { id: resource.name, state };
  };
  const call = jest.fn(() => ({}));
  await pulumi.runtime.setMocks({ newResource, call }, "shop", "accept");
  pulumi.runtime.setAllConfig(config);
  await Promise.resolve()
    .then(program)
    .finally(() => pulumi.runtime.waitForRPCs());
  made.forEach(assertFitsSchema);
  expect(call).not.toHaveBeenCalled();
  // Mocks get a secret marked on the whole argument that it is in.
  const shown = (inputs) => ({
    ...JSON.parse(JSON.stringify(inputs), (_, value) => pulumi.runtime.unwrapRpcSecret(value)),
    $secret: Object.keys(inputs).filter((key) => pulumi.runtime.isRpcSecret(inputs[key])),
  });
  return Object.fromEntries(
    made.map(({ type, name, inputs, provider }) => [
      `${type.replace(/^.*:/, "")} ${name}`,
      { ...shown(inputs), $type: type, $provider: provider },
    ]),
  );
}

test("a command on the host needs one host", async () => {
  const stack = (hosts) => () =>
    new berth.ComposeStack("app", { hosts, afterFinish: [{ command: "true", on: "host" }] });
  await expect(registered(stack([{ ssh: "web1" }]))).rejects.toThrow("afterFinish[0].host: is missing");
  expect(await registered(stack(undefined))).toHaveProperty(["AfterFinish app"]);
});

test("the example joins two stacks by a network, a volume, a pinned image and a password", async () => {
  const made = await registered(() => import("../../examples/shared-services"), { "shop:host": "deploy@web1" });
  expect(made["docker backend"]).toMatchObject({ host: "ssh://deploy@web1" });
  expect(made["Network backend"]).toMatchObject({
    name: "shop-accept-backend",
    internal: true,
    $provider: expect.stringContaining("docker::backend"),
  });
  expect(made["RandomPassword store-ComposeStack-REDIS_PASSWORD"]).toMatchObject({
    length: 32,
    special: false,
    keepers: { rotation: "1" },
  });
  const password = "made-store-ComposeStack-REDIS_PASSWORD";
  expect(made["ComposeStack store"]).toMatchObject({
    env: { REDIS_PASSWORD: password },
    $secret: ["env"],
    images: { redis: DIGEST },
    networks: { backend: { name: "shop-accept-backend", external: true } },
    volumes: { snapshots: { name: "shop-accept-snapshots", external: true } },
  });
  expect(made["ComposeStack monitor"].services.monitor).toMatchObject({
    image: DIGEST,
    environment: { REDISCLI_AUTH: password },
  });
  expect(made["Command store-1"]).toMatchObject({
    triggers: ["3", "store"],
    create: "ssh '-o' 'BatchMode=yes' '--' 'deploy@web1' 'sh -s'",
  });
});

/** Gives what `registered` does, and the options of Docker's resources. */
async function sharedNetwork(args) {
  const options = {};
  const note = ({ type, opts }) => void (options[type.replace(/^.*:/, "")] = opts);
  const made = await registered(() => new berth.SharedNetwork("front", args, { transformations: [note] }));
  return { made, options };
}

test("a host comes before DOCKER_CONTEXT, and a stored provider changes only where that is set", async () => {
  const environment = jest.replaceProperty(process, "env", {});
  const plain = await sharedNetwork({ host: { ssh: "web1" } });
  environment.replaceValue({ DOCKER_CONTEXT: "other" });
  const [remote, local] = [await sharedNetwork({ host: { ssh: "web1" } }), await sharedNetwork({ host: {} })];
  environment.restore();
  for (const { made } of [plain, remote]) {
    expect(made["docker front"]).toMatchObject({ host: "ssh://web1", context: "", certPath: "" });
  }
  expect([plain, remote].map(({ options }) => options.docker.ignoreChanges.includes("context"))).toEqual([true, false]);
  expect(local.made["docker front"]).not.toHaveProperty("context");
});

test("a network is replaced for the program's subnet and options, and not for what Docker adds to them", async () => {
  const overlay = { driver: "overlay", attachable: true, subnet: "10.5.0.0/24" };
  const triggers = [];
  for (const change of [
    {},
    { subnet: pulumi.output(overlay.subnet) },
    { subnet: undefined },
    { driverOptions: { a: "1" } },
  ]) {
    const { made, options } = await sharedNetwork({ ...overlay, ...change });
    expect(made["Network front"]).toMatchObject({ driver: "overlay", attachable: true });
    expect(options.Network.ignoreChanges).toEqual(["name", "ipamConfigs", "options"]);
    triggers.push(await options.Network.replacementTrigger.promise());
  }
  expect(triggers.map((trigger) => triggers.indexOf(trigger))).toEqual([0, 0, 2, 3]);
});

test("the sample shop turns all three on by config", async () => {
  const config = {
    "shop:port": "80",
    "shop:generatePassword": "true",
    "shop:sharedNetwork": "true",
    "shop:announce": "echo hello",
  };
  const made = await registered(() => import("../../stacks"), config);
  expect(made["ComposeStack shop"]).toMatchObject({
    env: { PORT: "80", REDIS_PASSWORD: expect.stringMatching(/^made/) },
    networks: { front: { external: true } },
  });
  expect(made["Command shop-0"].stdin).toContain("eval 'echo hello'");
});

test("a Release gives its passwords to the members that have an env, and commands can use a remote connection", async () => {
  const members = {
    db: pulumi.output({ container: { image: "db:1", env: { A: "1" } } }),
    web: { compose: {}, after: ["db"] },
    api: { rancher: {} },
  };
  const afterFinish = [{ command: "true", connection: { host: "web1" }, env: { TOKEN: pulumi.secret("it's") } }];
  const made = await registered(
    () => new berth.Release("all", { members, generate: ["PW"], afterFinish }),
    {},
    { finishedRevisions: { web: 2, db: 1 } },
  );
  expect(made["Release all"].members.web).toEqual({
    compose: { env: { PW: "made-all-Release-PW" } },
    after: ["db"],
  });
  expect(made["Release all"].members.api).toEqual({ rancher: {} });
  expect(made["Release all"].members.db.container.env).toEqual({ A: "1", PW: "made-all-Release-PW" });
  expect(made["Command all-0"]).toMatchObject({
    $type: "command:remote:Command",
    triggers: ["db=1 web=2", "all"],
    logging: "none",
    $secret: ["connection", "stdin"],
    stdin: expect.stringMatching(/^export 'TOKEN=it'\\''s'/),
  });
});

test("Docker's images stand wherever ours do, and an explicit provider has the stack's rules", async () => {
  const made = await registered(
    () => {
      const image = new docker.Image("built", { imageName: "redis" });
      new berth.Image("typed", { repository: "a", dockerfile: berth.from(image) });
      new berth.Image("named", { repository: "a", context: ".", contexts: { base: image } });
      new berth.SystemdContainer("cache", { image }, { provider: new berth.Provider("own", { keepRevisions: 1 }) });
    },
    { "berth:allowedBranches": '["main"]', "berth:keepRevisions": "5" },
  );
  expect([made["Image typed"].dockerfile, made["Image named"].contexts, made["SystemdContainer cache"].image]).toEqual([
    [{ from: { image: DIGEST } }],
    { base: `docker-image://${DIGEST}` },
    DIGEST,
  ]);
  expect(made["berth own"]).toMatchObject({ allowedBranches: '["main"]', keepRevisions: 1 });
});

test.each([
  [() => new berth.ComposeStack("a", { generate: ["A"], env: { A: "1" } }), "generate: A is in env too"],
  [() => new berth.ComposeStack("b", { generate: ["not a name"] }), "generate[0]: is not a variable name"],
  [
    () => new berth.Release("c", { members: {}, afterFinish: [{ command: "a", on: "host" }] }),
    "afterFinish[0].host: is missing",
  ],
  [
    () => new berth.ComposeStack("d", { afterFinish: [{ command: "a", on: "remote" }] }),
    "afterFinish[0].on: is neither",
  ],
  [() => new berth.SharedVolume("e", { hots: {} }), "hots is not a known property"],
])("mistake %# is refused by name", async (program, message) => {
  await expect(registered(program)).rejects.toThrow(message);
});
