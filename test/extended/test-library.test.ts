// Test environments from code: the library, the jest example, and Pulumi programs.
import { cpSync, existsSync, mkdirSync, readFileSync, symlinkSync } from "node:fs";
import { join } from "node:path";
import { startContainer, startEnvironment } from "../../testing";
import { Checkout } from "../support/cli";
import { CLEAN_ENV, ROOT, writeFiles } from "../support/folder";
import { get, HOST2, hostSpec, on, start } from "../support/hosts";
import { code, idle, js, Project, web } from "../support/project";
import { deployment } from "../support/units";
import { until } from "../support/waiting";

const host = hostSpec("deploy@host2");

test("a stack waits in every way, gives endpoints, exec and logs, and goes at the end of its block", async () => {
  const checkout = new Checkout({});
  const late = (script) => idle({ command: ["sh", "-c", `sleep 1; ${script}`] });
  const services = {
    hidden: late("echo ok >/index.html; httpd -f -p 81 -h /"),
    web: web("v1", 8080, { healthcheck: { test: "true", start_period: "1m", start_interval: "1s" } }),
    talker: late("echo line 1; echo line 2 >&2; sleep 3600"),
    job: {
      ...late("echo done"),
      image: undefined,
      build: { context: ".", dockerfile_inline: `FROM ${checkout.name}:live` },
    },
    base: { image: `${checkout.name}:live`, scale: 0, build: { context: ".", dockerfile_inline: "FROM busybox:1.37" } },
  };
  const wait = {
    hidden: [{ port: 81 }, { http: "/", port: 81, body: "ok" }],
    web: "healthy",
    talker: { log: /^line \d$/, times: 2 },
    job: ["completion", { log: "done" }],
  };
  {
    await using environment = await startEnvironment({
      projectDirectory: checkout.folder,
      projectName: checkout.name,
      watchSeconds: 0,
      services,
      wait,
      boot: "systemd",
    });
    const { host: address, port, url } = environment.endpoint("web", 80);
    expect([await get(port, "/", address), url, environment.variables.WEB_PORT]).toEqual([
      "v1",
      `http://${HOST2}:${port}`,
      `${port}`,
    ]);
    expect(await environment.logs("talker")).toMatch(/^(line \d\n){2}$/);
    const options = { input: "in", env: { A: "it's $a" }, user: "nobody", workdir: "/tmp" };
    expect(await environment.exec("web", 'cat; echo " $A $(id -un) $PWD" >&2; exit 3', options)).toEqual({
      exitCode: 3,
      stdout: "in",
      stderr: " it's $a nobody /tmp\n",
    });
    expect(() => environment.endpoint("hidden")).toThrow("hidden is not published");
    await expect(environment.exec("wbe", "true")).rejects.toThrow('Did you mean "web"?');
    await expect(environment.waitFor("job", { log: "more" })).rejects.toThrow(
      'job exited with code 0, without a log line with "more"',
    );
    await expect(environment.waitFor("talker", "healthy")).rejects.toThrow("has no healthcheck");
    await expect(environment.waitFor("web", { http: "/absent" }, { timeoutSeconds: 3 })).rejects.toThrow(
      "timed out after 3 s",
    );
  }
  expect(await checkout.left()).toEqual([]);
});

test("single containers take turns under a limit, and a tunnel reaches them", async () => {
  const checkout = new Checkout({});
  process.env.BERTH_CACHE_DIR = checkout.env.BERTH_CACHE_DIR;
  const options = {
    host,
    projectName: checkout.name,
    image: "redis:8",
    ports: [6379],
    wait: { port: 6379 },
    concurrency: 1,
    watchSeconds: 0,
  };
  const first = await startContainer(options);
  const messages = [];
  const second = startContainer({
    ...options,
    ...web("second"),
    wait: { http: "/" },
    tunnel: true,
    onMessage: (message) => messages.push(message),
  });
  expect((await first.exec(["redis-cli", "ping"])).stdout).toBe("PONG\n");
  expect(messages).toEqual(["waiting for its turn, as 1 may run at once"]);
  await first.stop();
  await using container = await second;
  expect(await get(container.endpoint().port, "/", "127.0.0.1")).toBe("second");
});

