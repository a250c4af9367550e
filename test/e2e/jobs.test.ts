// What waits for a job, on the way there and on the way back.
import { rmSync } from "node:fs";
import { writeFiles } from "../support/folder";
import { on } from "../support/hosts";
import { idle } from "../support/project";
import { deployment, uniqueName } from "../support/units";

const HOST = "host2";
const AFTER_JOB = { depends_on: { job: { condition: "service_completed_successfully" } } };
const job = (script: string, extra = {}) => idle({ command: ["sh", "-ec", script], ...extra });
const FAILS = [{ command: "false" }];

function stack(files = {}) {
  const name = uniqueName();
  const defaults = { projectName: name, watchSeconds: 0, removeDataOnDestroy: true };
  return {
    name,
    app: deployment("ComposeStack", `deploy@${HOST}`, defaults, files),
    exec: (service: string, script: string) => on(HOST, `docker exec -i ${name}-${service}-1 sh -e`, script),
    started: (...services: string[]) =>
      on(
        HOST,
        `docker inspect -f '{{.State.Status}} {{.State.StartedAt}}' ${services.map((each) => `${name}-${each}-1`).join(" ")}`,
      ),
  };
}

test("until the job has passed, no running service sees a new file or is stopped, and the job's own writes are kept", async () => {
  const { name, app, exec, started } = stack({ "conf/a": "1", "conf/old": "1", single: "1" });
  const volumes = ["./conf:/conf", "./single:/single:ro"];
  const web = job("exec nc -ll -p 80 -e sh -c 'grep -r . /conf /single'", { volumes, ...AFTER_JOB });
  const sharer = idle({ volumes: ["./conf:/conf:ro"] });
  await app.up({ services: { job: job(":", { volumes }), web, sharer, dropped: idle(AFTER_JOB) } });
  const before = await started("web", "sharer", "dropped");

  rmSync(`${app.folder}/conf/old`);
  writeFiles(app.folder, { "conf/a": "2", "conf/new": "2", single: "2" });
  const report = "echo job $(grep -r . /conf /single | sort); echo web $(nc web 80 </dev/null | sort)";
  expect(await app.upFails({ services: { job: job(`${report}; exit 3`, { volumes }), web, sharer } })).toMatch(
    /job \/conf\/a:2 \/conf\/new:2 \/single:2\n\s*web \/conf\/a:1 \/conf\/old:1 \/single:1\n/,
  );
  expect(await started("web", "sharer", "dropped")).toBe(before);

  await app.up({ services: { job: job("mkdir /conf/made; echo 2 >/conf/made/file", { volumes }), web, sharer } });
  expect(await exec("web", "grep -r . /conf /single | sort")).toBe(
    "/conf/a:2\n/conf/made/file:2\n/conf/new:2\n/single:2",
  );
  expect(await on(HOST, `ls /home/deploy/.local/state/berth/${name}`)).not.toContain("job-files");

  // The folder now holds data, which the job must find.
  writeFiles(app.folder, { "conf/a": "3" });
  await app.up({ services: { job: job("grep 2 /conf/made/file; grep 3 /conf/a", { volumes }), web, sharer } });
  expect(app.output).toMatch(
    /The change to \.\/conf reaches sharer, web before job has passed, as a container has written/,
  );
});

test("on the way back a server waits only for a job that makes its files, and no job fails the rollback", async () => {
  const { name, app, exec } = stack();
  /** It passes the first time, and then does `later`. */
  const once = (later: string, extra = {}) =>
    job(`if mkdir /state/${later.length}; then echo first; else echo again; ${later}; fi`, {
      volumes: ["state:/state"],
      ...extra,
    });
  const passed = { condition: "service_completed_successfully" };
  const args = (version: string) => {
    const environment = { version };
    return {
      volumes: { state: {}, assets: {} },
      settleTimeoutSeconds: 60,
      services: {
        job: job("sleep 1; echo $version >/assets/version", { environment, volumes: ["assets:/assets"] }),
        front: job("cp /assets/version /tmp; exec sleep 3600", {
          environment,
          volumes: ["assets:/assets:ro"],
          ...AFTER_JOB,
        }),
        looping: version === "1" ? once("exit 4", { restart: "on-failure" }) : job(":"),
        hanging: version === "1" ? once("exec sleep 3600") : job(":"),
        web: idle({ environment, depends_on: { looping: passed, hanging: passed } }),
      },
    };
  };
  await app.up(args("1"));
  expect(await app.upFails({ ...args("2"), verify: FAILS })).toContain("The rollback succeeded");
  expect(app.output).toMatch(/The job hanging is still running[^]*The job looping (exited|crashed)/);
  expect([await exec("front", "cat /tmp/version"), await exec("web", "echo $version")]).toEqual(["1", "1"]);
  expect(await on(HOST, `docker inspect -f {{.HostConfig.RestartPolicy.Name}} ${name}-looping-1`)).toBe("no");

  await on(HOST, `docker kill ${name}-hanging-1`);
  await app.refresh();
  expect(app.state.drift).toBeUndefined();
  await on(HOST, `docker rm ${name}-looping-1`);
  await app.refresh();
  await app.up(args("1"));
  expect([app.output, app.state.drift]).toEqual([expect.stringContaining("The job looping"), undefined]);
});

test("a job that is started again shows the output of that run alone", async () => {
  const { app } = stack();
  const args = (version: string) => ({
    jobs: ["job"],
    services: {
      db: idle({ environment: { version } }),
      job: job("echo x >>/tmp/runs; echo run $(wc -l </tmp/runs); [ $(wc -l </tmp/runs) != 2 ]", {
        depends_on: { db: { condition: "service_started", restart: true } },
      }),
    },
  });
  await app.up(args("1"));
  expect(await app.upFails(args("2"))).toMatch(/Last log lines of job:\n {2}run 2\n/);
});

test("a job under systemd may fail on the way back, and not on the way there", async () => {
  const name = uniqueName();
  const unit = deployment("SystemdContainer", HOST, {
    name,
    restart: "on-failure",
    watchSeconds: 60,
    removeDataOnDestroy: true,
  });
  const migration = (version: number, rest = ":") =>
    job(`touch /schema/${version}; [ $(ls /schema | tail -n 1) = ${version} ]; ${rest}`, {
      volumes: [`${name}:/schema`],
    });
  await unit.up(migration(1));
  expect(await unit.upFails(migration(2, "exit 3"))).toMatch(/exited with code 3[^]*The rollback succeeded/);
  expect(unit.output).toContain(`The job ${name} `);
  await unit.refresh();
  expect([unit.state.drift, await unit.preview(migration(1))]).toEqual([undefined, []]);
});
