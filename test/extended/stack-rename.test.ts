import { rmSync } from "node:fs";
import { join } from "node:path";
import { SSH_CONFIG, start } from "../support/hosts";
import { SECRETS_PROVIDER } from "../support/key-service";
import { idle, Project } from "../support/project";

test("the program of berth init keeps its project, and so its volumes, when a stack is renamed", async () => {
  const services = { db: idle({ volumes: ["data:/data"] }) };
  const project = new Project({ "compose.yaml": { name: "theirs", services, volumes: { data: {} } } });
  rmSync(join(project.folder, "Pulumi.yaml"));
  const options = ["--host=deploy@host1", `--ssh-config=${SSH_CONFIG}`, `--secrets-provider=${SECRETS_PROVIDER}`];
  expect(await project.berth("init", ...options)).toMatchObject({ code: 0 });
  const env = await project.variables();
  const pulumi = async (...words: string[]) => {
    const run = await start("pulumi", [...words, "--non-interactive"], { cwd: project.folder, env }).done;
    expect([run.code, run.output]).toEqual([0, run.output]);
    return run.output;
  };
  expect(await pulumi("up", "--stack=test", "--yes", "--skip-preview", "--diff")).toMatch(/name: "\S+-test_data"/);
  await pulumi("stack", "rename", "--stack=test", "staging");
  await pulumi("preview", "--stack=staging", "--expect-no-changes");
  await pulumi("destroy", "--stack=staging", "--yes", "--skip-preview");
});