test("the jest example keeps its Docker tests apart, and its suites share an environment or take their own", async () => {
  const checkout = new Checkout({});
  cpSync(join(ROOT, "examples/integration-tests"), checkout.folder, { recursive: true });
  const defaults = readFileSync(join(checkout.folder, "berth.yaml"), "utf8");
  writeFiles(checkout.folder, {
    "berth.yaml": `${defaults}  host: ${JSON.stringify(host)}\n  projectName: ${checkout.name}\n`,
  });
  mkdirSync(join(checkout.folder, "node_modules"));
  symlinkSync(ROOT, join(checkout.folder, "node_modules/pulumi-berth"));
  // A linked package is outside node_modules, where jest would compile it.
  const jest = (...words) =>
    start(join(ROOT, "node_modules/.bin/jest"), ["--transform={}", "--runInBand", ...words], {
      cwd: checkout.folder,
      env: CLEAN_ENV,
    }).done;
  expect((await jest("--listTests")).stdout.trim()).toBe(join(checkout.folder, "test/client.test.js"));
  expect(await jest("--config", "jest.docker.config.js")).toMatchObject({
    code: 0,
    output: expect.stringContaining("2 passed, 2 total"),
  });
  expect(await checkout.left()).toEqual([]);
});

test("in a program, a failing TestEnvironment keeps the stack from being deployed, and a passing one runs once", async () => {
  const project = new Project(
    { "app/Dockerfile": "FROM busybox:1.37\nCOPY version /version", "app/version": "bad", "tests/run.sh": "" },
    "host2",
  );
  const shop = {
    host,
    projectName: project.name,
    watchSeconds: 0,
    services: { web: web("v1") },
    images: { web: code("app.ref") },
  };
  project.program(`
    const app = new berth.Image("app", ${js({ repository: project.name, context: "app", host })});
    const shop = ${js(shop)};
    const test = new berth.TestEnvironment("test", { ...shop, inputs: ["tests"], wait: { web: { log: /v1/ } }, in: "web", command: "cat /version; grep -q good /version" });
    new berth.ComposeStack("shop", shop, { dependsOn: [test] });`);
  expect(await project.upFails()).toMatch(
    /The test failed: exit code 1\s+Its last output:\s+bad\s+The containers' logs:\s+web-1 \| v1/,
  );
  expect([project.state, await on("host2", `docker ps -aq --filter name=${project.name}`)]).toEqual([undefined, ""]);
  await project.write({ "app/version": "good" }).up();
  expect(await on("host2", `docker ps -a --format '{{.Names}}' --filter name=${project.name}`)).toBe(
    `${project.name}-web-1`,
  );
  const preview = await project.write({ "tests/run.sh": "changed" }).preview();
  expect(preview).toMatch(/starts the environment, runs the test, and removes it[^]*1 to update/);
});

test("a TestEnvironment with no command stays up until it is deleted, and is repaired after a refresh", async () => {
  const checkout = new Checkout({});
  const environment = deployment("TestEnvironment", "deploy@host2", {
    projectName: checkout.name,
    watchSeconds: 0,
    services: { web: web("v1", 8080) },
    wait: { web: { port: 80 } },
  });
  await environment.up({});
  const { projectName } = environment.state;
  expect([
    await environment.preview({}),
    (await checkout.berth("env", "down", "--json")).stdout.includes(projectName),
  ]).toEqual([[], false]);
  await on("host2", `docker kill ${projectName}-web-1`);
  await environment.refresh();
  expect(await environment.preview({})).toEqual(["drift"]);
  await environment.upFails({ services: { web: idle({ command: ["false"] }) } });
  expect(await environment.preview({})).toEqual(["drift"]);
  await environment.up({});
  expect(await get(Number(environment.state.variables.WEB_PORT), "/", HOST2)).toBe("v1");
  await environment.destroy();
  expect(await checkout.left()).toEqual([]);
});

test("a preflight test runs before anything is deployed, from a Release or the stack's config, and is removed on Ctrl-C", async () => {
  const project = new Project({ "compose.yaml": { services: { web: web("v1") } } }, "host2");
  const test = (command) => ({ test: { host, projectName: project.name, watchSeconds: 0, command } });
  const left = () => on("host2", `docker ps -aq --filter name=${project.name}`);
  const release = deployment("Release", "deploy@host2", {
    host: undefined,
    members: { web: { compose: { host, projectName: project.name, services: { web: idle() } } } },
  });
  release.folder = project.folder;
  expect(await release.upFails({ preflight: [{ test: { comand: "true" } }] })).toContain(
    'preflight[0].test.comand: is not a known property. Did you mean "command"?',
  );
  expect(await release.upFails({ preflight: ["true", test('echo "on $WEB_HOST"; false')] })).toMatch(
    /^preflight\[1\]: The test failed[^]*on 10.77.0.12[^]*Nothing was deployed/,
  );
  expect(await left()).toBe("");

  project.write({ "Pulumi.accept.yaml": { config: { "berth:preflight": [test(": >started; sleep 600")] } } }).stack();
  const run = await project.start("up", "--yes", "--skip-preview");
  await until("the test", () => run.code >= 0 || existsSync(join(project.folder, "started")));
  run.child.kill("SIGINT");
  expect([(await run.done).output, await left()]).toEqual([
    expect.stringContaining("berth:preflight[0]: cancelled"),
    "",
  ]);
});
