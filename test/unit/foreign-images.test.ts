// The real SDK of @pulumi/docker, under mocks.
import * as docker from "@pulumi/docker";
import * as pulumi from "@pulumi/pulumi";
import { pinnedReferenceOf } from "../../components/plain";

const ID = `sha256:${"a".repeat(64)}`;

async function pinOf(repoDigest: string) {
  const newResource = ({ name }) => ({ id: name, state: { repoDigest } });
  await pulumi.runtime.setMocks({ newResource, call: () => ({}) }, "shop", "accept");
  const pin = pinnedReferenceOf(new docker.Image("app", { imageName: "app" }));
  // An output is several promises, which all fail together.
  const [value] = await Promise.all([pin["promise"](), pin["isKnown"], pin["isSecret"], pin["allResources"]()]);
  return value;
}

test("a docker.Image is pinned by its digest, and refused if it was not pushed", async () => {
  expect(await pinOf(`app@${ID}`)).toBe(`app@${ID}`);
  await expect(pinOf(ID)).rejects.toThrow("has only an image id as its repoDigest, so it cannot be pinned. Push it");
  await expect(pinOf("")).rejects.toThrow("has no repoDigest");
});
