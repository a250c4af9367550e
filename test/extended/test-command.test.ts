import { existsSync, readFileSync } from "node:fs";
import { join } from "node:path";
import { Checkout } from "../support/cli";
import { writeFiles } from "../support/folder";
import { freePort, get, HOST2, on, SSH_CONFIG } from "../support/hosts";
import { idle, web } from "../support/project";
import { hasEnded, until } from "../support/waiting";

const FETCH = `node -e 'fetch("http://" + process.argv[1]).then((answer) => answer.text()).then(console.log)'`;
const isThere = (checkout, name) => existsSync(join(checkout.folder, name));

test("four runs of a stack with fixed ports and names pass at once beside the real one, and leave nothing, though a fifth is interrupted", async () => {
  const port = freePort();
  const checkout = new Checkout({ "app/Dockerfile": "FROM busybox:1.37\nVOLUME /anonymous" });
  const data = `fixed-${checkout.name.slice(1)}`;
  const service = web("v1", port, { container_name: `${data}-web`, volumes: ["data:/data", "./out:/out"] });
  const writer = idle({
    image: undefined,
    build: "app",
    command: ["sh", "-c", "mkdir /out/root; : >/out/root/file; sleep 3600"],
    volumes: ["./out:/out"],
  });
  writeFiles(checkout.folder, {
    "compose.yaml": { services: { web: service, writer }, volumes: { data: { name: data } } },
  });
  await on(
    "host2",
    `docker run -d --init --name ${data}-web -p ${port}:80 -v ${data}:/data busybox:1.37 sh -c 'echo real >/data/index.html; httpd -f -h /data'`,
  );

  const meet = (index) => `${FETCH} $WEB; : >up-${index}; until [ -e go ]; do sleep 0.2; done`;
  const runs = [0, 1, 2, 3].map((index) => checkout.start("test", "--free-ports", "--", meet(index)));
  const fifth = checkout.start("test", "--free-ports", "--", "sleep 600 & echo $! >child; : >up-4; wait");
  await until(
    "all five",
    () =>
      [...runs, fifth].some(({ code }) => code >= 0) ||
      [0, 1, 2, 3, 4].every((index) => isThere(checkout, `up-${index}`)),
  );
  const anonymous = await on(
    "host2",
    `docker ps -q --filter name=${checkout.name}.*writer | xargs docker inspect --format '{{range .Mounts}}{{.Name}} {{end}}'`,
  );
  fifth.child.kill("SIGINT");
  expect((await fifth.done).code).toBe(130);
  expect(hasEnded(Number(readFileSync(join(checkout.folder, "child"))))).toBe(true);
  writeFiles(checkout.folder, { go: "" });
  for (const run of runs) expect(await run.done).toMatchObject({ code: 0, stdout: "v1\n\n" });

  expect(await checkout.left()).toEqual([]);
  const volumes = (await on("host2", "docker volume ls -q")).split("\n");
  expect(anonymous.match(/\w+/g).map((name) => volumes.includes(name))).toEqual(Array(5).fill(false));
  expect(await get(port, "/", HOST2)).toBe("real");
  await on("host2", `docker rm -f ${data}-web; docker volume rm ${data}`);
});

test("the command gets every port, also through the host's loopback; its code is ours, and a failure shows the logs", async () => {
  const checkout = new Checkout(
    {
      "one.yaml": {
        services: {
          "my-web": web("${VERSION}", undefined, { ports: ["127.0.0.1::80", "53/udp", "70"], image: "busybox:absent" }),
          docker: idle({ ports: ["80"], profiles: ["extra"] }),
          unwanted: idle({ image: "absent", profiles: ["other"] }),
        },
      },
      "vars.env": "VERSION=v2",
    },
    {
      tags: { "my-web": "configured" },
      host: undefined,
      wait: { "my-web": { http: "/", body: "v2" }, unwanted: "healthy" },
    },
  );
  const options = `-f one.yaml --host deploy@host2 --ssh-config ${SSH_CONFIG} --profile extra --tags my-web:1.37 --env-file vars.env --compose --scale=my-web=2 --compose --timeout=1 --suffix mine`;
  const { stdout, output } = await checkout.exits(
    7,
    "test",
    ...options.split(" "),
    "--",
    `env; ${FETCH} $MY_WEB_2_80; exit 7`,
  );
  const env = Object.fromEntries(stdout.split("\n").map((line) => line.split("=")));
  expect(env).toMatchObject({
    MY_WEB: `127.0.0.1:${env.MY_WEB_PORT}`,
    MY_WEB_1_80: env.MY_WEB,
    MY_WEB_2_70: `${HOST2}:${env.MY_WEB_2_70_PORT}`,
    MY_WEB_1_53_UDP_HOST: HOST2,
    DOCKER_1_80_HOST: HOST2,
    BERTH_PROJECT_NAME: `${checkout.name}-mine`,
    v2: undefined,
  });
  expect([env.DOCKER_HOST, env.MY_WEB_2_80 === env.MY_WEB]).toEqual([undefined, false]);
  expect(output).toMatch(/DOCKER_HOST is not set for docker[^]*exited with 7[^]*my-web-2 \| v2/);
  expect(await checkout.left()).toEqual([]);
});

