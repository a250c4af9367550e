import { spawnSync } from "node:child_process";
import { Call } from "../../cli/command";
import { complete, completionCommand } from "../../cli/completion";
import { envCommands } from "../../cli/environment/env";
import { settingsOf } from "../../cli/environment/options";
import { testCommand } from "../../cli/environment/test";
import { helpOf } from "../../cli/help";
import { paint } from "../../cli/terminal";
import { tempFolder } from "../support/folder";

const call = (line) => new Call(line.split(" "), testCommand.options);

test("options win over berth.yaml, whose tags and variables stay as written", () => {
  const yaml =
    "test:\r\n  host: { ssh: ci1, port: 22, sshConfig: ssh }\r\n  freePorts: true\r\n  profiles:\r\n  tags: { web: 1.10, db: 17 }\r\n  env: { A: true }";
  const folder = tempFolder({ "berth.yaml": Buffer.from(`\uFEFF${yaml}`, "utf16le") });
  expect(
    settingsOf(
      call(
        `-C ${folder} --tags db:18,cache:1 --host ci2 --no-free-ports -e B=1=2 -f ./a.yaml --compose --pull=always -- npm --keep`,
      ),
    ),
  ).toEqual({
    host: { ssh: "ci2", sshConfig: `${folder}/ssh` },
    freePorts: false,
    tags: { web: "1.10", db: "18", cache: "1" },
    env: { A: "true", B: "1=2" },
    files: ["a.yaml"],
    composeOptions: ["--pull=always"],
  });
});

test.each([
  ["--free-port -- true", '--free-port is not an option. Did you mean "--free-ports"?', {}],
  ["--in -- true", "--in needs a value", {}],
  ["--logs al -- true", '"al" is not allowed', {}],
  ["--timeout soon -- true", '--timeout: "soon" is not a number', {}],
  ["--tags 1.2 -- true", '--tags: "1.2" names no service', {}],
  ["npm test", "Put the command after --", {}],
  ["--keep", "Name the command after --", {}],
  ["--compose --abort-on-container-exit -- true", "composeOptions[0]: would change how Berth runs Compose", {}],
  ["--each apps/* -- true", "no folder that matches apps/*", {}],
  ["-- true", 'berth.yaml: test.freePort: is not a known property. Did you mean "freePorts"?', { freePort: true }],
  ["-- true", "berth.yaml: test.wait.web: is not one thing to wait for", { wait: { web: { port: 80, log: "a" } } }],
])("berth test %s is refused: %s", async (line, message, test) => {
  const folder = tempFolder({ "berth.yaml": { test } });
  await expect((async () => testCommand.run(call(`-C ${folder} ${line}`)))()).rejects.toThrow(message);
});

test("help and completion follow the options", () => {
  const berth = { summary: "", commands: { test: testCommand, env: envCommands } };
  expect(helpOf("berth test", testCommand)).toMatch(
    /^Usage: berth test \[options\] -- <command>[^]*\n {2}-f, --file <file> +A Compose file/,
  );
  const lines = ["", "env l", "test --fr", "test --logs s", "test -f ", "test -- --k"];
  expect(lines.map((line) => complete(berth, line.split(" ")))).toEqual([
    ["test", "env"],
    ["ls", "logs"],
    ["--free-ports"],
    ["stream"],
    [],
    [],
  ]);

  const log = jest.spyOn(console, "log").mockImplementation();
  completionCommand.run(new Call(["bash"], {}));
  const script = `berth() { shift; echo "$#-$1-$2"; }\n${log.mock.calls[0][0]}\nCOMP_WORDS=(berth env l later) COMP_CWORD=2; _berth; echo $COMPREPLY`;
  log.mockRestore();
  expect(spawnSync("bash", ["-c", script], { encoding: "utf8" }).stdout).toBe("2-env-l\n");
});

test("colour is for terminals, and NO_COLOR turns it off", () => {
  for (const name of ["NO_COLOR", "FORCE_COLOR", "TERM"]) delete process.env[name];
  expect([paint("red", "a", { isTTY: true }), paint("red", "a", {})]).toEqual(["\x1b[31ma\x1b[0m", "a"]);
  process.env.NO_COLOR = "1";
  expect(paint("red", "a", { isTTY: true })).toBe("a");
});
