// Every key of the Compose specification, read by either Compose, written by Berth, and read again by either.
import { readFileSync } from "node:fs";
import { join } from "node:path";
import { parse } from "yaml";
import { z } from "zod";
import type { InputError } from "../../provider/common/errors";
import { asList, isProperties, mapValues, omit, same, valueAt } from "../../provider/common/json";
import { Secrets } from "../../provider/common/secrets";
import { compose, composeFileOf } from "../../provider/compose/cli";
import { warnOfIgnoredKeys } from "../../provider/compose/ignored-keys";
import { Layout } from "../../provider/compose/layout";
import { explainingRefusal, readableBuild } from "../../provider/compose/readable";
import { render } from "../../provider/compose/render";
import { resolveModel } from "../../provider/compose/resolve";
import { composeShape } from "../../provider/compose/schema";
import { HostPool } from "../../provider/host/pool";
import { onSwarm } from "../../provider/swarm/refusals";
import { translate } from "../../provider/swarm/translate";
import { ROOT, tempFolder } from "../support/folder";
import { BOTH_HOSTS, freePort, hostSpec, isNewest, on, start } from "../support/hosts";
import { uniqueName } from "../support/units";

const [OLD_HOST, NEW_HOST] = isNewest("host2") ? BOTH_HOSTS : BOTH_HOSTS.toReversed();
const SAMPLES = join(ROOT, "test/fixtures/compose-keys");
const COPY = `/tmp/${uniqueName()}`;
const pool = new HostPool(SAMPLES);

beforeAll(async () => {
  const archive = (await start("sh", ["-c", "tar -c . | base64"], { cwd: SAMPLES }).done).stdout;
  await Promise.all(BOTH_HOSTS.map((host) => on(host, `mkdir ${COPY}; base64 -d | tar -x -C ${COPY}`, archive)));
});
afterAll(async () => {
  pool.close();
  await Promise.all(BOTH_HOSTS.map((host) => on(host, `rm -r ${COPY}`)));
});

function stepInto(warnings: string[]) {
  const report = { status: () => undefined, info: () => undefined, warn: (text) => warnings.push(text) };
  const { signal } = new AbortController();
  return { report, signal, deadline: signal };
}

/** Has the Compose of `reader` resolve a project, as a user who is not root. */
async function resolved(reader: string, args, folder = SAMPLES) {
  const warnings: string[] = [];
  const host = pool.get(hostSpec(`deploy@${reader}`));
  // With a secret in the run, nothing that Compose printed is kept for the next.
  const secrets = new Secrets();
  secrets.add(uniqueName());
  const { model } = await resolveModel(
    z.object(composeShape).parse({ profiles: ["chosen"], env: { SAMPLE: "sample" }, ...args }),
    { pulumiDirectory: folder, local: host, host: () => host, defaultName: "keys", secrets },
    stepInto(warnings),
  );
  return { model, warnings: warnings.join("\n") };
}

/** The file that a host runs, with the `build` of the file from which it builds. */
function written(model) {
  const images = mapValues(model.services, ({ image }) => image);
  const file = JSON.parse(render(model, images, new Layout(COPY, "/root"), "salt").composeFile);
  const builds = JSON.parse(
    composeFileOf(mapValues(model.services, ({ build }) => ({ build: build && readableBuild(build) }))),
  );
  return { ...file, services: mapValues(file.services, (service, name) => ({ ...service, ...builds[name] })) };
}

const CONFIG = `cd ${COPY}; config() { SAMPLE=sample BERTH_SECRET_0=sample docker compose --profile=chosen -f "$1" config --format=json; }`;
const printed = async (host: string, file: string, input?: unknown) =>
  JSON.parse(await on(host, `${CONFIG}; config ${file}`, JSON.stringify(input)));

function differences(a, b, path = ""): string[] {
  if (typeof (a ?? b) !== "object" || typeof (b ?? a) !== "object") return a === b ? [] : [path.slice(1)];
  return Object.keys({ ...a, ...b }).flatMap((key) => differences(a?.[key], b?.[key], `${path}.${key}`));
}

/** Where the written file is meant to differ. The first test shows the values. */
const INTENDED = [
  // Berth stages the images, labels its containers, and has chosen the services.
  /^services\.\w+\.(pull_policy|labels\.berth\.\w+|profiles\.0|develop\..*|depends_on\.limits\.required)$/,
  /^services\.(built|inline)\.image$/,
  // These say the same in other words.
  /^services\.process\.(label_file\.0|devices\.[02]|devices\.1\.permissions)$/,
  /^services\.deployed\.(scale|deploy\.replicas)$/,
  /^services\.hooked\.pre_start\.1\.image$/,
  /^(secrets|configs)\.(file\.name|variable\.(environment|content))$/,
  // Only a swarm has modes of ports.
  /^services\.connected\.ports\.\d+\.mode$/,
];

