// The life of an app with a database, as its users would lead it.
import { join } from "node:path";
import { DATABASE_APP, DatabaseApp, DB_PASSWORD } from "../support/database-app";
import { BOTH_HOSTS, hostSpec, on, SSH_CONFIG, start } from "../support/hosts";
import { code, js, Project, secret } from "../support/project";
import { until } from "../support/waiting";

test.each(BOTH_HOSTS)(
  "on %s, no failure and no rollback costs a row or keeps the site down",
  async (host) => {
    await DatabaseApp.install(host, []);
    const project = new Project({}, host);
    const shop = new DatabaseApp(host, project.name);
    const checkOut = (version: number, greeting: string, expected = `v${version}`) => {
      const image = js({
        repository: `${project.name}/app`,
        context: join(DATABASE_APP, "app"),
        buildArgs: { VERSION: String(version) },
        host: hostSpec(`deploy@${host}`),
      });
      const ref = code("app.ref");
      project.write(shop.files(greeting)).stack(
        {
          env: shop.env(0, secret),
          images: { migrate: ref, web: ref, worker: ref },
          verify: [{ http: shop.url, body: expected, retry: false }],
        },
        `const app = new berth.Image("app", ${image});`,
      );
    };
    let rows = 0;
    let checksum = "";
    /** Finds every order so far, and has the version that serves take one more. */
    const expectServing = async (answer: string, schema: number) => {
      expect([await shop.get(), await shop.data()]).toEqual([answer, { rows, checksum, schema }]);
      await shop.order(1);
      ({ rows, checksum } = await shop.data());
      expect(await shop.get("/orders")).toBe(String(rows));
    };
    const OLD_JOB = /The job migrate exited with code 255[^]*Can't locate revision/;

    checkOut(1, "hello");
    expect(await project.up()).not.toContain(DB_PASSWORD);
    await shop.order(3);
    ({ rows, checksum } = await shop.data());
    expect(rows).toBe(3);

    // Version 2 migrates, and fails its check.
    checkOut(2, "welcome", "never");
    const failure = await project.upFails();
    expect(failure).toMatch(OLD_JOB);
    expect(failure).toMatch(/The rollback succeeded[^]*Revision 1 serves again\./);
    await expectServing("v1 hello", 2);
    expect(await on(host, `ls ${project.directory}`)).not.toContain("berth-undo");
    expect((await project.berth("status", "--stack=accept")).code).toBe(0);

    // Version 3 changes the mounted file, and its migration waits for a lock.
    const psql = `docker exec -i ${project.name}-db-1 psql -qAt -U shop`;
    const holder = start("ssh", [
      ...["-F", SSH_CONFIG, host],
      `${psql} -c 'BEGIN; LOCK alembic_version; SELECT pg_sleep(500)'`,
    ]);
    const locks = (granted: boolean) =>
      shop.sql(`SELECT pid FROM pg_locks WHERE relation = 'alembic_version'::regclass AND granted = ${granted}`);
    await until("the lock", () => locks(true));
    checkOut(3, "welcome");
    const upgrade = project.up();
    await Promise.race([upgrade, until("the migration", () => locks(false))]);
    expect(await shop.get()).toBe("v1 hello");
    expect(await on(host, `docker logs ${project.name}-migrate-1`)).toBe("migrating with the greeting welcome");
    await shop.sql(`SELECT pg_terminate_backend(${await locks(true)})`);
    await Promise.all([upgrade, holder.done]);
    await expectServing("v3 welcome", 3);

    // Version 4 changes it too, and its migration fails.
    const servers = await project.containers("");
    checkOut(4, "goodbye");
    expect(await project.upFails()).toMatch(/migrate exited with code 1[^]*NotNullViolation[^]*serves again\./);
    expect(await project.containers()).toMatchObject(servers);
    await expectServing("v3 welcome", 3);

    // Version 3 passed, and is rolled back by hand. Reverting the program then restarts nothing.
    const rollback = await project.berth("rollback", "--stack=accept", "--yes");
    expect([rollback.code, rollback.output]).toEqual([0, expect.stringMatching(OLD_JOB)]);
    await expectServing("v1 hello", 3);
    const rolledBack = await project.containers();
    checkOut(1, "hello");
    await project.up("--refresh");
    expect(await project.containers()).toEqual(rolledBack);

    // A `git revert` is a way back too.
    checkOut(3, "welcome");
    expect(await project.up()).not.toMatch(OLD_JOB);
    checkOut(1, "hello");
    expect(await project.up()).toMatch(OLD_JOB);
    await expectServing("v1 hello", 3);
    await until("the worker", async () => (await shop.sql("SELECT count(*) FROM orders WHERE NOT shipped")) === "0");
    expect(rows).toBe(8);
  },
  1_200_000,
);
