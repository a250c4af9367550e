import { existsSync, readFileSync } from "node:fs";
import { join } from "node:path";
import { commitAll, git } from "../support/folder";
import { hostSpec, on } from "../support/hosts";
import { idle, js, Project } from "../support/project";

async function guarded(config) {
  const project = new Project({ ".gitignore": "runs" });
  // An image of its own, which no container of another test can hold on to.
  project.write({ "app/Dockerfile": `FROM busybox:1.37\nLABEL project=${project.name}` });
  const image = js({ repository: project.name, context: "app", host: hostSpec() });
  project.stack({ services: { web: idle() } }, `new berth.Image("app", ${image});`);
  await project.succeeds("stack", "select");
  const file = join(project.folder, "Pulumi.accept.yaml");
  project.write({ "Pulumi.accept.yaml": `${readFileSync(file, "utf8")}config: ${JSON.stringify(config)}` });
  git(project.folder, "init", "--initial-branch=feature/x");
  commitAll(project.folder);
  const expectUntouched = async () =>
    expect([await project.running(), await on("host1", `docker images -q ${project.name}`)]).toEqual([[], ""]);
  return { project, expectUntouched, runs: join(project.folder, "runs") };
}

test("git rules warn in a preview, and refuse up and destroy; preflight runs once, and only before a change", async () => {
  const { project, expectUntouched, runs } = await guarded({
    "berth:allowedBranches": ["accept", "release/*"],
    "berth:allowUncommittedChanges": false,
    "berth:preflight": ["echo run >>runs"],
  });
  expect(await project.preview()).toMatch(/warning:.*branch "feature\/x" may not change this stack/);
  expect(await project.upFails()).toMatch(/rules refuse this run[^]*Deploy from: accept, release\/\*/);
  git(project.folder, "checkout", "-b", "release/1.2");
  expect(await project.write({ "stray.txt": "" }).upFails()).toMatch(/rules refuse this run[^]*\?\? stray.txt/);
  await expectUntouched();
  expect(existsSync(runs)).toBe(false);

  commitAll(project.folder);
  await project.succeeds("up", "--yes");
  await project.up();
  expect(readFileSync(runs, "utf8")).toBe("run\n");

  git(project.folder, "checkout", "--detach");
  expect(await project.fails("destroy", "--yes")).toMatch(/warning:.*HEAD is detached[^]*rules refuse this run/);
  expect(await project.running()).toEqual(["web-1"]);
  project.env.GITHUB_REF = "refs/heads/release/1.2";
  await project.destroy();
  await expectUntouched();
});

test("a failing preflight refuses the run before any resource changes", async () => {
  const { project, expectUntouched } = await guarded({ "berth:preflight": ["true", "echo 2 tests failed; exit 1"] });
  expect(await project.upFails()).toMatch(/berth:preflight:.*failed: exit code 1\s+Its last output:\s+2 tests failed/);
  await expectUntouched();
});

test("a misspelt rule is an error, not a rule switched off", async () => {
  const { project, expectUntouched } = await guarded({ "berth:allowedBranch": ["accept"] });
  expect(await project.upFails()).toContain(
    'berth:allowedBranch: is not a known property. Did you mean "allowedBranches"?',
  );
  await expectUntouched();
});
