// Faults while both versions of a `start-first` service exist.
import { upToCheck } from "../support/dying";
import { on } from "../support/hosts";
import { idle } from "../support/project";
import { deployment, uniqueName } from "../support/units";
import { eventually, until } from "../support/waiting";

const args = (version: string, drainSeconds = 0) => ({
  drainSeconds,
  services: { web: idle({ labels: { version } }) },
});

async function deployed(leaseSeconds: number) {
  const projectName = uniqueName();
  const app = deployment("ComposeStack", "deploy@host2", { projectName, strategy: "start-first", watchSeconds: 0 });
  app.config = { leaseSeconds };
  const containers = () =>
    on("host2", `docker ps -a -f name=${projectName} --format '{{.Label "version"}} {{.State}} {{.ID}}' | sort`);
  await app.up(args("1"));
  return { app, containers, first: await containers() };
}

/** Resolves while both versions get requests. */
async function upToDrain(app) {
  const stored = structuredClone(app.stored);
  const ended = app.upFails(args("2", 60));
  await until("the drain", () => app.statuses.some((status) => status.includes("draining")));
  return {
    cancel: () => (app.run.cancel(), ended),
    async die() {
      jest.spyOn(app.run.hosts.get(app.defaults.host), "attempt").mockRejectedValue(new Error("the deployer is dead"));
      await this.cancel();
      app.stored = stored;
    },
  };
}

test("a cancel in the drain leaves the old container, which has never stopped", async () => {
  const { app, containers, first } = await deployed(60);
  const startedAt = () => on("host2", `docker inspect -f {{.State.StartedAt}} ${first.split(" ")[2]}`);
  const before = await startedAt();
  expect(await (await upToDrain(app)).cancel()).toContain("The rollback succeeded");
  expect([await containers(), await startedAt()]).toEqual([first, before]);
});

describe.each([
  ["drain", upToDrain],
  ["check", (app) => upToCheck(app, args("2"))],
])("after a deployer's death in the %s", (_, upTo) => {
  test("the host brings the old container back", async () => {
    const { app, containers, first } = await deployed(5);
    await (await upTo(app)).die();
    await eventually(async () => expect(await containers()).toBe(first));
    await app.up(args("1"));
    expect([await containers(), app.state.phase]).toEqual([first, "finished"]);
  });

  test("the next run ends with one container of its own version", async () => {
    const { app, containers } = await deployed(600);
    await (await upTo(app)).die();
    await app.up(args("3"));
    await app.refresh();
    expect([await containers(), app.state.drift]).toEqual([expect.stringMatching(/^3 running \w+$/), undefined]);
  });
});
