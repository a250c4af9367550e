// berth status, logs, history and rollback, and afterFinish.
import { readFileSync } from "node:fs";
import { join } from "node:path";
import { commitAll, git } from "../support/folder";
import { hostSpec, on } from "../support/hosts";
import { idle, js, Project, secret, web } from "../support/project";
import { deployment } from "../support/units";

test("a Release returns the members that last changed, with their images and files, and the state stays true", async () => {
  const project = new Project({ ".gitignore": "*" }).withStandIns();
  git(project.folder, "init", "--initial-branch=main");
  commitAll(project.folder);
  project.env.GITHUB_ACTOR = "deployer";
  const image = `${project.name}:1`;
  await on("host1", `docker tag busybox:1.37 ${image}`);
  const program = (version, more = {}) => {
    const services = { web: web(version, undefined, { image, volumes: ["./page:/page:ro"] }) };
    const command = ["sh", "-c", `echo "${version} with $TOKEN"; exec sleep 3600`];
    const members = {
      web: { compose: { host: hostSpec(), projectName: project.name, watchSeconds: 0, services } },
      db: {
        container: {
          host: hostSpec("root@host1"),
          name: `${project.name}-db`,
          image: "busybox:1.37",
          init: true,
          watchSeconds: 0,
          command,
          env: { TOKEN: secret(`canary-${version}`) },
        },
      },
    };
    const afterFinish = [
      'echo "$BERTH_REVISION" >>announced',
      { command: `touch /tmp/${project.name}`, host: hostSpec() },
    ];
    return project
      .write({ page: version })
      .program(`new berth.Release("all", ${js({ members, afterFinish, ...more })});`);
  };
  const berth = (...words) => project.berth(...words, "--stack=accept");
  const announced = () => readFileSync(join(project.folder, "announced"), "utf8");
  await program("v1").up();
  await on("host1", `rm /tmp/${project.name}; docker tag redis:8 ${image}`);
  await program("v2", { finish: "hold" }).up();
  expect(announced()).toBe("db=1 web=1\n");
  await program("v2").up();
  expect(announced()).toBe("db=1 web=1\ndb=2 web=2\n");

  expect(await berth("rollback")).toMatchObject({ code: 2, stdout: "db: revision 2 => 1\nweb: revision 2 => 1\n" });
  expect(await berth("rollback", "--yes")).toMatchObject({ code: 0 });
  expect(await project.exec("web", "echo $VERSION $(cat /page) $(which redis-cli)")).toBe("v1 v1");
  expect(await program("v1").up()).not.toMatch(/berth:index:Release: \(update\)/);
  expect(announced()).toBe("db=1 web=1\ndb=2 web=2\n");

  const commit = git(project.folder, "rev-parse", "HEAD").slice(0, 8);
  expect(await berth("status", "all/web")).toMatchObject({
    code: 0,
    stdout: expect.stringMatching(
      new RegExp(
        `^all/web on deploy@host1: finished, at revision 3\\n  deployed by deployer at .*, from ${commit} \\(main\\)\\n  rolled back to revision 1 by deployer.*\\n  web +running`,
      ),
    ),
  });
  expect((await berth("history", "all/db")).stdout).toMatch(
    /\nall\/db +1 +finished.*\nall\/db +2 +finished.*\nall\/db +3 \(live\) +returned to 1/,
  );
  const { stdout: logs } = await berth("logs");
  expect(logs).toContain("all/web web-1 | v1\n");
  expect(logs).toContain(`${project.name}-db | v1 with [secret]`);
  await project.destroy();
  expect(await on("host1", `docker images berth-keep | grep ${project.name} || :`)).toBe("");
});

test("a host keeps as many earlier revisions as the config says, and the history has the failed ones too", async () => {
  const stack = deployment(
    "ComposeStack",
    "deploy@host1",
    { watchSeconds: 0, projectName: new Project().name },
    { file: "1" },
  );
  stack.config = { keepRevisions: "1" };
  const version = (label) => ({ services: { web: idle({ labels: { label }, network_mode: "none" }) } });
  for (const label of ["1", "2", "3"]) await stack.up(version(label));
  await stack.upFails({ ...version("4"), verify: [{ command: "false" }] });
  const { earlier, history } = JSON.parse(
    await on("deploy@host1", `cat .local/state/berth/${stack.state.projectName}/record.json`),
  );
  expect([earlier.map(({ number }) => number), history.at(-1), stack.state.finishedRevision]).toMatchObject([
    [2],
    { number: 4, outcome: "rolled back" },
    3,
  ]);
});
