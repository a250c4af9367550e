import { Project } from "../support/project";
import { startKubernetes } from "../support/servers";

test("status and plan --refresh use a token that has been rotated since the last up", async () => {
  const kubernetes = await startKubernetes();
  const project = new Project().program(
    `new berth.KubernetesUpgrade("app", { namespace: "shop", watchSeconds: 0, deployments: { api: { image: "shop/api:2" } } });`,
  );
  const configure = (url: string) =>
    project.succeeds(
      ...["config", "set-all", "--path", `--plaintext=berth:kubernetes.url=${url}`],
      `--secret=berth:kubernetes.token=${kubernetes.token}`,
    );
  await configure(kubernetes.url);
  await project.up();

  Object.assign(kubernetes, { token: "rotated-token" });
  expect((await project.berth("status", "--stack=accept")).output).toContain("cannot be asked");
  await configure(kubernetes.url);
  expect(await project.berth("status", "--stack=accept")).toMatchObject({ code: 0 });
  expect(await project.berth("plan", "--refresh", "--stack=accept")).toMatchObject({ code: 0 });
});
