import { on } from "../support/hosts";
import { idle, Project } from "../support/project";

test("a removal that passes customTimeouts.delete is not cut in half", async () => {
  const project = new Project();
  const services = { slow: idle({ init: false, stop_grace_period: "14s" }) };
  project.program(
    `new berth.ComposeStack("app", ${project.stackArgs({ services })}, { customTimeouts: { delete: "8s" } });`,
  );
  await project.up();
  expect(await project.destroy()).toContain("took longer than customTimeouts.delete");
  expect([await project.containers(), await project.list("network")]).toEqual([{}, ""]);
  await on("host1", `[ ! -e ${project.directory} ]`);
});
