// RancherUpgrade, KubernetesUpgrade and `berth import` through the real CLI, against the simulators.
import { readFileSync, rmSync } from "node:fs";
import { join } from "node:path";
import { parse } from "yaml";
import { CLEAN_ENV, ROOT } from "../support/folder";
import { start } from "../support/hosts";
import { SECRETS_PROVIDER } from "../support/key-service";
import { code, js, Project, secret } from "../support/project";
import { startKubernetes, startRancher } from "../support/servers";

const environment = (name, url, { accessKey, secretKey }, rules = "") =>
  `environments.${name} {\n${rules}\nrancher { url = "${url}", stack = shop, basic-auth { username = "${accessKey}", password = "${secretKey}" } } }\n`;

test("an imported deployment.conf deploys, with its keys in no file and no output", async () => {
  const rancher = await startRancher();
  const key = rancher.environmentKey();
  const project = new Project({
    "deployment.conf":
      environment("accept", rancher.url, key) +
      environment(
        "live",
        rancher.url,
        { accessKey: "007", secretKey: "123" },
        'allowed-branches = ["1"], allow-uncommitted-changes = no',
      ),
  });
  await project.succeeds("config", "set", "--path", "berth:rancher.stack", "other");
  const words = ["import", "deployment.conf", `--secrets-provider=${SECRETS_PROVIDER}`];
  expect(await project.berth(...words)).toMatchObject({
    code: 1,
    output: expect.stringMatching(/accept: berth:rancher.stack\n.*--force/),
  });
  const imported = await project.berth(...words, "--force");
  expect(imported).toMatchObject({ code: 0, output: expect.stringContaining("Wrote the config of stack live.") });
  const file = (stack) => readFileSync(join(project.folder, `Pulumi.${stack}.yaml`), "utf8");
  const secure = { secure: expect.stringMatching(/^v1:/) };
  expect(parse(file("live")).config).toEqual({
    "berth:allowedBranches": ["1"],
    "berth:allowUncommittedChanges": "false",
    "berth:rancher": { url: rancher.url, stack: "shop", accessKey: secure, secretKey: secure },
  });

  const api = {
    image: code('new Promise((resolve) => resolve("shop/api:2"))'),
    environment: { TOKEN: secret("canary-token") },
  };
  const args = { createMissing: true, watchSeconds: 0, services: { api, mail: { image: "shop/mail:1" } } };
  project.program(`exports.image = new berth.RancherUpgrade("shop", ${js(args)}).services.api.image;`);
  const output = await project.succeeds("up", "--yes", "--diff");
  expect(output).toMatch(
    /upgrades api\s+image: "shop\/api:1" => "shop\/api:2"\s+environment.TOKEN: \(none\) => "\[secret\]"\s+creates mail/,
  );
  expect([rancher.running("shop/api")[0], rancher.service("shop/api").launchConfig.environment]).toEqual([
    "shop/api:2",
    { TOKEN: "canary-token" },
  ]);
  const everything = imported.output + output + file("accept") + readFileSync(project.stateFile, "utf8");
  for (const hidden of [key.secretKey, "canary"]) expect(everything).not.toContain(hidden);

  rancher.update("shop/mail", { scale: 3 });
  rancher.remove("shop/api");
  expect(await project.refresh()).toMatch(/- api: \{/);
  await project.destroy();
  expect([rancher.service("shop/mail"), rancher.running("shop/worker")]).toEqual([undefined, ["shop/worker:1"]]);
});

test("berth import starts a project where there is none, and can be run again", async () => {
  const project = new Project({
    "deployment.conf": environment("test", "http://127.0.0.1:1", { accessKey: "a", secretKey: "b" }),
  });
  rmSync(join(project.folder, "Pulumi.yaml"));
  const words = ["import", "deployment.conf", `--secrets-provider=${SECRETS_PROVIDER}`];
  expect((await project.berth(...words, "--dry-run")).output).toContain('secretKey: "[secret]"');
  expect((await project.berth(...words)).output).toMatch(/^Created Pulumi.yaml/);
  expect(await project.berth(...words)).toMatchObject({ code: 0, output: expect.stringMatching(/^Wrote/) });
  expect(await project.berth("improt")).toMatchObject({
    code: 2,
    output: expect.stringContaining('Did you mean "import"?'),
  });
});

test("Deployments behind Rancher 2 are held, and rolled back in a later up", async () => {
  const [project, kubernetes] = [new Project(), await startKubernetes()];
  Object.assign(project.env, { RANCHER_URL: kubernetes.url, RANCHER_TOKEN: kubernetes.rancherToken });
  const args = {
    cluster: "main",
    namespace: "shop",
    watchSeconds: 0,
    image: "shop/app:2",
    deployments: { api: {}, worker: {} },
  };
  const deploy = (finish) => project.program(`new berth.KubernetesUpgrade("shop", ${js({ ...args, finish })});`);
  await deploy("hold").up();
  expect(kubernetes.running("shop/worker")).toEqual(["shop/app:2"]);
  expect(await deploy("rollback").succeeds("up", "--yes")).toMatch(/rolls back api\s+rolls back worker/);
  expect([kubernetes.running("shop/worker"), project.resource("KubernetesUpgrade").outputs.phase]).toEqual([
    ["shop/worker:1"],
    "rolled-back",
  ]);
});

test("the Rancher example runs with one command", async () => {
  const { output, code } = await start("npm", ["run", "example:rancher"], { cwd: ROOT, env: CLEAN_ENV }).done;
  expect({ code, output }).toMatchObject({ code: 0, output: expect.stringContaining("The rollback succeeded") });
  expect(output.match(/(?<=^api answers with ).*/gm)).toEqual(["shop/app:1.0", "shop/app:1.1", "shop/app:1.1"]);
});
