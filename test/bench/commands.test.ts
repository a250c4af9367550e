// `npm run bench`. It prints its figures, and asserts only that the work was done. docs/speed.md has the method.
import { execFileSync } from "node:child_process";
import { mkdirSync, readFileSync, rmSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { CLEAN_ENV, git, tempFolder, writeFiles } from "../support/folder";
import { hostSpec, on, required, SSH_CONFIG, start } from "../support/hosts";
import { idle, js, Project } from "../support/project";
import { Relay } from "../support/relay";
import { row, sideBySide } from "./measure";

const ROUNDS = Number(process.env.BENCH_ROUNDS ?? 5);
const HOSTS = ["host1", "host2", "host3"];
const SERVICES = [7, 7, 6];
const healthcheck = { test: ["CMD", "true"], interval: "1h", start_period: "1m", start_interval: "100ms" };
const print = (...lines: string[]) => process.stdout.write(`${lines.join("\n")}\n`);

/** `first` changes one service on host1. The services of a larger `factor` have no containers. */
function servicesOn(index: number, first = {}, factor = 1) {
  const service = (number: number) =>
    idle({ healthcheck, ...(number >= SERVICES[index] && { scale: 0 }), ...(index + number === 0 && first) });
  return Object.fromEntries(
    Array.from({ length: SERVICES[index] * factor }, (_, number) => [`s${number}`, service(number)]),
  );
}

let version = 0;
const next = () => ({ environment: { VERSION: String(++version) } });

function launched(files = {}) {
  return Object.assign(new Project(files, "host1", { isLasting: true }), { isLaunched: true });
}

function deploying(project: Project, first = {}, factor = 1, hosts = HOSTS.map((host) => hostSpec(`deploy@${host}`))) {
  const stacks = hosts.map((host, index) => {
    project.write({ [`${index}.yaml`]: { services: servicesOn(index, first, factor) } });
    return `new berth.ComposeStack("stack${index}", ${js({ host, projectName: project.name, files: [`${index}.yaml`] })});`;
  });
  return project.program(stacks.join("\n"));
}

async function succeeds(...call: Parameters<typeof start>) {
  const { code, output } = await start(...call).done;
  if (code !== 0) throw new Error(output);
  return output;
}

/** The same services by hand and by Ansible, in one project that both change. */
function peers() {
  const variables = { ansible_user: "deploy", ansible_python_interpreter: "/usr/bin/python3" };
  const tasks = [
    { copy: { src: "{{ inventory_hostname }}.yaml", dest: "peer/compose.yaml" } },
    { "community.docker.docker_compose_v2": { project_src: "peer", wait: true } },
  ];
  const folder = tempFolder({
    "ansible.cfg": `[defaults]\ninventory = inventory.yaml\n[ssh_connection]\npipelining = true\nssh_args = -F ${SSH_CONFIG} -o ControlMaster=auto -o ControlPersist=120s\n`,
    "inventory.yaml": { all: { hosts: Object.fromEntries(HOSTS.map((host) => [host, variables])) } },
    "play.yaml": [{ hosts: "all", gather_facts: false, tasks }],
  });
  const env = { ...CLEAN_ENV, LC_ALL: "C.UTF-8", ANSIBLE_HOME: tempFolder() };
  let current = {};
  return {
    byHand(first, hosts = ["host1"]) {
      const up = "mkdir -p peer; cd peer; cat >compose.yaml; docker compose up --detach --wait";
      const input = (host: string) => JSON.stringify({ services: servicesOn(HOSTS.indexOf(host), (current = first)) });
      return Promise.all(
        hosts.map((host) => succeeds("ssh", ["-F", SSH_CONFIG, `deploy@${host}`, up], { input: input(host) })),
      );
    },
    ansible(first = current, ...options: string[]) {
      if (options.length === 0) current = first;
      writeFiles(
        folder,
        Object.fromEntries(HOSTS.map((host, index) => [`${host}.yaml`, { services: servicesOn(index, first) }])),
      );
      // Ansible refuses the non-blocking pipes that Node gives it.
      const line = `"$0" play.yaml "$@" </dev/null >output 2>&1; code=$?; cat output; exit $code`;
      return succeeds("sh", ["-c", line, join(required("ANSIBLE"), "ansible-playbook"), ...options], {
        cwd: folder,
        env,
      });
    },
  };
}

const UP = ["up", "--yes", "--skip-preview"];

test("whole commands", async () => {
  const empty = launched().write({ "index.js": 'require("@pulumi/pulumi");' });
  const [project, { byHand, ansible }] = [launched(), peers()];
  let first = next();
  await Promise.all([empty.up(), deploying(project, first).up(), byHand(first, HOSTS).then(() => ansible())]);
  const says = async (work: Promise<string>, pattern: RegExp) => expect(await work).toMatch(pattern);
  const seconds = await sideBySide(ROUNDS, {
    empty: () => empty.succeeds(...UP),
    unchanged: () => deploying(project, first).succeeds(...UP, "--expect-no-changes"),
    cold: () => {
      rmSync(join(project.backend, "cache/readings-1"), { recursive: true });
      return project.succeeds(...UP, "--expect-no-changes");
    },
    refresh: () => project.succeeds(...UP, "--refresh", "--expect-no-changes"),
    ansibleUnchanged: () => says(ansible(), /host1 +: ok=2 +changed=0/),
    preview: () => says(deploying(project, next()).succeeds("preview"), /recreates s0/),
    ansibleCheck: () => says(ansible(next(), "--check"), /host1 +: ok=2 +changed=[12]/),
    upgrade: () => says(deploying(project, next()).succeeds(...UP), /1 updated/),
    byHand: () => byHand(next()),
    ansibleUpgrade: () => says(ansible(next()), /host1 +: ok=2 +changed=2/),
    plain: () => says(deploying(project, (first = next())).succeeds("up", "--yes"), /1 updated/),
    crash: () => says(deploying(project, { command: ["false"] }).fails(...UP), /The rollback succeeded/),
  });
  print(
    row("`up`, nothing changed", seconds.unchanged, "The empty program", seconds.empty, 1.3),
    row("The same in a new checkout", seconds.cold, "The empty program", seconds.empty),
    row("`up --refresh`, nothing changed", seconds.refresh, "Ansible", seconds.ansibleUnchanged, 0.8),
    row("One service upgraded", seconds.upgrade, "The floor", seconds.empty + seconds.byHand, 1.15),
    row("One service upgraded", seconds.upgrade, "Ansible", seconds.ansibleUpgrade, 1),
    row("The same with plain `pulumi up`", seconds.plain, "Ansible", seconds.ansibleUpgrade),
    row("`preview` of that change", seconds.preview, "Ansible's check mode", seconds.ansibleCheck, 0.7),
    row("A crashing upgrade, to the run's end", seconds.crash, "A good one", seconds.upgrade, 2),
  );

  const relays = await Promise.all(HOSTS.map((host) => new Relay(host).listen()));
  const memory = join(project.folder, "memory");
  project.write({
    "memory.js": `if (process.argv[1].endsWith("resource-berth")) process.on("exit", () => require("fs").writeFileSync(${js(memory)}, String(process.resourceUsage().maxRSS)));`,
  });
  // Another address would replace the stacks, so the relay is named in the SSH config alone.
  const proxied = relays.map(
    (relay, index) =>
      `Host ${HOSTS[index]}\nHostName 127.0.0.1\nPort ${relay.spec("").port}\nHostKeyAlias 10.77.0.1${index + 1}\n`,
  );
  const sshConfig = join(tempFolder({ config: `${proxied.join("")}Host *\nInclude "${SSH_CONFIG}"\n` }), "config");
  const far = HOSTS.map((host) => hostSpec(`deploy@${host}`, { sshConfig }));
  for (const factor of [1, 10]) {
    await deploying(project, first, factor, far).up();
    for (const relay of relays) Object.assign(relay, { delayMilliseconds: 50, connections: 0, roundTrips: 0 });
    await deploying(project, (first = next()), factor, far).up();
    const counts = (key: string) => relays.map((relay) => relay[key]).join(", ");
    print(
      `${20 * factor} services, 50 ms of delay: connections ${counts("connections")}; round trips ${counts("roundTrips")}`,
    );
  }
  for (const relay of relays) relay.close();
  await deploying(project, first, 10).up();
  project.env.NODE_OPTIONS = `--require ${join(project.folder, "memory.js")}`;
  const { large } = await sideBySide(ROUNDS, {
    large: () => says(deploying(project, next(), 10).succeeds("preview"), /recreates s0\n/),
  });
  print(row("`preview` with 200 services", large, "With 20", seconds.preview, 2));
  print(`The plugin's peak memory in that preview: ${Math.round(Number(readFileSync(memory, "utf8")) / 1000)} MB`);
  await Promise.all(HOSTS.map((host) => on(host, "docker ps -q | xargs docker rm --force")));
}, 3_600_000);

test("a large build context", async () => {
  const [small, large] = [0, 1].map(() =>
    launched({ "app/Dockerfile": "FROM scratch" }).program(
      `new berth.Image("app", ${js({ repository: "app", context: "app", host: hostSpec() })});`,
    ),
  );
  const content = Buffer.alloc(20_000, "x");
  for (let folder = 0; folder < 500; folder++) {
    mkdirSync(join(large.folder, `app/${folder}`));
    for (let file = 0; file < 100; file++) writeFileSync(join(large.folder, `app/${folder}/${file}`), content);
  }
  const repository = ["--git-dir", tempFolder(), "--work-tree", "."];
  const gitThere = (...words: string[]) => git(join(large.folder, "app"), ...repository, ...words);
  for (const words of [["init"], ["add", "--all"], ["commit", "--quiet", "-m", "all"], ["status"]]) gitThere(...words);
  execFileSync("sync");
  await Promise.all([small.preview(), large.preview()]);
  const seconds = await sideBySide(ROUNDS, {
    small: () => small.preview(),
    large: () => large.preview(),
    status: async () => expect(gitThere("status", "--porcelain")).toBe(""),
  });
  print(
    row(
      "What an unchanged context of 50,000 files and 1 GB adds",
      seconds.large - seconds.small,
      "`git status`",
      seconds.status,
      3,
    ),
  );
}, 3_600_000);
