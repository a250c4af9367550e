// A secret in every place that takes one, searched for in every place where it must not be.
import { randomBytes } from "node:crypto";
import { readdirSync, readFileSync } from "node:fs";
import { join } from "node:path";
import { tempFolder } from "../support/folder";
import { hostSpec, on, start } from "../support/hosts";
import { code, idle, js, Project, UP } from "../support/project";
import { startKubernetes, startRancher, startServer } from "../support/servers";

const CANARY = `canary${randomBytes(6).toString("hex")}`;
/** Pulumi itself masks the secrets of the config, also in its debug log, which prints those that a program makes. */
const [CONFIGURED, COMPUTED] = [`${CANARY}c`, `${CANARY}p`];
const VERBOSE = ["--debug", "--verbose=11", "--logtostderr", "--logflow"];

/** The test hosts' processes are in this machine's /proc too. One that lives for less than a look may be missed. */
function watchProcesses() {
  const [seen, looks] = [new Set<string>(), new Map<string, number>()];
  const timer = setInterval(() => {
    for (const pid of readdirSync("/proc").filter((name) => /^\d/.test(name) && (looks.get(name) ?? 0) < 4)) {
      looks.set(pid, (looks.get(pid) ?? 0) + 1);
      try {
        seen.add(readFileSync(`/proc/${pid}/cmdline`, "utf8").replaceAll("\0", " "));
      } catch {
        // It has ended.
      }
    }
  }, 15).unref();
  return () => (clearInterval(timer), [...seen].join("\n"));
}

const linesWithCanary = (text: string) =>
  text
    .split("\n")
    .filter((line) => line.includes(CANARY))
    .map((line) => line.slice(0, 300));

