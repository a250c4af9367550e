import { chmodSync } from "node:fs";
import { join } from "node:path";
import { upToCheck } from "../support/dying";
import { writeFiles } from "../support/folder";
import { BOTH_HOSTS, on } from "../support/hosts";
import { idle, Project } from "../support/project";
import { deployment, uniqueName } from "../support/units";
import { eventually } from "../support/waiting";

const FAILING = [{ command: "false" }];

/** A stack that a user in the group docker deploys, unless `login` is root. */
function stackOn(host: string, files = {}, login = "deploy") {
  const projectName = uniqueName();
  const defaults = { projectName, watchSeconds: 0, removeDataOnDestroy: true };
  const stack = deployment("ComposeStack", `${login}@${host}`, defaults, files);
  const directory = `${login === "root" ? "/var/lib" : "/home/deploy/.local/state"}/berth/${projectName}`;
  return Object.assign(stack, {
    directory,
    exec: (service: string, script: string) => on(host, `docker exec ${projectName}-${service}-1 sh -ec '${script}'`),
    look: (paths: string) => on(host, `cd ${directory}/data; stat -c '%n %u:%g %a' ${paths}`),
  });
}

describe.each(BOTH_HOSTS)("on %s", (host) => {
  test("a new folder is its service's, and files follow each release in a folder that a container has taken", async () => {
    const stack = stackOn(host, { "config/app.ini": "1", "config/dropped": "", "uploads/.gitkeep": "" });
    const services = {
      app: idle({ user: "1000:1000", volumes: ["./data.ms:/data", "./uploads:/uploads"] }),
      named: idle({ user: "nobody", volumes: ['./a, "b":/data', "./config/inner:/inner"] }),
      taker: idle({ volumes: ["./config:/config"] }),
    };
    await stack.up({ services });
    await stack.exec("app", "touch /data/row /uploads/picture");
    await stack.exec("named", "touch /data/row /inner/row");
    await stack.exec("taker", "chown -R 70:70 /config; chmod -R go= /config");

    writeFiles(stack.folder, { "config/app.ini": "2", "config/new/file": "" });
    await stack.upFails({ services, verify: FAILING });
    expect(await stack.exec("taker", "cat /config/app.ini; ls /config")).toBe("1app.ini\ndropped\ninner");
    await stack.up({ services });
    expect(await stack.exec("taker", "cat /config/app.ini")).toBe("2");
    expect(await stack.look("config/app.ini config/new/file")).toBe(
      "config/app.ini 70:70 600\nconfig/new/file 70:70 644",
    );
    expect(stack.output).toContain("named runs as 65534:65534 and cannot write to ./config/inner");

    await stack.destroy();
    await on(host, `test ! -e ${stack.directory}`);
  });
});

test.each([
  ["deploy", "host2"],
  ["root", "host1"],
])("%s on %s: stated permissions land with a release, and go back with it", async (login, host) => {
  const stack = stackOn(host, { "acme.json": "{}", "ssh/key": "1", "ssh/config": "" }, login);
  for (const file of ["acme.json", "ssh/key"]) chmodSync(join(stack.folder, file), 0o600);
  const services = (user?: string) => ({
    app: idle({ user, volumes: ["./db:/db", "./acme.json:/acme.json", "./ssh:/ssh:ro"] }),
    other: idle(),
  });
  const look = () => stack.look("db db/row db/odd acme.json ssh/key ssh/config");
  await stack.up({ services: services() });
  expect(stack.output).toContain("Only the owner can read ./acme.json; ./ssh/key here");
  await stack.exec("app", "touch /db/row /db/odd; chown 7:8 /db/odd");
  const before = await look();
  const other = await stack.exec("other", "hostname");

  const permissions = {
    db: { owner: "nobody", mode: "750" },
    "./acme.json": { mode: "600" },
    "ssh/key": { mode: "400" },
  };
  const works = `docker exec ${stack.state.projectName}-app-1 sh -ec 'touch /db/row; cat /ssh/key; echo {} >/acme.json'`;
  const verify = [{ command: works, on: "host" }];
  const upgrade = { services: services("nobody"), permissions };
  expect(await stack.upFails({ ...upgrade, verify: [{ command: "echo reached; false" }] })).toContain("reached");
  expect(await look()).toBe(before);

  writeFiles(stack.folder, { "ssh/key": "2" });
  await stack.up({ ...upgrade, verify });
  expect(stack.output).not.toMatch(/Only the owner|cannot/);
  const handedOver = await look();
  expect(handedOver.replaceAll("65534:65534", "nobody").split("\n").slice(0, 5)).toEqual([
    "db nobody 750",
    "db/row nobody 644",
    "db/odd nobody 644",
    "acme.json nobody 600",
    "ssh/key nobody 400",
  ]);
  expect(await stack.exec("other", "hostname")).toBe(other);
  expect(await stack.preview({ ...upgrade, verify })).toEqual([]);

  await stack.up({ services: services("nobody") });
  const [db, , , , key] = (await look()).split("\n");
  expect([db, key]).toEqual([handedOver.split("\n")[0], before.split("\n")[4]]);
});

