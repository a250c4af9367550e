import { createHash, randomBytes } from "node:crypto";
import { readFileSync } from "node:fs";
import { on } from "../support/hosts";
import { idle, Project, secret } from "../support/project";
import { deployment, uniqueName } from "../support/units";

const LIMIT = 500 << 10;
const sha256 = (text: string) => createHash("sha256").update(text).digest("hex");
const random = (length: number) => randomBytes(length).toString("base64").slice(0, length);

test("secrets as large as the limit deploy, and a failure that prints them shows none, but names the service", async () => {
  const bundle = random(LIMIT).replace(/(.{63})./g, "$1\n");
  const [line, copied] = [random(LIMIT), random(40_000)];
  const project = new Project(
    {
      "bundle.pem": bundle,
      "compose.yaml": {
        services: { web: idle({ secrets: ["bundle", "line", "copied"], environment: ["USER", "WORKERS"] }) },
        secrets: { bundle: { file: "./bundle.pem" } },
      },
    },
    "host2",
  );
  const deploy = (web = {}) =>
    project.stack({
      files: ["compose.yaml"],
      env: secret({ USER: "web", WORKERS: "1" }),
      secrets: { line: { content: secret(line) }, copied: { content: secret(copied) } },
      services: { web },
    });
  let output = await deploy().up();
  const sums = await project.exec("web", "cd /run/secrets; sha256sum bundle line copied | cut -c-64");
  expect(sums.split("\n")).toEqual([bundle, line, copied].map(sha256));

  const script =
    "cd /run/secrets; tail -n 3 bundle; echo; tail -c 3001 line; echo; cat copied; echo; echo as=$USER; exit 1";
  const failure = await deploy({ command: ["sh", "-c", script] }).upFails();
  expect(failure).toMatch(/web exited with code 1[^]*\[secret\][^]*as=\[secret\]/);
  const status = await project.berth("status", "--stack=accept");
  expect([status.code, status.output]).toEqual([0, expect.stringMatching(/at revision 1[^]*web/)]);

  output += failure + status.output + readFileSync(project.stateFile, "utf8");
  const samples = [bundle, line, copied].flatMap((text) => [20, 1000, 3000].map((back) => text.substr(-back, 16)));
  expect(samples.filter((sample) => output.includes(sample))).toEqual([]);
  await project.destroy();
});

test("more secrets deploy than fit into a command's environment", async () => {
  const projectName = uniqueName();
  const contents = Array.from({ length: 40 }, (_, index) => [`s${index + 10}`, random(60_000)] as const);
  await deployment("ComposeStack", "host1", { projectName, watchSeconds: 0 }).up({
    services: { web: idle({ secrets: contents.map(([name]) => name) }) },
    secrets: Object.fromEntries(contents.map(([name, content]) => [name, { content }])),
  });
  expect(await on("host1", `docker exec ${projectName}-web-1 sh -c 'cat /run/secrets/* | sha256sum'`)).toContain(
    sha256(contents.map(([, content]) => content).join("")),
  );
});
