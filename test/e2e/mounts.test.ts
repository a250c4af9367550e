import { chmodSync, rmSync, symlinkSync } from "node:fs";
import { join } from "node:path";
import { hostSpec, on } from "../support/hosts";
import { idle, Project, secret } from "../support/project";

test("a rollback returns to the exact images, files and secrets, though the tag has moved", async () => {
  const project = new Project();
  const tag = `${project.name}:stable`;
  const makeImage = (version) =>
    on(
      "host1",
      `docker build -q -t ${tag} -`,
      `FROM busybox:1.37\nRUN --network=none echo ${project.name} ${version} >/version`,
    );
  const stack = (version, verify = []) =>
    project
      .write({ "conf/app.conf": `conf ${version}\n`, [`conf/only-${version}`]: "", "key.txt": `key ${version}\n` })
      .stack({
        services: {
          app: idle({ image: tag, volumes: ["./conf:/conf:ro"], secrets: ["key", "token"] }),
          locked: idle({ read_only: true, user: "nobody", secrets: ["sealed"] }),
        },
        secrets: {
          key: { file: "key.txt" },
          token: { content: secret(`token ${version}\n`) },
          sealed: { content: secret(`sealed ${version}`) },
        },
        verify,
      });
  await makeImage("v1");
  await stack("v1").up();
  await makeImage("v2");
  await project.expectNoChanges();

  rmSync(join(project.folder, "conf/only-v1"));
  const look = "cat /version /conf/app.conf /run/secrets/key /run/secrets/token; ls /conf";
  const check = {
    command: `docker exec ${project.name}-app-1 sh -c '${look}' >/tmp/${project.name}; false`,
    on: "host",
  };
  await stack("v2", [check]).upFails();
  const seen = (version) =>
    `${project.name} ${version}\nconf ${version}\nkey ${version}\ntoken ${version}\napp.conf\nonly-${version}`;
  expect(await on("host1", `cat /tmp/${project.name}`)).toBe(seen("v2"));
  expect(await project.exec("app", look)).toBe(seen("v1"));
  expect(await project.exec("locked", "cat /run/secrets/sealed")).toBe("sealed v1");
  expect(await on("host1", `ls ${project.directory}/store ${project.directory}/secrets | grep -c '^[0-9a-f]*$' `)).toBe(
    "3",
  );
});

test("what containers write into relative mounts outlives upgrade, rollback, destroy and a new deployment", async () => {
  const project = new Project({
    "site/page": "page 1",
    "site/settings": "settings 1",
    "site/dropped": "x",
    "site/odd 'name' $x\n%": "odd",
    "db/local-only": "x",
  });
  const stack = (verify = []) =>
    project.stack({
      services: { app: idle({ volumes: ["./site:/site", "./uploads:/uploads", "./db:/db"] }) },
      dataPaths: ["db"],
      verify,
    });
  const look = () => project.exec("app", "cat /site/page /site/settings /site/new /uploads/file /db/file; ls /db");
  await stack().up();
  expect(await project.exec("app", "cat /site/odd*")).toBe("odd");
  await project.exec(
    "app",
    "printf ' edited' >/site/settings; printf ' new' >/site/new; printf ' upload' >/uploads/file; echo ' row' >/db/file",
  );
  const data = " edited new upload row\nfile";

  project.write({
    "site/page": "page 2",
    "site/settings": "settings 2",
    "site/new": "mine",
    "uploads/file": "mine",
    "db/file": "mine",
  });
  rmSync(join(project.folder, "site/dropped"));
  await stack([{ command: "false" }]).upFails();
  expect(await look()).toBe(`page 1${data}`);
  expect(await project.exec("app", "cat /site/dropped")).toBe("x");

  expect(await stack().up()).toMatch(/Not overwritten.*site\/new.*site\/settings.*uploads\/file/);
  expect(await look()).toBe(`page 2${data}`);
  expect(await project.exec("app", "ls /site")).not.toContain("dropped");

  await project.destroy();
  await project.write({ "site/page": "page 3" }).up();
  expect(await look()).toBe(`page 3${data}`);
});

