import { on } from "../support/hosts";
import { idle } from "../support/project";
import { swarmOf } from "../support/swarm";
import { deployment } from "../support/units";

const swarm = swarmOf("host30");

test("a swarm's stack has its name and folder to itself, warns of its volumes, and outlives its record", async () => {
  const directory = "/home/deploy/a/stack";
  const { name, app, exec } = swarm.stack({ directory, removeDataOnDestroy: true });
  const args = (key: string, definition = {}) => ({
    services: { db: swarm.idle({ volumes: [`${key}:/data`] }) },
    volumes: { [key]: definition },
  });
  await app.up(args("data"));
  await exec("host30", "db", "echo row >/data/rows");
  const rival = deployment("ComposeStack", "host30", { services: { app: idle() }, adopt: true });
  for (const claim of [
    { projectName: name },
    { directory },
    { dataDirectory: "/home/deploy", services: { app: idle({ volumes: ["./a:/a"] }) } },
  ]) {
    expect(await rival.upFails(claim)).toContain(`belongs to ${app.urn}`);
  }

  await app.preview(args("other"));
  const [, volume] = /declare the volume `other: \{ name: "(.*)" \}`/.exec(app.output);
  await on("host30", `rm -r ${directory}`);
  await app.up(args("other", { name: volume }));
  expect(await exec("host30", "db", "cat /data/rows")).toBe("row");
  await app.destroy();
  expect(await swarm.docker("volume ls -q")).toBe("");
});

test("a destroy removes the image that Berth pulled to the manager", async () => {
  const image = swarm.image.replace(/:1$/, ":2");
  await swarm.docker(
    `commit $(docker create busybox:1.37) ${image} && docker push ${image} && docker image rm ${image}`,
  );
  const { app } = swarm.stack();
  await app.up({ services: { app: swarm.idle({ image }) } });
  expect(await swarm.docker(`image ls -q ${image}`)).not.toBe("");
  await app.destroy();
  expect(await swarm.docker(`image ls -q ${image}`)).toBe("");
});
