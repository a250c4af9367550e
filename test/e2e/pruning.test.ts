import { on } from "../support/hosts";
import { writeFiles } from "../support/folder";
import { tagsOf as tagsOn } from "../support/images";
import { idle } from "../support/project";
import { deployment, uniqueName } from "../support/units";

const tagsOf = (repository: string) => tagsOn("host2", repository);

test("images that Berth pulled go with their last kept revision; those of others, and those in use, stay", async () => {
  const name = uniqueName();
  const repository = `localhost:5000/${name}`;
  await on(
    "host2",
    `id=$(docker create busybox:1.37)
    for tag in 1 2 3 4 5; do docker commit -c "LABEL v=$tag" $id ${repository}:$tag; docker push ${repository}:$tag; done >/dev/null
    docker rm $id; docker image rm ${[2, 3, 4, 5].map((tag) => `${repository}:${tag}`).join(" ")}`,
  );
  const app = deployment("ComposeStack", "deploy@host2", { projectName: name, watchSeconds: 0 });
  app.config = { keepRevisions: 1 };
  const at = (tag: number, extra = {}) => ({ services: { app: idle({ image: `${repository}:${tag}` }) }, ...extra });
  await app.up(at(1));
  await app.up(at(2));
  await on("host2", `docker create --name ${name}-other ${repository}:2`);
  await app.up(at(3));
  await app.up(at(4, { finish: "hold" }));
  await app.upFails(at(5, { verify: [{ command: "false" }] }));
  expect(await tagsOf(repository)).toEqual(["1", "2", "3", "4", "5"]);

  await app.up(at(4));
  expect(await tagsOf(repository)).toEqual(["1", "2", "3", "4"]);
  await on("host2", `docker rm ${name}-other`);
  app.config = { keepRevisions: 0 };
  await app.up(at(4, { timeoutSeconds: 100 }));
  expect(await tagsOf(repository)).toEqual(["1", "4"]);
});

test("an Image keeps as many earlier tags as the config says, and those that a deployment keeps", async () => {
  const repository = uniqueName();
  const image = deployment("Image", "deploy@host2", { repository, context: "." });
  image.config = { keepRevisions: 1 };
  const build = async (version: number) => {
    writeFiles(image.folder, { Dockerfile: `FROM busybox:1.37\nLABEL v=${repository}${version}` });
    await image.up({});
    return image.state.ref.replace(/.*:/, "");
  };
  const [first] = [
    await build(1),
    await on("host2", `docker tag ${image.state.ref} berth-keep:${repository}-000000000000`),
  ];
  const [, third, fourth] = [await build(2), await build(3), await build(4)];
  expect(await tagsOf(repository)).toEqual([first, third, fourth].sort());
  await image.destroy();
  expect(await tagsOf(repository)).toEqual([first]);
});
