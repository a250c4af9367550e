import { freePort, get, HOST1, on } from "../support/hosts";
import { idle, Project, web } from "../support/project";

const IDLE = "image: busybox:1.37, command: [sleep, '3600'], init: true";

test("the default file and its override, with .env, env_file, extends, include, secrets, configs and links", async () => {
  const project = new Project({
    "docker-compose.yml": `
version: "2.4"
include: [parts/cache.yaml]
services:
  app:
    extends: { file: base/common.yaml, service: common }
    image: busybox:\${TAG}
    user: nobody
    env_file: ["env/\${STAGE}.env"]
    environment:
      WINNER: base
      PASSED_THROUGH:
      FROM_DOTENV: \${FIRST}
      FROM_PROGRAM: \${BOTH}
      FROM_SHELL: \${ONLY_IN_SHELL}
      HASH_IN_YAML: $$argon2id$$abc
      HASH_IN_DOTENV: \${HASH}
    links: ["cache:memo"]
    secrets: [from-file, from-variable]
    configs: [motd, { source: inline, target: /etc/inline }]
secrets:
  from-file: { file: ./password.txt }
  from-variable: { environment: TOKEN }
configs:
  motd: { file: ./motd.txt }
  inline: { content: "stage \${STAGE} costs $$5" }
`,
    "docker-compose.override.yml": "services: { app: { environment: { WINNER: override } } }",
    ".env": "\uFEFFFIRST=first\r\nTAG=1.37\r\nBOTH=dotenv\r\nHASH='$argon2id$abc'\r\nTOKEN=token-value\r\n",
    "base/common.yaml": `services: { common: { ${IDLE}, env_file: common.env } }`,
    "base/common.env": Buffer.from("\uFEFFFROM_BASE=größe\r\n", "utf16le"),
    "env/accept.env": "FROM_ENV_FILE=accept",
    "parts/cache.yaml": `services: { cache: { ${IDLE}, environment: { SIZE: "\${SIZE}" }, volumes: ["./cache.conf:/cache.conf:ro"] } }`,
    "parts/.env": "SIZE=big",
    "parts/cache.conf": "cache settings",
    "password.txt": "file-password\n",
    "motd.txt": "welcome",
  }).stack({ env: { STAGE: "accept", BOTH: "program" } });
  project.env.ONLY_IN_SHELL = "leaked";

  expect(await project.up()).toContain("These variables are not set: ONLY_IN_SHELL, PASSED_THROUGH");
  expect((await project.exec("app", "env")).split("\n")).toEqual(
    expect.arrayContaining([
      "WINNER=override",
      "FROM_DOTENV=first",
      "FROM_PROGRAM=program",
      "FROM_SHELL=",
      "FROM_BASE=größe",
      "FROM_ENV_FILE=accept",
      "HASH_IN_YAML=$argon2id$abc",
      "HASH_IN_DOTENV=$argon2id$abc",
    ]),
  );
  const files = "cat /run/secrets/from-file /run/secrets/from-variable /motd /etc/inline";
  expect(await project.exec("app", files)).toBe("file-password\ntoken-valuewelcomestage accept costs $5");
  expect(await project.exec("app", "nslookup -type=a memo. 127.0.0.11")).toMatch(/Address: 172\./);
  expect(await project.exec("cache", "echo $SIZE; cat /cache.conf")).toBe("big\ncache settings");

  project.moveToAnotherCheckout();
  await project.expectNoChanges();
  const before = await project.containers();
  await project.write({ "motd.txt": "goodbye" }).up();
  expect(await project.exec("app", "cat /motd")).toBe("goodbye");
  expect((await project.containers())["cache-1"]).toBe(before["cache-1"]);
});

test("files merge in order; images and tags replace images; text arrives byte for byte", async () => {
  const repository = `localhost:5000/${new Project().name}`;
  await on(
    "host2",
    `docker tag busybox:1.37 ${repository}:2 && docker push -q ${repository}:2 && docker image rm ${repository}:2`,
  );
  const hostile = 'it\'s "$HOME" ${X} $$ %n `id` \\ \n-n é 🚢 \u2028 \x7f: #';
  const project = new Project(
    {
      "deploy/a.yaml": `services: { one: { ${IDLE}, environment: { ORDER: a } }, two: { command: [sleep, "3600"], init: true } }`,
      "deploy/b.yaml": `services: { one: { image: "${repository}:1@sha256:${"0".repeat(64)}", environment: { ORDER: b, TEXT: "\${TEXT}" } } }`,
    },
    "host2",
  ).stack({
    files: ["deploy/a.yaml", "deploy/b.yaml"],
    env: { TEXT: hostile },
    services: { two: { environment: { TEXT: hostile }, labels: { "a.b/c": hostile } } },
    images: { two: "redis:8" },
    tags: { one: "2" },
  });
  await project.up();
  expect(await project.inspect("one", "{{.Config.Image}}")).toBe(`${repository}:2`);
  expect(await project.inspect("two", "{{.Config.Image}}")).toBe("redis:8");
  expect(await project.exec("one", 'printf %s "$ORDER$TEXT"')).toBe(`b${hostile}`);
  expect(await project.exec("two", 'printf %s "$TEXT"')).toBe(hostile);
  expect(await project.inspect("two", '{{index .Config.Labels "a.b/c"}}')).toBe(hostile);
  await project.expectNoChanges();
});

