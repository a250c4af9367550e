import { chmodSync } from "node:fs";
import { join } from "node:path";
import { from } from "../../components/dockerfile";
import { plain } from "../../components/plain";
import { tempFolder } from "../support/folder";
import { BOTH_HOSTS, freePort, hostSpec, newUserOn, on } from "../support/hosts";
import { CLASSIC, CONTAINERD, tagsOf } from "../support/images";
import { Pipeline } from "../support/pipeline";
import { js, Project } from "../support/project";
import { uniqueName } from "../support/units";
import { until } from "../support/waiting";

const login = { username: "me", password: "canary-password" };
const BCRYPT_HASH = "$2b$04$abcdefghijklmnopqrstuuag0.YlF7tv7WKWN7rgqJ5KkJ9XU2wny";
const port = freePort();
const registry = `localhost:${port}`;
const storage = `/tmp/registry-${port}`;

async function startRegistry(host) {
  await on(host, `systemd-run --collect --unit=registry-${port} docker-registry serve ${storage}/config.yml 2>&1`);
  await until("the registry", () => on(host, `ss -Htln sport = ${port}`));
}

beforeAll(async () => {
  const config = {
    version: 0.1,
    storage: { filesystem: { rootdirectory: storage } },
    http: { addr: `:${port}` },
    auth: { htpasswd: { realm: "test", path: `${storage}/users` } },
  };
  for (const host of BOTH_HOSTS) {
    await on(
      host,
      `mkdir -p ${storage}; echo 'me:${BCRYPT_HASH}' >${storage}/users; cat >${storage}/config.yml`,
      JSON.stringify(config),
    );
    await startRegistry(host);
  }
});
afterAll(() => Promise.all(BOTH_HOSTS.map((host) => on(host, `systemctl stop registry-${port}; rm -rf ${storage}`))));

const tagsFolder = (name) => `${storage}/docker/registry/v2/repositories/${name}/_manifests/tags`;
const pushedDigest = (host, name, tag) => on(host, `cat ${tagsFolder(name)}/${tag}/current/link`);

test.each(BOTH_HOSTS)(
  "on %s it pushes every tag with the given login, and a refresh tells a missing image from a registry that is down",
  async (host) => {
    const name = uniqueName();
    const repository = `${registry}/${name}`;
    const dockerfile = from("busybox:1.37").run(`echo ${name} >/name`, { network: "none" });
    const base = {
      repository,
      dockerfile,
      host: hostSpec(`deploy@${host}`),
      push: true,
      tags: ["1.0"],
      latest: true,
      cacheTo: ["type=inline"],
    };
    const args = plain({ ...base, credentials: { [registry]: login } });
    const pipeline = new Pipeline();
    const image = pipeline.resource("Image");
    expect(await pipeline.upFails("Image", plain(base))).toContain(`Run \`docker login ${registry}\``);

    const { ref, digest, pinnedRef, imageId } = await pipeline.nextRun().up("Image", args);
    const tag = ref.split(":").at(-1);
    for (const pushed of [tag, "1.0", "latest"]) expect(await pushedDigest(host, name, pushed)).toBe(digest);
    expect(pinnedRef).toBe(`${ref}@${digest}`);
    expect(
      await on(host, `grep -rl ${btoa(`me:${login.password}`)} /tmp/berth.* /home/deploy/.docker 2>/dev/null || :`),
    ).toBe("");
    expect(
      await pipeline.preview("Image", { ...args, credentials: { [registry]: { ...login, password: "rotated" } } }),
    ).toEqual([]);

    await on(host, `systemctl stop registry-${port}`);
    await expect(image.refresh()).rejects.toThrow("connection refused");
    await on(host, `rm -r ${tagsFolder(name)}/${tag} ${tagsFolder(name)}/1.0`);
    await startRegistry(host);
    await image.refresh();
    expect((await pipeline.nextRun().preview("Image", args)).sort()).toEqual(["push", "tags"]);
    await pipeline.up("Image", args);
    expect(await pushedDigest(host, name, tag)).toBe(digest);

    await on(host, `docker image rm --force ${imageId}`);
    await image.refresh();
    expect(image.stored).toBeUndefined();
    expect(await pipeline.nextRun().up("Image", args)).toMatchObject({ imageId, digest });
    expect(image.statuses.join()).not.toContain("building");

    await pipeline.nextRun().up("Image", { ...args, tags: ["2.0"] });
    expect(await tagsOf(host, repository)).toEqual([tag, "2.0", "latest"].sort());
    pipeline.nextRun();
    await image.destroy();
    expect([await tagsOf(host, repository), await pushedDigest(host, name, tag)]).toEqual([[], digest]);
  },
);

