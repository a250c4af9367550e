// Every image that a project needs is on its host, for the right platform, before anything that runs is touched.
import { from } from "../../components/dockerfile";
import { plain } from "../../components/plain";
import { runStep } from "../../provider/common/step";
import { stageImages } from "../../provider/compose/images";
import { HostPool } from "../../provider/host/pool";
import { upToCheck } from "../support/dying";
import { writeFiles } from "../support/folder";
import { BOTH_HOSTS, hostSpec, on } from "../support/hosts";
import { CLASSIC, CONTAINERD, imageWith, pushedWith, tagsOf } from "../support/images";
import { Pipeline } from "../support/pipeline";
import { idle } from "../support/project";
import { deployment, uniqueName } from "../support/units";
import { eventually } from "../support/waiting";

const exec = (host: string, container: string, command: string) =>
  on(host, `docker exec $(docker ps -qf name=${container}) ${command}`);

describe("with the newest Compose", () => {
  const host = CONTAINERD;
  const noting = (image?: string) => ({ image, command: ["sh", "-c", "cat /word >>/data/ran"] });
  const mounting = (source: string) => ["data:/data", { type: "image", source, target: "/mounted" }];
  /** The words of the service's image, the mounted one, and those in which the last two hooks ran. */
  const wordsOf = async (name: string) =>
    (await exec(host, `${name}-web`, "sh -c 'cat /word /mounted/word; tail -n 2 /data/ran'")).split("\n").join(" ");

  test("the images of hooks and volumes are pulled first, pinned for every way back, and pruned", async () => {
    const name = uniqueName();
    const repository = `localhost:5000/${name}`;
    const tags = ["app1", "app2", "hook1", "hook2", "files1", "files2"];
    await on(host, tags.map((tag) => pushedWith(`${repository}:${tag}`, tag)).join("\n"));
    const app = deployment("ComposeStack", `deploy@${host}`, { projectName: name, watchSeconds: 0 });
    app.config = { leaseSeconds: 5, keepRevisions: 0 };
    const at = (version: number, hook = `hook${version}`) => {
      const web = idle({
        image: `${repository}:app1`,
        pre_start: [noting(), noting(`${repository}:${hook}`)],
        volumes: mounting(`${repository}:files${version}`),
      });
      writeFiles(app.folder, { "compose.yaml": { services: { web }, volumes: { data: {} } } });
      return { tags: { web: `app${version}` }, removeDataOnDestroy: true };
    };
    await app.up(at(1));
    expect(await wordsOf(name)).toBe("app1 files1 app1 hook1");

    const running = await on(host, `docker ps -qf name=${name}`);
    expect(await app.upFails(at(1, "absent"))).toContain(`Cannot pull ${repository}:absent`);
    expect(await on(host, `docker ps -qf name=${name}`)).toBe(running);

    await on(host, ["app1", "hook1", "files1"].map((tag) => `docker tag busybox:1.37 ${repository}:${tag}`).join("\n"));
    await app.upFails({ ...at(2), verify: [{ command: "false" }] });
    expect(await wordsOf(name)).toBe("app1 files1 app1 hook1");
    const upgrade = await upToCheck(app, at(2));
    expect(await wordsOf(name)).toBe("app2 files2 app2 hook2");
    await upgrade.die();
    await eventually(async () => expect(await wordsOf(name)).toBe("app1 files1 app1 hook1"));

    await app.up(at(2));
    expect(await tagsOf(host, `'berth-keep:${name}-*'`)).toHaveLength(3);
    await on(host, `docker image rm ${["app1", "hook1", "files1"].map((tag) => `${repository}:${tag}`).join(" ")}`);
    await app.up(at(1));
    expect(await tagsOf(host, repository)).toEqual(["app1", "files1", "hook1"]);
  });

  test("a revision that has no ids for its hooks and volumes gets them only when its service changes", async () => {
    const [projectName, hosts] = [uniqueName(), new HostPool("/")];
    const modelOf = (extra) => ({
      ...{ projectName, networks: {}, volumes: {}, secrets: {}, configs: {}, mounts: {} },
      services: { web: idle({ pre_start: [noting("redis:8")], ...extra }) },
    });
    const idOf = (image: string) => on(host, `docker image inspect -f '{{.Id}}' ${image}`);
    const current = { model: modelOf({}), images: { web: await idOf("busybox:1.37") } };
    const site = { host: hosts.get(hostSpec(host)), projectName, record: {} };
    const staged = (extra) =>
      runStep({ report: { status() {}, info() {}, warn() {} } }, { seconds: 300 }, (step) =>
        stageImages(site, modelOf(extra), current, { builds: {}, suppliers: new Map() }, step),
      );
    const [kept, changed] = await Promise.all([staged({}), staged({ user: "1" })]).finally(() => hosts.close());
    expect([kept.images, changed.images]).toEqual([
      current.images,
      { ...current.images, "web/redis:8": await idOf("redis:8") },
    ]);
    await on(host, `docker image rm $(docker image ls --format 'berth-keep:{{.Tag}}' 'berth-keep:${projectName}-*')`);
  });

  test("hooks, volumes and builds follow a built service, and are sent an Image", async () => {
    const name = uniqueName();
    const pipeline = new Pipeline();
    const dockerfile = from("busybox:1.37").file("/word", "sent\n").label({ name });
    const { ref } = await pipeline.up("Image", plain({ repository: name, host: hostSpec(CLASSIC), dockerfile }));
    const app = deployment("ComposeStack", `deploy@${host}`, { projectName: name, watchSeconds: 0 });
    app.sharedRun = pipeline.run;
    app.folder = pipeline.folder;
    const built = (word: string) => ({
      context: ".",
      args: { BASE: ref },
      network: "none",
      dockerfile_inline: `ARG BASE\nFROM $$BASE\nRUN echo ${word} >/word`,
    });
    for (const version of [1, 2]) {
      const services = {
        files: { build: built(`files${version}`), scale: 0 },
        web: idle({
          image: `${name}-web`,
          build: built(`app${version}`),
          pre_start: [noting(), noting(version === 1 ? undefined : ref)],
          volumes: mounting("files"),
        }),
      };
      writeFiles(app.folder, { "compose.yaml": { services, volumes: { data: {} } }, ".dockerignore": "*" });
      await app.up({ removeDataOnDestroy: true });
    }
    expect(await wordsOf(name)).toBe("app2 files2 app2 sent");
  });
});

