// What Compose, Docker and the host's shell make of text, and of files as people save them.
import { cpSync } from "node:fs";
import { join } from "node:path";
import fc from "fast-check";
import { secret } from "../support/deployment";
import { upToCheck } from "../support/dying";
import { tempFolder, writeFiles } from "../support/folder";
import { anyText, hex, numbered, PITFALLS, SEEDED, some } from "../support/hostile";
import { on, SSH_CONFIG } from "../support/hosts";
import { latin1, WAYS_TO_SAVE } from "../support/saved";
import { deployment, uniqueName } from "../support/units";
import { eventually } from "../support/waiting";

const ODD = ` -'"$x %s \\ é😀 [a]*#`;
/** Docker cannot bind a path with a colon. */
const fileName = anyText.map((text) => `x${text.replace(/[/:]/g, "")}`).filter((name) => Buffer.byteLength(name) < 200);

test("any text in values, arguments, labels, secrets and paths reaches the container, also when the host undoes an upgrade", async () => {
  const name = uniqueName();
  const directory = `/tmp/${name}${ODD}`;
  const app = deployment("ComposeStack", "deploy@host2", {
    projectName: name,
    directory,
    watchSeconds: 0,
    removeDataOnDestroy: true,
  });
  app.urn += `${ODD}\n`;
  app.config = { leaseSeconds: 5 };
  app.defaults["host"] = { ssh: "deploy@host2", sshConfig: `ssh${ODD}` };
  const argsOf = (texts: string[], names: string[]) => {
    writeFiles(app.folder, {
      [`-${ODD}.yaml`]: {
        services: {
          app: {
            environment: numbered(
              "I",
              texts.map((_, index) => `\${E${index}}`),
            ),
          },
        },
      },
      ...Object.fromEntries(
        names.flatMap((each, index) => [
          [`${index}${each}`, texts[index]],
          [`all/${index}${each}`, texts[index]],
        ]),
      ),
    });
    const binds = names.map((each, index) => ({
      type: "bind",
      source: `./${index}${each}`,
      target: `/p/${index}${each}`,
      read_only: true,
    }));
    const service = {
      image: "busybox:1.37",
      stop_signal: "SIGKILL",
      entrypoint: ["sh", "-c", "sleep 3600; :"],
      command: texts,
      environment: numbered("V", texts),
      labels: numbered("label", texts),
      volumes: [...binds, "./all:/all:ro"],
      secrets: ["key"],
      configs: ["conf"],
    };
    return {
      files: [`-${ODD}.yaml`],
      env: numbered("E", texts),
      services: { app: service },
      secrets: { key: { content: secret(`key${texts.join("")}`) } },
      configs: { conf: { content: `conf${texts.join("")}` } },
    };
  };
  const expectArrived = async (texts: string[], names: string[]) => {
    const dump = `for file in /proc/1/cmdline /proc/1/environ /run/secrets/key /conf ${names.map((_, index) => `/p/${index}x* /all/${index}x*`).join(" ")}; do xxd -p "$file" | tr -d "\\n"; echo .; done`;
    const dumped = await on("host2", `docker exec ${name}-app-1 sh -c '${dump}'`);
    const [commandLine, environment, ...files] = dumped.split("\n").map((line) => line.slice(0, -1));
    expect(commandLine).toBe(hex(["sh", "-c", "sleep 3600; :", ...texts, ""].join("\0")));
    expect(Buffer.from(environment, "hex").toString().split("\0")).toEqual(
      expect.arrayContaining(texts.flatMap((text, index) => [`V${index}=${text}`, `I${index}=${text}`])),
    );
    expect(files).toEqual(
      [
        `key${texts.join("")}`,
        `conf${texts.join("")}`,
        ...names.flatMap((_, index) => [texts[index], texts[index]]),
      ].map(hex),
    );
    const [{ Config, Mounts }] = JSON.parse(await on("host2", `docker inspect ${name}-app-1`));
    expect(Config.Labels).toMatchObject(numbered("label", texts));
    expect(Mounts.map(({ Destination }) => Destination).sort()).toEqual([
      "/all",
      ...names.map((each, index) => `/p/${index}${each}`),
    ]);
  };

  let last: [string[], string[]];
  const property = fc.asyncProperty(some(anyText, 40), some(fileName, 5), async (random, names) => {
    app.folder = join(tempFolder(), `checkout${ODD}`);
    cpSync(SSH_CONFIG, join(app.folder, `ssh${ODD}`));
    last = [[...random, ...PITFALLS], names];
    await app.up(argsOf(...last));
    await expectArrived(...last);
  });
  await fc.assert(property, SEEDED);

  await (await upToCheck(app, argsOf(PITFALLS, ["x"]))).die();
  await eventually(() => on("host2", `ls /tmp/${name}*/berth-undo*/done`), 60);
  await expectArrived(...last);
  expect(await on("host2", "ls /tmp")).not.toContain("injected");
});

test("Compose files and env files mean the same however they are saved, or the line is named", async () => {
  const files = {
    "compose.yaml":
      "include:\n  - other.yaml\nservices:\n  web:\n    image: ${IMAGE}\n    env_file: web.env\n    labels:\n      size: größe ${SIZE}\n",
    "other.yaml": "services:\n  db:\n    image: busybox:1.37\n",
    ".env": "IMAGE=busybox:1.37\nSIZE='über'\n",
    "web.env": 'FIRST=größe\nLAST="a b"\n',
  };
  const read = async (save) => {
    const saved = Object.fromEntries(Object.entries(files).map(([name, text]) => [name, save(text)]));
    return (await deployment("ComposeStack", "deploy@host2", { projectName: "saved" }, saved).plan({})).inputs.services;
  };
  const clean = await read(String);
  expect(clean).toMatchObject({
    db: {},
    web: { image: "busybox:1.37", labels: { size: "größe über" }, environment: { FIRST: "größe", LAST: "a b" } },
  });
  for (const [way, save] of Object.entries(WAYS_TO_SAVE)) expect([way, await read(save)]).toEqual([way, clean]);
  await expect(read(latin1)).rejects.toThrow(".env cannot be read: line 2 is not valid UTF-8");
});