test("a cache that one host exports spares another the step", async () => {
  const repository = `localhost:5000/${uniqueName()}`;
  const start = from("scratch")
    .copy("/bin", "/bin", { from: "busybox:1.37" })
    .run(`cat /proc/sys/kernel/random/uuid >/${repository.slice(-9)}`, { network: "none" });
  const first = { repository, dockerfile: start, host: hostSpec(), push: true, latest: true, cacheTo: ["type=inline"] };
  const { ref } = await new Pipeline().up("Image", plain(first));
  // The hosts trust no registry but their own, so the second gets a copy of what the first has pushed.
  const packed = await on("host1", `cd /var/lib/docker-registry; tar -c docker | base64`);
  await on("host2", "base64 -d | tar -x --skip-old-files -C /var/lib/docker-registry", packed);
  const second = {
    repository,
    dockerfile: start.env({ A: "1" }),
    host: hostSpec("deploy@host2"),
    cacheFrom: [repository],
  };
  const other = await new Pipeline().up("Image", plain(second));
  const made = (host, image) => on(host, `docker run --rm --network=none ${image} cat /${repository.slice(-9)}`);
  expect(await made("host2", other.ref)).toBe(await made("host1", ref));

  const exported = {
    ...first,
    host: hostSpec(CLASSIC),
    dockerfile: start.env({ A: "2" }),
    cacheTo: [`type=registry,ref=${repository}:cache`],
  };
  expect(await new Pipeline().upFails("Image", plain(exported))).toContain('Use cacheTo: ["type=inline"]');
  await new Pipeline().up("Image", plain({ ...exported, host: hostSpec(CONTAINERD) }));
  await on(
    CONTAINERD,
    `ls /var/lib/docker-registry/docker/registry/v2/repositories/${repository.slice(-9)}/_manifests/tags/cache`,
  );
});

test.each(BOTH_HOSTS)(
  "on %s destroy leaves an image that another stack has, and a tag that a container runs or that has moved on",
  async (host) => {
    const repository = uniqueName();
    const args = plain({
      repository,
      dockerfile: from("busybox:1.37").label({ repository }),
      host: hostSpec(`deploy@${host}`),
      tags: ["a", "b"],
      latest: true,
    });
    const stacks = [new Pipeline(), new Pipeline()];
    await stacks[0].up("Image", { ...args, tags: ["a", "own"] });
    await stacks[1].up("Image", args);
    const { ref, imageId } = stacks[0].resources.Image.state;
    await stacks[0].nextRun().resources.Image.destroy();
    expect(await tagsOf(host, repository)).toEqual([ref.split(":")[1], "a", "b", "latest"].sort());

    await on(host, `docker create --name ${repository} ${repository}; docker tag busybox:1.37 ${repository}:b`);
    await stacks[1].nextRun().resources.Image.destroy();
    expect(await on(host, `docker image inspect --format '{{.RepoTags}}' ${imageId}`)).toBe(`[${repository}:latest]`);
    expect(await tagsOf(host, repository)).toEqual(["b", "latest"]);
    await on(host, `docker rm ${repository}; docker image rm ${repository} ${repository}:b`);
  },
);

