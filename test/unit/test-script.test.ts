// scripts/test on machines that lack something, in a checkout with a few tiny test files.
import { execFileSync, spawnSync } from "node:child_process";
import { chmodSync, cpSync, existsSync, mkdirSync, readdirSync, readFileSync, symlinkSync } from "node:fs";
import { join } from "node:path";
import { ROOT, tempFolder, writeFiles } from "../support/folder";

const TOOLS = "bash dirname basename mktemp mkdir touch rm find head tail tee xargs echo fold sed cat".split(" ");
const passing = (source = "") => `${source}\ntest("passes", () => expect(1).toBe(1));`;

// The words of the needs are put together here, or this file would have those needs itself.
const FILES = {
  "support/hosts.ts": `export const variable = "TESTHOSTS_${"SSH_CONFIG"}";`,
  "support/units.ts": `export { variable }\nimport {\n  variable,\n} from "./hosts";`,
  "unit/plain.test.ts": passing(),
  "unit/linux.test.ts": passing(`// /pro${"c"}/self`),
  "e2e/hosted.test.ts": passing(`import { variable } from "../support/units";`),
  "e2e/cli.test.ts": passing(`import "../support/hosts";\n// new Projec${"t"}()`),
  "e2e/cluster.test.ts": `test("has the binaries", () => expect(process.env.KUBERNETES${"_BIN"}).toMatch(/bin$/));`,
};

/** A machine with the usual tools and `commands`, which are scripts by name. Its test hosts only run jest. */
function runOn(commands: Record<string, string>, env = {}, files = {}) {
  const [checkout, bin] = [tempFolder(), tempFolder()];
  for (const path of ["scripts", "jest.config.js", "test/support/sequencer.js"]) {
    cpSync(join(ROOT, path), join(checkout, path), { recursive: true });
  }
  writeFiles(join(checkout, "test"), { ...FILES, ...files });
  writeFiles(checkout, {
    "scripts/testhosts": '#!/bin/sh\necho "testhosts $1"; [ "$1" != run ] || { shift; exec "$@"; }',
    "tsconfig.json": {},
  });
  for (const folder of ["cli", "components", "provider", "testing", "dist"]) mkdirSync(join(checkout, folder));
  symlinkSync(join(ROOT, "node_modules"), join(checkout, "node_modules"));

  const scripts = { uname: "echo Linux", id: "echo 0", unshare: "", "nix-instantiate": "", python3: "", ...commands };
  for (const [name, script] of Object.entries(scripts)) writeFiles(bin, { [name]: `#!/bin/sh\n${script}` });
  for (const name of readdirSync(bin)) chmodSync(join(bin, name), 0o755);
  const paths = execFileSync("which", TOOLS, { encoding: "utf8" }).trim().split("\n");
  TOOLS.forEach((tool, index) => symlinkSync(paths[index], join(bin, tool)));
  symlinkSync(process.execPath, join(bin, "node"));

  const { status, stdout, stderr } = spawnSync(join(checkout, "scripts/test"), ["--runInBand", "--no-cache"], {
    env: { PATH: bin, HOME: checkout, TEST_PROJECTS: "unit e2e", ...env },
    encoding: "utf8",
  });
  const ran = [...stderr.matchAll(/^(?:PASS|FAIL) .*\/(\w+)\.test\.ts/gm)].map(([, name]) => name).sort();
  return { status, stdout, stderr, ran, hasRunApt: existsSync(join(checkout, "apt-get-ran")) };
}

const DEBIAN = { "apt-get": "touch apt-get-ran" };
const CONDA = { conda: 'while [ "$1" != --prefix ]; do shift; done; mkdir -p "$2/bin"' };
const REPORT = "\nThese test files were left out. CI runs them all.\n";
const HOSTED = "    test/e2e/cli.test.ts test/e2e/hosted.test.ts\n";
const reportIn = ({ stderr }) => stderr.split(REPORT)[1];

test("a user who is not root gets the tests without hosts, no apt-get, and the reason last", () => {
  const run = runOn({ ...DEBIAN, ...CONDA, id: "echo 1000", python3: "exit 1" });
  expect(run).toMatchObject({ status: 0, stdout: "", ran: ["cluster", "linux", "plain"], hasRunApt: false });
  expect(reportIn(run)).toBe(`\nThe test hosts need root on Debian, and you are not root.\n${HOSTED}`);
});

test("a Mac without conda gets each reason, and a test that fails still fails the run", () => {
  const run = runOn({ uname: "echo Darwin" }, {}, { "unit/plain.test.ts": 'test("a", () => expect(1).toBe(2));' });
  expect(run).toMatchObject({ status: 1, ran: ["plain"] });
  expect(reportIn(run)).toMatch(
    /does not run Debian.\n.*hosted.*\n\n.*not run Linux.\n.*linux.test.ts\n\n.*needs micromamba, mamba or conda.*\n.*cluster.test.ts\n$/,
  );
});

test("root on Debian without Go or Pulumi gets the hosts, and loses only the tests of the CLI", () => {
  const run = runOn({ ...DEBIAN, ...CONDA });
  expect(run).toMatchObject({
    status: 0,
    stdout: "testhosts up\ntesthosts run\ntesthosts down\n",
    ran: ["cluster", "hosted", "linux", "plain"],
  });
  expect(reportIn(run)).toMatch(/^\npulumi is missing, and so is Go .*\n {4}test\/e2e\/cli.test.ts\n$/);
});

test.each([
  [{ ...DEBIAN, ...CONDA, id: "echo 1000" }, "you are not root"],
  [{ ...DEBIAN, ...CONDA, unshare: "exit 1" }, "does not let root make namespaces"],
  [{ ...DEBIAN, conda: "echo no such package; exit 1" }, "conda could not install docker-compose"],
  [{ ...DEBIAN, ...CONDA }, "pulumi is missing"],
])("in CI, what cannot run fails the run: %#", (commands, reason) => {
  const run = runOn(commands, { CI: "true" });
  expect(run).toMatchObject({ status: 1, ran: [] });
  expect(run.stderr.split("CI is set, so no test may be left out")[1]).toContain(reason);
});

test("files run side by side, so each host but the first two belongs to one file", () => {
  const users: Record<string, string[]> = {};
  for (const folder of ["e2e", "extended"]) {
    for (const name of readdirSync(join(ROOT, "test", folder))) {
      const hosts = readFileSync(join(ROOT, "test", folder, name), "utf8").match(/\bhost([3-9]|\d\d+)\b/g);
      for (const host of new Set(hosts)) (users[host] ??= []).push(`${folder}/${name}`);
    }
  }
  expect(users.host3).toContain("extended/reboot.test.ts");
  expect(Object.entries(users).filter(([, files]) => files.length > 1)).toEqual([]);
});