test("a stack that does not come up is removed, and its command never runs; nor is a deployed project taken", async () => {
  const sick = idle({
    command: ["sh", "-c", "echo no database; sleep 3600"],
    healthcheck: { test: "false", interval: "1h" },
  });
  const checkout = new Checkout({ "compose.yaml": { services: { sick } } });
  const { stdout, output } = await checkout.exits(125, "test", "--timeout=3", "--json", "--", "touch", "ran");
  expect(JSON.parse(stdout)).toMatchObject([{ exitCode: 125, error: expect.stringContaining("timed out after 3 s") }]);
  expect([output.includes("no database"), isThere(checkout, "ran"), await checkout.left()]).toEqual([true, false, []]);

  const starting = checkout.start("test", "--", "touch", "ran");
  await until("the wait", () => starting.output.includes("waiting for healthy"));
  starting.child.kill("SIGTERM");
  expect([(await starting.done).code, await checkout.left()]).toEqual([143, []]);

  await on("host2", `docker volume create --label com.docker.compose.project=${checkout.name} ${checkout.name}_data`);
  expect((await checkout.exits(125, "test", "--suffix=", "--", "true")).output).toContain("Choose another suffix");
  expect(await checkout.left()).toEqual([`${checkout.name}_data`]);
});

test("--keep and env up leave it for the next run; --in runs inside, in a running service or a new container", async () => {
  const runner = idle({
    profiles: ["test"],
    command: ["false"],
    depends_on: ["web"],
    environment: { WEB_PORT: "own" },
  });
  const checkout = new Checkout(
    { "compose.yaml": { services: { web: web("v1", undefined, { container_name: "fixed" }), runner } } },
    { wait: { web: { port: 80 } } },
  );
  const first = await checkout.berth(
    "test",
    "--keep",
    "--logs=stream",
    "--in",
    "web",
    "--",
    "echo kept >/www/index.html; hostname",
  );
  expect(first.output).toContain("web-1 | v1");
  const [{ name, state, endpoints }] = JSON.parse((await checkout.berth("env", "ls", "--json")).stdout).filter((each) =>
    each.name.includes(checkout.name),
  );
  expect([state, await get(endpoints[0].port, "/", HOST2)]).toEqual(["kept", "kept"]);

  const inside = await checkout.exits(
    255,
    "test",
    "--in=runner",
    "--logs=none",
    "--",
    "wget -qO- http://$WEB http://fixed; echo $WEB $WEB_PORT; exit 255",
  );
  expect([inside.stdout, inside.output.includes(`Reusing ${name}`)]).toEqual(["kept\nkept\nweb:80 own\n", true]);
  expect(await checkout.left()).toEqual([]);

  const { stdout } = await checkout.berth("env", "up");
  expect(await get(Number(/^export WEB_PORT='(\d+)'$/m.exec(stdout)[1]), "/", HOST2)).toBe("v1");
  await checkout.exits(127, "test", "--", "no-such-program");
  expect((await checkout.berth("env", "logs", "-s", "web")).stdout).toBe("web-1 | v1\n");
  expect(JSON.parse((await checkout.berth("env", "down", "--json")).stdout).removed).toContain(name);
  expect(await checkout.left()).toEqual([]);
});

test("a later run removes what a killed one left, and never what a live one has, on this machine or another", async () => {
  // Another user, so that no other test's run gets to the leftovers first.
  const checkout = new Checkout({ "compose.yaml": { services: { web: idle() } } }, {}, "root@host2");
  const root = "/var/lib/berth/environments.d";
  const [killed, live] = ["killed", "live"].map((name) =>
    checkout.start("test", `--suffix=${name}`, "--", `echo $$ >${name}; exec sleep 600`),
  );
  await until("both", () => isThere(checkout, "killed") && isThere(checkout, "live"));
  killed.child.kill("SIGKILL");
  await killed.done;
  expect(hasEnded(Number(readFileSync(join(checkout.folder, "killed"))))).toBe(true);
  const far = (name, age) =>
    `mkdir ${checkout.name}-${name}; touch -d '${age} minutes ago' .claims/${checkout.name}-${name}.000000000000-1-1-00`;
  await on("host2", `cd ${root}; ${far("near", 1)}; ${far("silent", 10)}`);

  const { output } = await checkout.exits(1, "env", "down", `${checkout.name}-live`);
  expect(output).toMatch(/Removed \S+-killed, which a killed run had left[^]*-live stays, as a run is using it/);
  expect(await on("host2", `ls ${root}; docker ps --all --format '{{.Names}}' --filter name=${checkout.name}`)).toBe(
    ["live", "near", "live-web-1"].map((name) => `${checkout.name}-${name}`).join("\n"),
  );

  live.child.kill("SIGKILL");
  await live.done;
  await on("host2", `touch -d '10 minutes ago' ${root}/.claims/*-near.*`);
  await checkout.berth("test", "--", "true");
  expect([await checkout.left(), await on("host2", `find ${root} -type f`)]).toEqual([[], ""]);
});

test("--each runs the stacks of a monorepo, at most so many at once", async () => {
  const stack = { services: { web: idle({ network_mode: "none" }) } };
  const checkout = new Checkout(
    {
      ...Object.fromEntries(["a", "b", "c"].map((name) => [`packages/${name}/compose.yaml`, stack])),
      "packages/b/berth.yaml": { test: { command: "sh ../../meet.sh; exit 3" } },
      "packages/docs/README.md": "",
      "meet.sh":
        'echo start >>../../log; until [ "$(grep -c start ../../log)" -ge 2 ]; do sleep 0.1; done; printf "in ${PWD##*/}"',
    },
    { command: "sh ../../meet.sh" },
  );
  const { stdout, output } = await checkout.exits(3, "test", "--each", "packages/*", "--concurrency", "2");
  expect(stdout.trim().split("\n").sort()).toEqual(["a", "b", "c"].map((name) => `packages/${name} | in ${name}`));
  expect(output).toMatch(/at most 2 at once[^]*packages\/b +failed with 3\npackages\/c +passed/);
  expect(output.indexOf("packages/c: ")).toBeGreaterThan(output.indexOf(": removing"));
  expect(await checkout.left()).toEqual([]);
});