test.each(BOTH_HOSTS)(
  "on %s two Images with one reference push once, and the delete of one leaves the tags of its successor",
  async (host) => {
    const repository = `localhost:5000/${uniqueName()}`;
    const dockerfile = from("busybox:1.37").label({ repository });
    const args = { repository, dockerfile, host: hostSpec(`deploy@${host}`), push: true, latest: true };
    const pipeline = new Pipeline();
    const twins = await Promise.all(["a", "b"].map((name) => pipeline.up("Image", plain(args), name)));
    const pushes = ["a", "b"]
      .flatMap((name) => pipeline.resources[name].statuses)
      .filter((status) => status === `pushing ${twins[0].ref}`);
    expect([pushes.length, twins[1].digest]).toEqual([1, twins[0].digest]);

    const successor = await pipeline
      .nextRun()
      .up("Image", plain({ ...args, push: false, buildArgs: { UNUSED: "1" } }), "c");
    expect(successor.imageId).toBe(twins[0].imageId);
    await Promise.all(["a", "b"].map((name) => pipeline.resources[name].destroy()));
    expect(await tagsOf(host, repository)).toEqual([successor.ref.split(":").at(-1), "latest"].sort());
  },
);

test("it pushes with the deployer's docker login, from a file, a credential helper or DOCKER_AUTH_CONFIG", async () => {
  const project = new Project();
  const program = (tags) =>
    project.program(`exports.digest = new berth.Image("app", {
      ...${js({ repository: `${registry}/${project.name}`, host: hostSpec(), push: true, tags })},
      dockerfile: berth.from("busybox:1.37").label({ name: "${project.name}" }),
    }).digest;`);
  const auths = { [`https://${registry}/v2/`]: { auth: btoa(`me:${login.password}`) } };
  project.env.DOCKER_CONFIG = tempFolder({ "config.json": { auths } });
  const output = await program(["file"]).up();
  expect(output).toContain(await pushedDigest("host1", project.name, "file"));

  const helper = `#!/bin/sh\n[ "$1 $(cat)" = "get ${registry}" ] && echo '{"Username": "me", "Secret": "${login.password}"}'`;
  const folder = tempFolder({ "config.json": { credsStore: "test" }, "docker-credential-test": helper });
  chmodSync(join(folder, "docker-credential-test"), 0o755);
  project.env = { DOCKER_CONFIG: folder, PATH: `${folder}:${process.env.PATH}` };
  await program(["helper"]).up("--refresh");
  expect(await pushedDigest("host1", project.name, "helper")).toBe(await pushedDigest("host1", project.name, "file"));

  project.env = { DOCKER_CONFIG: folder, DOCKER_AUTH_CONFIG: JSON.stringify({ auths }) };
  await program(["variable"]).up();
  expect(await pushedDigest("host1", project.name, "variable")).toBe(await pushedDigest("host1", project.name, "file"));
});

test("a login in the host's DOCKER_AUTH_CONFIG is found, and gives way to credentials", async () => {
  const name = uniqueName();
  const variable = (password) => JSON.stringify({ auths: { [registry]: { auth: btoa(`me:${password}`) } } });
  const user = await newUserOn(CONTAINERD);
  await on(CONTAINERD, `usermod -s /bin/bash ${user.split("@")[0]}`);
  const holdOnHost = (password) => on(user, "cat >.bashrc", `export DOCKER_AUTH_CONFIG='${variable(password)}'`);
  const push = async (version, extra = {}) => {
    const dockerfile = from("busybox:1.37").label({ name, version });
    const args = { repository: `${registry}/${name}`, dockerfile, host: hostSpec(user), push: true, ...extra };
    const pipeline = new Pipeline();
    const { ref, digest } = await pipeline.up("Image", plain(args));
    expect(await pushedDigest(CONTAINERD, name, ref.split(":").at(-1))).toBe(digest);
    await pipeline.resources.Image.refresh();
    expect(pipeline.resources.Image.state.digest).toBe(digest);
  };
  await holdOnHost(login.password);
  await push("1");
  await holdOnHost("expired");
  await push("2", { credentials: { [registry]: login } });
});