test("links, executables and paths above the project arrive; a host's edit to a read-only file is set aside", async () => {
  const project = new Project({
    "deploy/compose.yaml": {
      services: {
        app: idle({ volumes: ["../tools:/tools:ro", "${PWD}/deploy/one.conf:/one.conf:ro", "~/from-home:/home:ro"] }),
        other: idle(),
      },
    },
    "deploy/one.conf": "first",
    "tools/run": "#!/bin/sh\necho ran",
  }).stack({ files: ["deploy/compose.yaml"] });
  chmodSync(join(project.folder, "tools/run"), 0o700);
  symlinkSync("run", join(project.folder, "tools/link"));
  await project.up();
  expect(await project.exec("app", "/tools/link; cat /one.conf")).toBe("ran\nfirst");
  expect(await project.inspect("app", "{{json .Mounts}}")).toContain('"/home/deploy/from-home"');
  const before = await project.containers();

  await on("deploy@host1", `echo by hand >${project.directory}/data/one.conf`);
  expect(await project.write({ "deploy/one.conf": "second" }).up()).toContain("Replaced, though changed on the host");
  expect(await project.exec("app", "cat /one.conf")).toBe("second");
  expect(await on("host1", `find ${project.directory}/displaced -type f -exec cat {} +`)).toBe("by hand");
  expect((await project.containers())["other-1"]).toBe(before["other-1"]);
});

test("a link that a container made does not lead files out of the mount; removeDataOnDestroy removes the data", async () => {
  const project = new Project({ "site/inner/file": "1" }).stack({
    host: hostSpec("root@host1"),
    services: { app: idle({ volumes: ["./site:/site", "data:/data"] }) },
    volumes: { data: {} },
    removeDataOnDestroy: true,
  });
  await project.up();
  await on("host1", `mkdir /tmp/${project.name}`);
  await project.exec("app", `rm -r /site/inner; ln -s /tmp/${project.name} /site/inner`);
  expect(await project.write({ "site/inner/file": "2" }).up()).toContain("Not overwritten");
  expect(await on("host1", `ls /tmp/${project.name}`)).toBe("");

  await project.destroy();
  expect(await project.list("volume")).toBe("");
  expect(await on("host1", "ls /var/lib/berth")).not.toContain(project.name);
});

test("secrets are readable under a tmpfs and whatever their mode, a seccomp profile arrives, and moved data is noticed", async () => {
  const app = (up) =>
    idle({
      user: "nobody",
      tmpfs: ["/run"],
      volumes: [`${up}/data:/data`],
      secrets: ["key", { source: "other", target: "/etc/other", mode: 0o400 }],
      configs: ["where"],
      security_opt: [`seccomp=${up}/profile.json`],
    });
  const model = (up) => ({
    services: { app: app(up) },
    secrets: { key: { file: `${up}/key.txt` }, other: { file: `${up}/key.txt` } },
    configs: { where: { content: "${HOME}" } },
  });
  const project = new Project({
    "compose.yaml": model("."),
    "deploy/compose.yaml": model(".."),
    "key.txt": "the-key ",
    "profile.json": {
      defaultAction: "SCMP_ACT_ALLOW",
      syscalls: [{ names: ["mkdir", "mkdirat"], action: "SCMP_ACT_ERRNO" }],
    },
  });
  await project.stack().up();
  expect(await project.exec("app", "cat /run/secrets/key /etc/other /where")).toBe("the-key the-key /home/deploy");
  expect(await project.exec("app", "mkdir /tmp/new 2>&1 || true")).toContain("Operation not permitted");
  expect(await project.stack({ files: ["deploy/compose.yaml"] }).upFails()).toMatch(
    /\/data would move from .*data-up1\/data, without its data/,
  );
});
