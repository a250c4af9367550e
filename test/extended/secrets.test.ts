import { readFileSync } from "node:fs";
import { hostSpec, on } from "../support/hosts";
import { code, idle, js, Project, secret } from "../support/project";

test("secrets are masked value by value in previews, and absent from logs, state, labels and readable files", async () => {
  const project = new Project({
    "compose.yaml": `
services:
  app:
    image: busybox:1.37
    init: true
    command: sh -c 'echo "password \${PASSWORD}"; cat /run/secrets/key; exec sleep 3600' \${PHRASE}
    environment: { URL: "postgres://app:\${PASSWORD}@db/app", PLAIN: "\${PLAIN}" }
    secrets: [key]
secrets: { key: { file: key.txt } }`,
  });
  const stack = (version, verify = []) =>
    project.write({ "key.txt": `canary-file-${version}\n` }).stack({
      env: {
        PASSWORD: secret(`canary-${version}`),
        PHRASE: secret(`canary${version} in words`),
        PLAIN: `plain-${version}`,
      },
      verify,
    });
  let output = await stack("v1").up();
  expect(await project.exec("app", "echo $URL")).toBe("postgres://app:canary-v1@db/app");
  const plan = await stack("v2").preview();
  expect(plan).toMatch(/PLAIN *: "plain-v1" => "plain-v2"/);
  expect(plan).toMatch(/URL *: \[secret\] => \[secret\]/);

  const failure = await stack("v2", [{ command: secret("false canary-in-a-check") }]).upFails();
  expect(failure).toMatch(/Last log lines of app:\s+(password )?\[secret\]/);
  output += plan + failure + (await project.refresh());
  expect(output).not.toContain("canary");
  expect(readFileSync(project.stateFile, "utf8")).not.toContain("canary");
  expect(await project.inspect("app", "{{json .Config.Labels}}")).not.toContain("canary");
  expect(await on("host1", `grep -rl canary ${project.directory} | xargs stat -c %a | sort -u`)).toBe("600");
  expect(await on("host1", `stat -c %a ${project.directory}`)).toBe("700");
});

test("a value that becomes a secret is encrypted in the state, without a restart", async () => {
  const project = new Project();
  await project.stack({ services: { app: idle({ environment: { KEY: "canary-late" } }) } }).up();
  const before = await project.containers();
  await project.stack({ services: { app: idle({ environment: { KEY: secret("canary-late") } }) } }).up();
  expect(JSON.stringify(project.resource())).not.toContain("canary");
  expect(await project.containers()).toEqual(before);
  await project.expectNoChanges();
});

test("values that a preview cannot know yet are shown as unknown, and deployed by up", async () => {
  const project = new Project({
    "app/Dockerfile": "FROM busybox:1.37",
    "compose.yaml": {
      services: { web: idle({ environment: { ID: "id ${ID}", KNOWN: "known" }, ports: ["${PORT:-80}"] }) },
    },
  });
  const later = (value) => code(`base.imageId.apply(() => (${js(value)}))`);
  const base = `const base = new berth.Image("base", ${js({ repository: project.name, context: "app", host: hostSpec() })});`;

  const plan = await project
    .stack({ env: { ID: code("base.imageId") }, images: { web: later("busybox:1.37") } }, base)
    .preview();
  expect(plan).toMatch(/ID *: \[unknown\]/);
  expect(plan).toMatch(/KNOWN: "known"/);
  for (const args of [
    { env: { PORT: later("81") } },
    { host: later(hostSpec()) },
    { files: [later("compose.yaml")] },
    { timeoutSeconds: later(60) },
  ]) {
    expect(await project.stack(args, base).preview()).toContain("not known before `up`");
  }
  expect(await project.stack({ env: later({}), profile: later([]) }, base).fails("preview")).toContain(
    'Did you mean "profiles"?',
  );

  await project
    .stack({ env: { ID: code("base.imageId"), PORT: later("81") }, host: later(hostSpec()) }, base)
    .succeeds("up", "--yes");
  expect(await project.exec("web", "echo $ID")).toBe(`id ${project.resource("Image").outputs.imageId}`);
});

test("a secret stays one when Compose takes a list entry apart", async () => {
  const app = idle({
    environment: [secret("PASSWORD=canary-listed")],
    labels: [secret("key=canary-label")],
    extra_hosts: [secret("canary-host:10.77.0.99")],
  });
  const plan = await new Project().stack({ services: { app } }).preview();
  expect(plan).toMatch(/PASSWORD: \[secret\]/);
  expect(plan).not.toMatch(/canary|10\.77\.0\.99/);
});