const unintended = (a, b) => differences(a, b).filter((path) => !INTENDED.some((pattern) => pattern.test(path)));

test("each key of the specification has a sample", () => {
  const files = ["common", "newer", "refused"].map((name) => parse(readFileSync(`${SAMPLES}/${name}.yaml`, "utf8")));
  const has = (value, [key, ...rest]: string[]) =>
    asList(value).some((item) => {
      if (key === undefined || !isProperties(item)) return key === undefined;
      return (key === "*" ? Object.values(item) : [item[key]]).some((inner) => has(inner, rest));
    }) ||
    (key === undefined && Array.isArray(value));
  const keys = readFileSync(`${SAMPLES}/keys.txt`, "utf8").match(/^\w.*/gm);
  // No Compose on the test hosts has `jobs`: test/unit/compose-losses.test.ts has what 5.6 prints.
  expect(keys.filter((key) => !has(files, key.split(".")))).toEqual(["jobs"]);
});

test.each(BOTH_HOSTS)("what the Compose of %s reads means the same to both versions once written", async (reader) => {
  const { model, warnings } = await resolved(reader, { files: ["common.yaml"] });
  const file = written(model);
  for (const host of BOTH_HOSTS) {
    const [theirs, ours] = await Promise.all([printed(host, "common.yaml"), printed(host, "-", file)]);
    const dropped = reader === OLD_HOST && host === NEW_HOST ? ["networks.front.ipam.options.a"] : [];
    expect([host, unintended(theirs, ours)]).toEqual([host, dropped]);
  }
  expect(warnings).toMatch(
    reader === OLD_HOST ? /^networks.front.ipam.options has no effect.*Upgrade Compose.$/ : /^$/,
  );
  expect(file).toMatchObject({
    services: {
      process: { devices: ["/dev/null:/dev/other:rwm", "/dev/zero:/dev/zero:r", "/dev/full:/dev/full:rwm"] },
      deployed: { scale: 2 },
    },
    configs: { variable: { content: "sample" } },
  });
});

test("a newer key means the same to the new Compose, and the old one refuses it or is warned of by name", async () => {
  const file = written((await resolved(NEW_HOST, { files: ["newer.yaml"] })).model);
  const [theirs, ours] = await Promise.all([printed(NEW_HOST, "newer.yaml"), printed(NEW_HOST, "-", file)]);
  expect(unintended(theirs, ours)).toEqual([]);
  expect(file.services.process.devices).toContain("/dev/zero:/dev/zero:rwm");

  // Compose names only the first key that it does not know.
  const parts = Object.values(file.services).flatMap((service) =>
    Object.entries(omit(service, ["image", "labels", "pull_policy", "environment", "devices"]))
      .flatMap(([key, value]) =>
        key === "volumes" ? value.map((mount) => ({ volumes: [mount] })) : [{ [key]: value }],
      )
      .filter((part) => !same(part, { networks: { default: {} } }))
      .map((part) => ({ services: { one: { image: "one", ...part } }, networks: { front: {} } })),
  );
  parts.push({ services: {}, networks: file.networks });
  const script = `${CONFIG}; while read -r part; do printf %s "$part" | config - 2>&1 | tr '\\n' ' '; echo; done`;
  const answers = await on(OLD_HOST, script, parts.map((part) => `${JSON.stringify(part)}\n`).join(""));
  for (const [index, part] of parts.entries()) {
    const said = [answers.split("\n")[index]];
    await warnOfIgnoredKeys(pool.get(hostSpec(OLD_HOST)), part, stepInto(said));
    const [, key] = /(\w+) (?:is not allowed|has no effect.*Upgrade Compose)/.exec(said.join()) ?? [];
    expect(JSON.stringify(part)).toContain(`"${key}":`);
  }
  const warnings = [];
  await warnOfIgnoredKeys(pool.get(hostSpec(NEW_HOST)), file, stepInto(warnings));
  expect(warnings).toEqual([]);

  const reading = explainingRefusal(compose(["--file=-", "config", "--quiet"])).source;
  await expect(on(OLD_HOST, reading, JSON.stringify(file))).rejects.toThrow(
    /not allowed\n.*Upgrade Compose on the host/,
  );
  await expect(resolved(OLD_HOST, { files: ["newer.yaml"] })).rejects.toThrow(
    /Additional property \w+ is not allowed\n.*upgrade Compose on deploy@host/,
  );
});

