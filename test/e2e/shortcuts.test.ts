// What saves a run time, and must not change its plan.
import { readdirSync, readFileSync, utimesSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { SshHost } from "../../provider/host/ssh";
import { secret } from "../support/deployment";
import { tempFolder, writeFiles } from "../support/folder";
import { hostSpec, on, SSH_CONFIG } from "../support/hosts";
import { idle, js, Project } from "../support/project";
import { deployment, uniqueName } from "../support/units";

test("Compose is asked again only when it may give another answer, and its answer is stored sealed", async () => {
  const readings = join((process.env.BERTH_CACHE_DIR = tempFolder()), "readings-1");
  const app = deployment("ComposeStack", "deploy@host1", {}, { ".env": "A=canary" });
  const attempt = jest.spyOn(SshHost.prototype, "attempt");
  const planned = async (extra = {}, env = {}) => {
    writeFiles(app.folder, { "compose.yaml": { services: { web: idle({ environment: { A: "$A" }, ...extra }) } } });
    attempt.mockClear();
    const { environment } = (await app.plan({ env })).inputs.services.web;
    return [Object.values(environment).join(), attempt.mock.calls.length > 0 ? "asked" : "kept"].join(" ");
  };
  expect([await planned(), await planned()]).toEqual(["canary asked", "canary kept"]);
  const file = join(readings, readdirSync(readings)[0]);
  expect(readFileSync(file, "latin1")).not.toContain("canary");
  writeFileSync(file, readFileSync(file).fill(0, 40, 60));
  expect([await planned(), await planned()]).toEqual(["canary asked", "canary kept"]);
  utimesSync(file, 0, 0);
  expect(await planned()).toBe("canary asked");

  const key = { A: secret("hidden") };
  expect([await planned({}, key), await planned({}, key)]).toEqual(["hidden asked", "hidden asked"]);
  writeFiles(app.folder, { ".env": "A=2" });
  expect([await planned(), await planned({}, { A: "3" })]).toEqual(["2 asked", "3 asked"]);

  const optional = { env_file: [{ path: "later.env", required: false }] };
  await planned(optional);
  writeFiles(app.folder, { "later.env": "B=new" });
  expect(await planned(optional)).toBe("2,new asked");

  const env_file = `/tmp/${uniqueName()}.env`;
  for (const value of ["x", "y"]) {
    await on("host1", `echo B=${value} >${env_file}`);
    expect(await planned({ env_file })).toBe(`2,${value} asked`);
  }
});

test("the logins to all hosts start together, but for one that must wait for another resource", async () => {
  const flags = tempFolder();
  const meeting = (own, other) =>
    `Match originalhost ${own} exec "touch ${flags}/${own}; until [ -e ${flags}/${other} ]; do sleep 0.1; done"\n`;
  const rest = `Match all\nInclude "${SSH_CONFIG}"\n`;
  const project = new Project({
    together: meeting("host1", "host2") + meeting("host2", "host1") + rest,
    last: `Match !exec "test -e ${flags}/done" exec "touch ${flags}/early"\n${rest}`,
  });
  const stack = (name, host, sshConfig, more = {}) =>
    `"${name}", ${js({ host: hostSpec(`deploy@${host}`, { sshConfig }), services: { web: idle() }, watchSeconds: 0, ...more })}`;
  project.program(`
    const a = new berth.ComposeStack(${stack("a", "host1", "together", { verify: [{ command: `touch ${flags}/done` }] })});
    new berth.ComposeStack(${stack("b", "host2", "together")});
    new berth.ComposeStack(${stack("c", "host1", "last")}, { dependsOn: [a] });`);
  await project.up();
  expect(readdirSync(flags).sort()).toEqual(["done", "host1", "host2"]);
  await project.destroy();
});