describe.each(BOTH_HOSTS)("on %s", (host) => {
  const [other] = BOTH_HOSTS.filter((each) => each !== host);

  test("an image is pulled for its platform, also when only that changes or goes", async () => {
    const name = uniqueName();
    const image = `localhost:5000/${name}`;
    await on(
      host,
      `${["amd64", "arm64"].map((arch) => pushedWith(`${image}:${arch}`, arch, `linux/${arch}`)).join("\n")}
      docker manifest create --insecure ${image}:both ${image}:amd64 ${image}:arm64
      docker manifest push --insecure --purge ${image}:both`,
    );
    const app = deployment("ComposeStack", `deploy@${host}`, { projectName: name, watchSeconds: 0 });
    const service = (platform?: string, tag = "both") => idle({ image: `${image}:${tag}`, platform });
    const words = (...names: string[]) => Promise.all(names.map((each) => exec(host, `${name}-${each}`, "cat /word")));
    await app.up({ services: { a: service() } });
    await app.up({ services: { a: service("linux/aarch64"), b: service() } });
    expect(await words("a", "b")).toEqual(["arm64", "amd64"]);

    const running = await on(host, `docker ps -qf name=${name}`);
    expect(await app.upFails({ services: { a: service("linux/arm64", "amd64") } })).toMatch(/amd64.*platform/s);
    expect(await on(host, `docker ps -qf name=${name}`)).toBe(running);
    await app.up({ services: { a: service(), b: service(undefined, "arm64") } });
    expect(await words("a", "b")).toEqual(["amd64", "arm64"]);
    expect(app.output).toContain(`${image}:arm64 is for linux/arm64, and deploy@${host} is linux/amd64`);

    const unit = deployment("SystemdContainer", host, { watchSeconds: 0 });
    await on(host, `docker image rm ${image}:both; docker pull ${image}:both`);
    await unit.up({
      name: `${name}-c`,
      image: `${image}:both`,
      platform: "linux/arm64",
      command: ["sleep", "3600"],
      init: true,
    });
    expect(await words("c")).toEqual(["arm64"]);
  });

  test("an Image for another processor is not sent, and one that is there is built anew", async () => {
    const name = uniqueName();
    // As on two machines with different processors, one Dockerfile gives two images.
    await on(other, imageWith(`${name}-base`, "arm64", "linux/arm64"));
    await on(host, imageWith(`${name}-base`, "amd64"));
    const pipeline = new Pipeline();
    const args = (builder: string) =>
      plain({ repository: name, host: hostSpec(builder), dockerfile: from(`${name}-base`) });
    const { inputs } = await pipeline.resource("Image").plan(args(other));
    await on(other, `docker tag ${name}-base ${inputs.ref}`);
    const app = deployment("ComposeStack", `deploy@${host}`, { projectName: name, watchSeconds: 0 });
    app.sharedRun = pipeline.run;
    const stack = { services: { web: idle({ image: inputs.ref }) } };
    expect(await app.upFails(stack)).toContain(
      `for linux/arm64, and deploy@${host} is linux/amd64. Give its Image platform: "linux/amd64"`,
    );
    expect(await tagsOf(host, name)).toEqual([]);

    await on(host, imageWith(inputs.ref, "arm64", "linux/arm64"));
    await pipeline.resource("Image").plan(args(`deploy@${host}`));
    await app.up(stack);
    expect(await exec(host, `${name}-web`, "cat /word")).toBe("amd64");
  });
});