test("what is no container, or belongs to a swarm, is refused by name", async () => {
  const { faults } = await resolved(NEW_HOST, { files: ["refused.yaml"] }).catch((error) => error);
  expect(faults.map(({ path }) => path.join(".")).sort()).toEqual([
    "configs.outside",
    "secrets.outside",
    "services.provided.provider",
    "services.thinking.models",
  ]);
});

test.each(["common", "newer"])(
  "a swarm refuses each of the %s keys by name, or both its versions read it",
  async (name) => {
    const { model } = await resolved(NEW_HOST, { files: [`${name}.yaml`] });
    try {
      onSwarm(model);
    } catch (error) {
      for (const fault of (error as InputError).faults) {
        const path = fault.path.at(-1) === "type" ? fault.path.slice(0, -1) : fault.path;
        const [parent, key] = [valueAt(model, path.slice(0, -1)), path.at(-1)];
        if (path.length <= 2 || !parent) continue;
        if (Array.isArray(parent)) parent[key] = undefined;
        else delete parent[key];
      }
    }
    const kept = JSON.parse(JSON.stringify(model), (_, value) =>
      Array.isArray(value) ? value.filter((item) => item !== null) : value,
    );
    const external = (sources) => mapValues(sources, () => ({ external: true }));
    const stackFile = composeFileOf({
      services: mapValues(kept.services, (service, key) => translate(kept, key, service, { labels: {}, secrets: [] })),
      ...{
        networks: kept.networks,
        volumes: kept.volumes,
        secrets: external(kept.secrets),
        configs: external(kept.configs),
      },
    });
    for (const host of BOTH_HOSTS) {
      const { services } = parse(await on(host, "docker stack config --compose-file=-", stackFile));
      expect(Object.keys(services).sort()).toEqual(Object.keys(model.services).sort());
    }
  },
);

describe.each(BOTH_HOSTS)("the Compose of %s", (host) => {
  test.each([[["id=./key"]], [{ default: null, other: null }]])(
    "has the build's ssh %j refused by name, unless the image is given",
    async (ssh) => {
      const folder = tempFolder({
        Dockerfile: "FROM scratch",
        "compose.yaml": { services: { web: { build: { ssh } } } },
      });
      await expect(resolved(host, {}, folder)).rejects.toThrow(/^services.web.build.ssh: names a key.*build.secrets/);
      expect((await resolved(host, { images: { web: "app:1" } }, folder)).model.services.web.image).toBe("app:1");
    },
  );

  test("includes a project from git for a user who is not root, and tells of the files that stay there", async () => {
    const [folder, port] = [`${COPY}/git`, freePort()];
    const projects = {
      "plain.yaml": { db: { image: "db:1", volumes: ["./data:/data", "~/home:/home"] } },
      "mounting.yaml": { db: { image: "db:1", volumes: ["./conf:/conf:ro"] } },
    };
    const daemon = await on(
      host,
      `git init -q -b main ${folder}/db.git; cd ${folder}/db.git
      ${Object.entries(projects)
        .map(([file, services]) => `echo '${JSON.stringify({ services })}' >${file}`)
        .join("\n")}
      git add .; git -c user.name=test -c user.email=test@example.com commit -qm first
      git daemon --export-all --base-path=${folder} --listen=127.0.0.1 --port=${port} >/dev/null 2>&1 &
      echo $!; until git ls-remote git://127.0.0.1:${port}/db.git >/dev/null 2>&1; do kill -0 $!; sleep 0.1; done`,
    );
    const including = (file: string) =>
      resolved(
        host,
        { env: { COMPOSE_EXPERIMENTAL_GIT_REMOTE: "1" } },
        tempFolder({ "compose.yaml": { include: [`git://127.0.0.1:${port}/db.git#main:${file}`] } }),
      );
    try {
      const { model, warnings } = await including("plain.yaml");
      expect(model.services.db.volumes.map(({ source }) => source)).toEqual([
        expect.stringMatching(/^~\/.cache\/docker-compose\/[0-9a-f]{40}\/data$/),
        "~/home",
      ]);
      expect(warnings).toContain("services.db.volumes[0]: ./data is in a remote `include`");
      await expect(including("mounting.yaml")).rejects.toThrow(
        /^services.db.volumes\[0\]: .\/conf .*Copy that project/,
      );
    } finally {
      await on(host, `kill ${daemon}`);
    }
  });
});