test("profiles and named services select what runs; dropping one removes it; destroy removes every profile's", async () => {
  const services = {
    always: idle(),
    metrics: idle({ profiles: ["production"] }),
    debug: idle({ profiles: ["tools"], depends_on: ["helper"] }),
    helper: idle({ profiles: ["tools"] }),
    shell: idle({ profiles: ["tools"] }),
  };
  const project = new Project({ "compose.yaml": { services } });
  project.env.COMPOSE_PROFILES = "tools";
  await project.stack({ profiles: ["production"] }).up();
  expect(await project.running()).toEqual(["always-1", "metrics-1"]);
  const before = await project.containers();

  expect(await project.stack({ startServices: ["debug"] }).preview()).toContain(
    "starts debug, helper; removes metrics",
  );
  await project.up();
  expect(await project.containers()).toEqual({
    "always-1": before["always-1"],
    "debug-1": expect.any(String),
    "helper-1": expect.any(String),
  });

  await on("host1", `docker compose -p ${project.name} -f - up -d shell`, JSON.stringify({ services }));
  await project.destroy();
  expect(await project.containers()).toEqual({});
  expect(await project.list("network")).toBe("");
});

test("scaling keeps the replicas that stay, and endpoints name each", async () => {
  const project = new Project();
  const scaled = (scale, verify = []) => project.stack({ services: { web: web("v1", undefined, { scale }) }, verify });
  await scaled(2).up();
  const before = await project.containers();
  await scaled(4, [{ command: "false" }]).upFails();
  expect(await project.containers()).toEqual(before);

  await scaled(3).up();
  expect(await project.containers()).toMatchObject(before);
  expect(project.state.endpoints).toEqual(
    [1, 2, 3].map((replica) => expect.objectContaining({ replica, containerPort: 80, host: HOST1 })),
  );
  for (const { port } of project.state.endpoints) expect(await get(port)).toBe("v1");
  await scaled(1).up();
  expect(await project.containers()).toEqual({ "web-1": before["web-1"] });
});

test("a renamed service takes over its port and name; ties between containers and changed networks are followed", async () => {
  const port = freePort();
  const project = new Project();
  const stack = (name, version, internal, verify = []) =>
    project.stack({
      services: {
        [name]: web(name, port, { container_name: `${project.name}-front-1`, volumes: ["/anonymous"] }),
        db: web(version, undefined, { networks: ["back"], ports: undefined, volumes: ["/anonymous"] }),
        sidecar: idle({ network_mode: "service:db" }),
        follower: idle({ depends_on: { db: { condition: "service_started", restart: true } } }),
      },
      networks: { back: { internal } },
      verify,
    });
  const isInternal = () => on("host1", `docker network inspect --format '{{.Internal}}' ${project.name}_back`);
  await stack("old", "v1", false).up();
  for (const service of ["db", "front"]) await project.exec(service, "echo kept >/anonymous/file");
  const follower = (await project.inspect("follower", "{{.Id}} {{.State.StartedAt}}")).split(" ");

  await stack("new", "v2", true, [{ command: "false" }]).upFails();
  expect([await get(port), await isInternal()]).toEqual(["old", "false"]);
  expect(await project.exec("front", "cat /anonymous/file")).toBe("kept");
  expect(await project.exec("sidecar", "wget -qO- 127.0.0.1")).toBe("v1");

  expect(await stack("new", "v2", true).preview()).toContain(
    "starts new; recreates db, sidecar; restarts follower; removes old",
  );
  await project.up();
  expect([await get(port), await isInternal()]).toEqual(["new", "true"]);
  expect(await project.exec("sidecar", "wget -qO- 127.0.0.1")).toBe("v2");
  expect(await project.exec("db", "cat /anonymous/file")).toBe("kept");
  expect(await project.inspect("follower", "{{.Id}}")).toBe(follower[0]);
  expect(await project.inspect("follower", "{{.State.StartedAt}}")).not.toBe(follower[1]);
});