test("no secret is in any output, state, plan, process argument, journal, label or file that others can read", async () => {
  const project = new Project(
    {
      "compose.yaml": {
        services: { app: idle({ environment: { URL: "db://app:${PASSWORD}@db" }, secrets: ["variable"] }) },
        secrets: { variable: { environment: "PASSWORD" } },
      },
      "image/Dockerfile":
        "FROM busybox:1.37\nARG TOKEN\nRUN --mount=type=secret,id=key cat /run/secrets/key && echo $TOKEN",
    },
    "host2",
  );
  const { name } = project;
  const [rancher, kubernetes] = [await startRancher(), await startKubernetes()];
  const search = `set +e; pattern=$(cat)
    runuser -u guest -- grep -rIls -D skip -f - /var/lib/berth /home /etc /tmp /var/tmp /var/spool /var/log /run <<END
$pattern
END
    { journalctl --sync; journalctl --no-pager --since=-30min; systemctl show '${name}*'; docker ps --all --no-trunc --format '{{.Labels}}'; } | grep -F -f /dev/fd/3 3<<END
$pattern
END
    :`;
  const exposed: string[] = [];
  // The release is then at its height: both revisions, and the script that would undo it, are on the host.
  const server = await startServer(async ({ url }, response) => {
    if (url.startsWith("/check")) exposed.push(await on("host2", search, CANARY), ...marks());
    response.end(url.startsWith("/check") ? `rejected ${COMPUTED}` : "file");
  });
  const marks = () =>
    linesWithCanary(
      JSON.stringify([rancher.service("shop/api").launchConfig.labels, kubernetes.deployment("shop/api").metadata]),
    );

  const hidden = (place: string, version = "") => code(`pulumi.interpolate\`\${canary}-${place}${version}\``);
  const program = (version: string, isRejected: boolean) => {
    const [host, root] = [hostSpec("deploy@host2"), hostSpec("admin@host2", { sudo: true })];
    const at = (place: string) => hidden(place, version);
    const api = { api: { image: "shop/api:1", environment: { KEY: at("server") } } };
    const services = {
      app: { environment: { INLINE: at("inline") }, secrets: ["copied"], configs: ["conf"] },
      frozen: idle({ read_only: true, secrets: ["mounted"] }),
    };
    const members = {
      compose: {
        compose: {
          host,
          projectName: name,
          watchSeconds: 0,
          files: ["compose.yaml"],
          env: { PASSWORD: at("env") },
          services,
          secrets: { copied: { content: at("copied") }, mounted: { content: at("mounted") } },
          configs: { conf: { content: at("config") } },
        },
        verify: [{ command: code(`pulumi.interpolate\`: \${canary}; sleep 0.2\``), on: "host" }],
      },
      container: {
        container: {
          host: root,
          name,
          watchSeconds: 0,
          ...idle(),
          env: { KEY: at("variable"), LINES: code("pulumi.interpolate`a\\n${canary}`") },
          files: { "/key": at("file") },
          unit: { beforeStart: [code("pulumi.interpolate`: ${canary}; sleep 0.2`")] },
        },
      },
      rancher: { rancher: { stack: "shop", watchSeconds: 0, services: api } },
      kubernetes: { kubernetes: { namespace: "shop", watchSeconds: 0, deployments: api } },
    };
    const check = {
      http: code(`pulumi.interpolate\`${server.url}/check?token=\${canary}\``),
      headers: { Authorization: at("header") },
      retry: false,
      body: isRejected ? "welcome" : undefined,
    };
    return project.program(`
      const canary = ${isRejected ? `pulumi.secret("${COMPUTED}")` : 'new pulumi.Config().requireSecret("canary")'};
      const provider = new berth.Provider("berth", ${js({ rancher: { url: rancher.url, ...key }, kubernetes: { url: kubernetes.url, token: kubernetes.token }, preflight: [code("pulumi.interpolate`: ${canary}; sleep 0.2`")] })});
      const options = { provider };
      new berth.Download("file", ${js({ url: code(`pulumi.interpolate\`${server.url.replace("//", "//me:${canary}@")}/file\``), headers: { Cookie: hidden("cookie") } })}, options);
      new berth.BuildStep("step", ${js({ command: "echo $A $B; sleep 0.2; touch out", outputs: "out", env: { A: hidden("step") }, secrets: { B: hidden("step-secret") } })}, options);
      new berth.Image("image", ${js({ host, repository: name, context: "image", buildArgs: { TOKEN: hidden("argument") }, secrets: { key: hidden("build") }, credentials: { "localhost:5000": { username: "me", password: hidden("login") } } })}, options);
      new berth.Release("all", ${js({ members, verify: [check] })}, options);`);
  };
  const key = rancher.environmentKey();
  project.env = { TMPDIR: tempFolder(), PULUMI_EXPERIMENTAL: "true" };
  await project.succeeds("config", "set", "--secret", "canary", CONFIGURED);
  project.isLaunched = true;

  const stop = watchProcesses();
  let output = await program("-1", false).up(...VERBOSE);
  output += await program("-2", true).succeeds("preview", "--json", "--save-plan=plan.json");
  output += (await project.berth("plan", "--stack=accept")).output;
  const failure = await project.fails(...UP);
  output += failure + (await project.succeeds("refresh", "--yes", "--skip-preview", "--diff"));
  for (const command of ["status", "history", "logs"])
    output += (await project.berth(command, "--stack=accept")).output;
  const processes = stop();

  expect(await on("host2", `docker exec ${name} cat /key; docker exec ${name}-frozen-1 cat /run/secrets/mounted`)).toBe(
    `${CONFIGURED}-file-1${CONFIGURED}-mounted-1`,
  );
  expect(failure).toMatch(/rejected \[secret\][^]*The rollback succeeded/);
  expect(processes).toMatch(/docker buildx build[^\n]*--build-arg=TOKEN /);
  const stored = await start(
    "grep",
    ["-rl", "-f-", project.backend, project.env.TMPDIR, join(project.folder, "plan.json")],
    { input: CANARY },
  ).done;
  expect({
    output: linesWithCanary(output),
    stored: stored.output,
    processes: linesWithCanary(processes),
    exposed: [...exposed, await on("host2", search, CANARY), ...marks()],
  }).toEqual({ output: [], stored: "", processes: [], exposed: ["", "", ""] });

  // The search does find one.
  await on("host2", `tee /etc/${name} | logger`, CANARY);
  expect((await on("host2", `${search}; rm /etc/${name}`, CANARY)).split("\n")).toEqual([
    `/etc/${name}`,
    expect.stringContaining(CANARY),
  ]);
  await project.destroy();
});
