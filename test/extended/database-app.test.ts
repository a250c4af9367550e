// The host takes the app with a database back by itself, over a migration that has run.
import { DatabaseApp } from "../support/database-app";
import { secret } from "../support/deployment";
import { upToCheck } from "../support/dying";
import { writeFiles } from "../support/folder";
import { cutPower, on, testhosts } from "../support/hosts";
import { deployment, uniqueName, unitOn } from "../support/units";
import { eventually } from "../support/waiting";

const HOST = "host16";

beforeAll(async () => {
  await testhosts("add", HOST);
  await DatabaseApp.install(HOST, [1, 2, 3]);
});
afterAll(() => testhosts("drop", HOST));

test("the old migration blocks neither the host's undo nor a boot", async () => {
  const name = uniqueName();
  const shop = new DatabaseApp(HOST, name);
  const app = deployment("ComposeStack", HOST, { projectName: name, boot: "systemd", watchSeconds: 0 }, shop.files());
  const version = (number: number) => ({ env: shop.env(number, secret) });
  const web = () => on(HOST, `docker inspect -f '{{.Id}} {{.State.StartedAt}}' ${name}-web-1`);
  await app.up(version(1));
  await shop.order(3);
  const data = await shop.data();
  const expectOldVersion = async (schema: number) => {
    await eventually(() => on(HOST, `ls /var/lib/berth/${name}/berth-undo*/done`), 240);
    await unitOn(HOST, `${name}.service`).becomes("active");
    await eventually(async () => expect(await shop.get()).toBe("v1 hello"));
    expect([await shop.data(), await shop.get("/orders")]).toEqual([{ ...data, schema }, "3"]);
    const before = await web();
    writeFiles(app.folder, shop.files());
    await app.up(version(1));
    expect(app.output).toContain("The job migrate exited with code 255");
    await app.refresh();
    expect([await web(), app.state.phase, app.state.drift]).toEqual([before, "finished", undefined]);
  };

  app.config = { leaseSeconds: 5 };
  writeFiles(app.folder, shop.files("welcome"));
  await (await upToCheck(app, version(2))).die();
  await expectOldVersion(2);

  app.config = { leaseSeconds: 600 };
  await (await upToCheck(app, version(3))).die();
  await cutPower(HOST);
  await expectOldVersion(3);

  await cutPower(HOST);
  await unitOn(HOST, `${name}.service`).becomes("active");
  await app.refresh();
  expect([await shop.get(), await shop.data(), app.state.drift]).toEqual([
    "v1 hello",
    { ...data, schema: 3 },
    undefined,
  ]);
}, 1_200_000);
