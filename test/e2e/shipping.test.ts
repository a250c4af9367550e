// Images on their way between hosts, of one image store or of both.
import { runStep } from "../../provider/common/step";
import { HostPool } from "../../provider/host/pool";
import { shipImage } from "../../provider/image";
import { sharedLayers } from "../../provider/image/ship";
import { hostSpec, isNewest, on } from "../support/hosts";
import { CLASSIC, CONTAINERD, imageWith, tagsOf } from "../support/images";
import { Relay } from "../support/relay";
import { swarmOf } from "../support/swarm";
import { deployment, uniqueName } from "../support/units";

const BASE_BYTES = 3_000_000;
const FEW_BYTES = 50_000;
const [MANAGER, WORKER] = ["host34", "host35"].sort((a, b) => Number(isNewest(a)) - Number(isNewest(b)));
const swarm = swarmOf(MANAGER, WORKER);
/** A second host of each kind. */
const [OTHER_CLASSIC, OTHER_CONTAINERD] = [MANAGER, WORKER];

const build = (host: string, image: string, base: string, script: string) =>
  on(host, `docker build -q --network=none -t ${image} -`, `FROM ${base}\nRUN ${script}`);
const buildBase = (host: string, image: string) =>
  build(host, image, "busybox:1.37", `: ${image}; head -c ${BASE_BYTES} /dev/urandom >/base`);
const contentOf = (host: string, image: string) =>
  on(host, `docker run --rm --network=none ${image} sha256sum /base /top`);
const idOf = (host: string, image: string) => on(host, `docker image inspect -f '{{.Id}}' ${image}`);

/** Gives the bytes that went to `to`, SSH's own among them. */
async function ship(image: string, from: string, to: string) {
  const [relay, hosts] = [await new Relay(to).listen(), new HostPool("/")];
  try {
    await runStep({ report: { status() {}, info() {}, warn() {} } }, { seconds: 300 }, (step) =>
      shipImage(image, hosts.get(hostSpec(`deploy@${from}`)), hosts.get(relay.spec("deploy")), step),
    );
    return relay.bytesSent;
  } finally {
    hosts.close();
    relay.close();
  }
}

/** A push reads every blob, and the registry checks each against the manifest. */
async function expectWhole(image: string, from: string, to: string) {
  expect(await contentOf(to, image)).toBe(await contentOf(from, image));
  await on(to, `docker tag ${image} localhost:5000/${image}; docker push -q localhost:5000/${image}`);
}

test("a layer is spared only below all that differ, and not if it is needed again above them", () => {
  expect(sharedLayers(["a", "b", "c"], [["a"], ["a", "b", "x"], ["x", "b", "c"]])).toEqual(["a", "b"]);
  expect(sharedLayers(["a", "b", "c", "a"], [["a", "b"]])).toEqual(["b"]);
  expect([sharedLayers(["a"], [["a", "b"]]), sharedLayers(["a"], [])]).toEqual([["a"], []]);
});

test.each([
  ["classic", "classic", CLASSIC, OTHER_CLASSIC],
  ["classic", "containerd", CLASSIC, CONTAINERD],
  ["containerd", "classic", CONTAINERD, CLASSIC],
  ["containerd", "containerd", CONTAINERD, OTHER_CONTAINERD],
])("from the %s store to the %s store, an image is sent without the base that is there", async (a, b, from, to) => {
  const name = uniqueName();
  await buildBase(from, `${name}:1`);
  await build(from, `${name}:2`, `${name}:1`, "echo top >/top");
  expect(await ship(`${name}:1`, from, to)).toBeGreaterThan(BASE_BYTES);
  expect(await ship(`${name}:2`, from, to)).toBeLessThan(FEW_BYTES);
  await on(to, `docker image rm ${name}:1`);
  await expectWhole(`${name}:2`, from, to);
  if (a === "classic") expect((await idOf(to, `${name}:2`)) === (await idOf(from, `${name}:2`))).toBe(a === b);
});

test("the containerd store is spared a layer that it has in another compression, but not one whose blob it lacks", async () => {
  const name = uniqueName();
  // BuildKit compresses a layer, and the classic store saves it plain.
  await buildBase(CONTAINERD, `${name}:1`);
  await ship(`${name}:1`, CONTAINERD, CLASSIC);
  await build(CLASSIC, `${name}:2`, `${name}:1`, "echo 2 >/top");
  expect(await ship(`${name}:2`, CLASSIC, CONTAINERD)).toBeLessThan(FEW_BYTES);
  await expectWhole(`${name}:2`, CLASSIC, CONTAINERD);

  const lacking = await on(CLASSIC, `docker image inspect -f '{{index .RootFS.Layers 1}}' ${name}:1`);
  const archive = `docker save ${name}:1 | tar --delete blobs/${lacking.replace(":", "/")} | base64`;
  await on(OTHER_CONTAINERD, "base64 -d | docker load", await on(CLASSIC, archive));
  expect(await ship(`${name}:2`, CLASSIC, OTHER_CONTAINERD)).toBeGreaterThan(BASE_BYTES);
  await expectWhole(`${name}:2`, CLASSIC, OTHER_CONTAINERD);

  await build(CONTAINERD, `${name}:3`, `${name}:1`, "echo 3 >/top");
  expect(await ship(`${name}:3`, CONTAINERD, OTHER_CONTAINERD)).toBeLessThan(FEW_BYTES);
  await expectWhole(`${name}:3`, CONTAINERD, OTHER_CONTAINERD);
});

describe("a swarm whose nodes have different stores", () => {
  /** Runs an image that no registry has on both nodes. */
  async function deployed(manager: string, node: string) {
    const name = uniqueName();
    const nodes = [hostSpec(`deploy@${node}`)];
    const app = deployment("SwarmStack", `deploy@${manager}`, { projectName: name, watchSeconds: 0, nodes });
    const at = (tag: string) => ({ services: { app: swarm.idle({ image: `${name}:${tag}` }, { mode: "global" }) } });
    const words = () =>
      Promise.all(swarm.hosts.map((host) => on(host, `docker exec $(docker ps -qf name=${name}_) cat /word`)));
    await on(manager, imageWith(`${name}:1`, "1"));
    await app.up(at("1"));
    expect(await words()).toEqual(["1", "1"]);
    return { name, app, at, words };
  }

  test("is sent an image from the classic store, but not one for another processor", async () => {
    const { name, app, at } = await deployed(MANAGER, WORKER);
    await on(MANAGER, imageWith(`${name}:arm`, "arm", "linux/arm64"));
    expect(await app.upFails(at("arm"))).toContain(`${WORKER} cannot get ${name}:arm`);
    expect(app.output).toContain(`is linux/amd64, and is not sent ${name}:arm, which is for linux/arm64`);
    await app.destroy();
    expect(await tagsOf(WORKER, `'berth-keep:${name}*'`)).toEqual([]);
  });

  test("is sent one from the containerd store, and rolls back to it when its tag is gone", async () => {
    await swarm.docker(`node promote ${WORKER}`);
    const { name, app, at, words } = await deployed(WORKER, MANAGER);
    await on(WORKER, `${imageWith(`${name}:2`, "2")}; docker image rm ${name}:1`);
    await app.upFails({ ...at("2"), verify: [{ command: "false" }] });
    expect(await words()).toEqual(["1", "1"]);
  });
});
