import { setTimeout as sleep } from "node:timers/promises";
import { example } from "../support/examples";
import { freePort, get, HOST2, on } from "../support/hosts";
import { idle } from "../support/project";
import { deployment, uniqueName } from "../support/units";

const CLIENTS = 4;

/** Gives how often each answer came while `work` ran. nginx's error page and a broken connection count as answers. */
async function underLoad(port: number, work: () => Promise<unknown>) {
  const answers: Record<string, number> = {};
  let isDone = false;
  const clients = Array.from({ length: CLIENTS }, async () => {
    for (; !isDone; await sleep(50)) {
      const answer = await get(port, "/", HOST2).catch(String);
      answers[answer] = (answers[answer] ?? 0) + 1;
    }
  });
  await work().finally(() => (isDone = true));
  await Promise.all(clients);
  return answers;
}

test("no request fails in a good upgrade, an unhealthy one, or one whose check fails", async () => {
  const port = freePort();
  const project = await example("no-downtime", "deploy@host2", `--plaintext=port=${port}`);
  const containers = () =>
    on("host2", `docker ps --all --filter name=${project.name}.*web --format '{{.ID}} {{.State}}'`);
  const some = expect.any(Number);
  await project.up();

  expect(await underLoad(port, () => project.up("--config=version=2"))).toEqual({ 1: some, 2: some });
  const second = await containers();
  expect(second).toMatch(/^\w+ running$/);

  const fails =
    (cause: RegExp, ...settings: string[]) =>
    async () =>
      expect(await project.upFails(...settings.map((each) => `--config=${each}`))).toMatch(cause);
  expect(await underLoad(port, fails(/is unhealthy[^]*The rollback succeeded/, "version=broken"))).toEqual({ 2: some });
  expect(await underLoad(port, fails(/verify\[1\][^]*The rollback succeeded/, "version=3", "check=false"))).toEqual({
    2: some,
    3: some,
  });
  expect([await containers(), await get(port, "/", HOST2)]).toEqual([second, "2"]);
  await project.up("--config=version=2", "--config=check=true", "--refresh", "--expect-no-changes");
});

test("a preview says which services cannot start first, and why", async () => {
  const app = deployment("ComposeStack", "deploy@host2", {
    projectName: "unstarted",
    strategy: "start-first",
    sharedMounts: ["/uploads"],
    volumes: { data: {} },
    services: {
      proxy: idle({ ports: ["8080:80"] }),
      db: idle({ volumes: ["data:/data"] }),
      web: idle({ ports: ["80"], volumes: ["data:/uploads", "data:/data:ro"] }),
    },
  });
  expect((await app.plan({})).inputs.overlap).toEqual({ services: ["web"], drainSeconds: 5 });
  expect(app.output).toMatch(
    /db stops before it starts anew, as two containers would write to \/data.*\n.*proxy .* host port 8080/,
  );
  expect(await app.upFails({ strategy: { wbe: "start-first" } })).toContain(
    'strategy.wbe: the project has no service "wbe"',
  );
});

test("the old containers wait through a hold, for its rollback, and go at the finish", async () => {
  const projectName = uniqueName();
  const app = deployment("ComposeStack", "deploy@host2", {
    projectName,
    strategy: "start-first",
    drainSeconds: 0,
    watchSeconds: 0,
  });
  const args = (version: string, finish: string) => ({
    finish,
    services: { web: idle({ environment: { version } }), eager: idle({ environment: { version }, restart: "always" }) },
  });
  const states = async (service: string) =>
    (await on("host2", `docker ps --all --filter name=${projectName}-${service} --format '{{.State}} {{.ID}}'`))
      .split("\n")
      .sort();
  await app.up(args("1", "auto"));
  const [first] = await states("web");
  const [running, waiting] = [expect.stringMatching(/^running/), first.replace("running", "exited")];

  await app.up(args("2", "hold"));
  await app.refresh();
  expect([await states("web"), await states("eager"), app.state.drift]).toEqual([
    [waiting, running],
    [running],
    undefined,
  ]);
  await app.up(args("2", "rollback"));
  expect([await states("web"), await states("eager")]).toEqual([[first], [running]]);

  await app.up(args("2", "hold"));
  await app.up(args("2", "finish"));
  expect(await states("web")).toEqual([running]);
  await app.up(args("3", "hold"));
  await app.up(args("4", "hold"));
  expect([await states("web"), app.output]).toEqual([[running], expect.not.stringContaining("stops before")]);
});
