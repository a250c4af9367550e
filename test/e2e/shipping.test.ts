import { randomBytes } from "node:crypto";
import { runStep } from "../../provider/common/step";
import { HostPool } from "../../provider/host/pool";
import { shipImage } from "../../provider/image";
import { sharedLayers } from "../../provider/image/ship";
import { hostSpec, on } from "../support/hosts";
import { Relay } from "../support/relay";

test("a layer is spared only below all that differ, and not if it is needed again above them", () => {
  expect(sharedLayers(["a", "b", "c"], [["a"], ["a", "b", "x"], ["x", "b", "c"]])).toEqual(["a", "b"]);
  expect(sharedLayers(["a", "b", "c", "a"], [["a", "b"]])).toEqual(["b"]);
  expect([sharedLayers(["a"], [["a", "b"]]), sharedLayers(["a"], [])]).toEqual([["a"], []]);
});

test("an image that shares its base with one on the host is sent without it", async () => {
  const name = `t${randomBytes(4).toString("hex")}`;
  await on(
    "host1",
    `docker run --name ${name} busybox:1.37 sh -c 'head -c 5000000 /dev/urandom >/base'; docker commit ${name} ${name}:1; docker rm ${name}
    docker run --name ${name} ${name}:1 sh -c 'echo top >/top'; docker commit ${name} ${name}:2; docker rm ${name}`,
  );
  const [relay, hosts] = [await new Relay("host2").listen(), new HostPool("/")];
  const bytesOf = async (tag: number) => {
    const before = relay.bytesSent;
    await runStep({ report: { status() {}, info() {}, warn() {} } }, { seconds: 120 }, (step) =>
      shipImage(`${name}:${tag}`, hosts.get(hostSpec()), hosts.get(relay.spec("deploy")), step),
    );
    return relay.bytesSent - before;
  };
  try {
    expect(await bytesOf(1)).toBeGreaterThan(5_000_000);
    expect(await bytesOf(2)).toBeLessThan(50_000);
  } finally {
    hosts.close();
    relay.close();
  }
  const content = (host) =>
    on(host, `docker run --rm ${name}:2 sha256sum /base /top; docker image inspect -f '{{.Id}}' ${name}:2`);
  expect(await content("host2")).toBe(await content("host1"));
});
