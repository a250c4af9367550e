import { freePort, get } from "../support/hosts";
import { idle, Project, web } from "../support/project";

function held() {
  const port = freePort();
  const project = new Project();
  const stack = (version, finish, extra = {}) => {
    const services = { web: web(version, port), [version === "v1" ? "old" : "new"]: idle() };
    return project.stack({ services, finish, ...extra });
  };
  return { port, project, stack };
}

test('"hold" leaves the upgrade live, and "finish" completes it without a restart', async () => {
  const { port, project, stack } = held();
  await stack("v1", "auto").up();
  await stack("v2", "hold").up();
  expect(await get(port)).toBe("v2");
  expect(project.state.phase).toBe("held");
  expect(await project.running()).toEqual(["new-1", "web-1"]);
  const { "old-1": retired, ...live } = await project.containers();
  expect(retired).toBeDefined();
  await project.refresh();
  await project.expectNoChanges();

  expect(await stack("v2", "finish").preview()).toContain("finishes the held upgrade; restarts nothing");
  await project.up();
  expect(await project.containers()).toEqual(live);
  expect(project.state).toMatchObject({ phase: "finished", revision: 2 });
  expect(project.state.previous).toBeUndefined();
});

test('"rollback" returns to the last finished revision, past several held ones, and stays there', async () => {
  const { port, project, stack } = held();
  await stack("v1", "auto").up();
  const before = await project.containers();
  await stack("v2", "hold").up();
  await stack("v3", "hold").up();
  await stack("v4", "hold", { verify: [{ command: "false" }] }).upFails();
  expect(await get(port)).toBe("v3");

  expect(await stack("v3", "rollback").preview()).toContain(
    "rolls back the held upgrade; starts old; recreates web; removes new",
  );
  await project.up();
  expect(await get(port)).toBe("v1");
  expect(await project.containers()).toEqual({ "old-1": before["old-1"], "web-1": expect.any(String) });
  expect(project.state).toMatchObject({ phase: "rolled-back", revision: 1 });
  expect(await project.expectNoChanges()).toContain('Nothing new is deployed while finish is "rollback"');

  expect(await stack("v3", "auto").up()).toContain('"v1" => "v3"');
  expect(await get(port)).toBe("v3");
});

test("a held first deployment rolls back to nothing, and one that never ran cannot", async () => {
  const { project, stack } = held();
  expect(await stack("v1", "rollback").fails("preview")).toContain("has never been deployed");
  await stack("v1", "hold").up();
  await stack("v1", "rollback").up();
  expect(await project.containers()).toEqual({});
  expect(project.state).toMatchObject({ phase: "rolled-back", services: {}, endpoints: [] });
  await project.refresh();
  await project.expectNoChanges();
  await project.destroy();
});