test("a host whose deployer has died restores files and owners by itself, and a secret has the owner that its service states", async () => {
  const stack = stackOn("host1", { "config/app.ini": "1" });
  stack.config = { leaseSeconds: 5 };
  const args = (uid: string) => ({
    services: {
      app: idle({
        user: `${uid}:${uid}`,
        volumes: ["./config:/config", "./db:/db"],
        secrets: [{ source: "key", uid, mode: 0o400 }],
      }),
    },
    secrets: { key: { content: "the-key" } },
  });
  const use = () =>
    stack.exec("app", "cat /config/app.ini /run/secrets/key; touch /db/row; stat -c %u/%a /run/secrets/key");
  await stack.up(args("70"));
  expect(await use()).toBe("1the-key70/400");

  writeFiles(stack.folder, { "config/app.ini": "2" });
  const run = await upToCheck(stack, { ...args("80"), permissions: { "./db": { owner: "80:80", mode: "700" } } });
  expect(await use()).toBe("2the-key80/400");
  await run.die();
  const undone = `cd ${stack.directory}; cat berth-undo*/log >&2; ls berth-undo*/done; ! ls berth-lock*`;
  await eventually(() => on("host1", undone), 240);
  expect(await use()).toBe("1the-key70/400");
  expect(await stack.look("db")).toBe("db 70:70 755");
});

test("through the CLI: an image's USER counts though it has no shell, and an owner that it lacks is refused", async () => {
  const project = new Project({ "key.pem": "key" });
  const image = `${project.name}:bare`;
  const dockerfile = `FROM busybox:1.37 AS base
    RUN --network=none mkdir -p /bare/etc; cp /bin/busybox /bare/sleep; echo app:x:321:654::/: >/bare/etc/passwd
    FROM scratch
    COPY --from=base /bare /
    USER app`;
  await on("host1", `docker build -q -t ${image} -`, dockerfile);
  const app = { image, command: ["/sleep", "3600"], init: true, volumes: ["./data:/data", "./key.pem:/key.pem:ro"] };
  const stack = (key) =>
    project.stack({ services: { app }, permissions: { "key.pem": key }, removeDataOnDestroy: true });
  expect(await stack({ owner: "ap" }).upFails()).toContain(
    'permissions["./key.pem"].owner: the image has no user or group "ap"',
  );
  await stack({ mode: "600" }).up();
  expect(await on("host1", `cd ${project.directory}/data; stat -c '%u:%g %a' data key.pem`)).toBe(
    "321:654 755\n321:654 600",
  );
});

test("a SystemdContainer's user gets its new folders, and stated permissions go back with a release", async () => {
  const name = uniqueName();
  const defaults = { ...idle(), name, watchSeconds: 0, removeDataOnDestroy: true, volumes: ["./db:/db"] };
  const app = deployment("SystemdContainer", "host2", { ...defaults, files: { "/key": "k" } });
  const look = () => on("host2", `docker exec ${name} sh -ec 'touch /db/row; stat -c %u/%a /db /db/row /key | xargs'`);
  await app.up({ user: "nobody" });
  expect(await look()).toBe("65534/755 65534/644 0/644");

  expect(await app.upFails({ permissions: { "./db": { owner: "ghost" } } })).toContain('no user or group "ghost"');
  const upgrade = { user: 70, permissions: { "./db": { owner: "70", mode: "700" }, "/key": { mode: "400" } } };
  await app.upFails({ ...upgrade, verify: FAILING });
  expect(await look()).toBe("65534/755 65534/644 0/644");
  await app.up(upgrade);
  expect(await look()).toBe("70/700 70/644 70/400");
});
