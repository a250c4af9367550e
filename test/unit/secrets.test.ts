import { spawn, spawnSync } from "node:child_process";
import { randomBytes } from "node:crypto";
import { once } from "node:events";
import { chmodSync } from "node:fs";
import { join } from "node:path";
import fc from "fast-check";
import { Secrets } from "../../provider/common/secrets";
import { grpc, messages, ResourceProviderClient, Struct } from "../../provider/plugin/sdk";
import { decode, encode, SIGNATURE } from "../../provider/plugin/values";
import { toStatus } from "../../provider/plugin/wire-error";
import { secret } from "../support/deployment";
import { CLEAN_ENV, ROOT, tempFolder } from "../support/folder";
import { startServer } from "../support/servers";

const LIMIT = 500 << 10;
const random = (length: number) => randomBytes(length).toString("base64url").slice(0, length);

function knowing(...values: string[]) {
  const secrets = new Secrets(new Secrets());
  for (const value of values) secrets.add(value);
  return secrets;
}

test.each([
  ["one line", random(LIMIT)],
  ["short lines", random(LIMIT).replace(/(.{9})./g, "$1\n")],
  ["words", random(LIMIT).replace(/(.{9})./g, "$1 ")],
  ["one letter", "a".repeat(LIMIT)],
  ["assignments", "a=".repeat(LIMIT / 2)],
  ["punctuation", "($'é\\".repeat(LIMIT / 6)],
])("a secret of 500 kB is encrypted and masked: %s", (_, value) => {
  const secrets = knowing(value);
  expect(secrets.redact(`<${JSON.stringify(value).slice(1, -1)}>`)).toBe("<[secret]>");
  expect(encode(["plain", value], secrets)).toEqual(["plain", secret(value)]);
});

test("a long secret is masked wherever a log has cut it", () => {
  const value = random(20_000);
  const secrets = knowing(value);
  fc.assert(
    fc.property(fc.nat(19_000), fc.integer({ min: 63, max: 1000 }), (start, length) => {
      expect(secrets.redact(`<${value.substr(start, length)}>`)).toBe("<[secret]>");
    }),
  );
});

test("secrets that overlap are masked as one, and a mask is not masked again", () => {
  const secrets = knowing("abcdef", "defghi", "secret", "it's <&>");
  expect(secrets.redact(secrets.redact("abcdefghi, it'\\''s <&>, it's \\u003c\\u0026\\u003e"))).toBe(
    "[secret], [secret], [secret]",
  );
});

describe("a secret that equals a name or a small number", () => {
  const secrets = new Secrets();
  const env = { USER: "web", DB: "postgres", LOGIN: "deploy", WORKERS: 1, PIN: "x7", name: "hunter2" };
  decode({ env: secret(env), services: { web: {}, postgres: {} }, host: { ssh: "deploy@web1" } }, secrets);

  test.each([
    "web exited with code 1",
    "postgres-1: waiting for healthy, 1 s",
    "Cannot reach deploy@web1 over SSH",
    "What runs now:\n  web: at revision 1\n  postgres exited with code 1",
  ])("stays readable in %j", (message) => expect(secrets.redact(message)).toBe(message));

  test.each([
    ['USER=web, "1", db://me:postgres@db', 'USER=[secret], "[secret]", db://me:[secret]@db'],
    ["It said:\n  the password is postgres, or 1", "It said:\n  the password is [secret], or [secret]"],
    ["It said:\n  postgres\n  1", "It said:\n  [secret]\n  [secret]"],
    ["web-1 | logged in with postgres", "web-1 | logged in with [secret]"],
    ["x7 and hunter2 are no names", "[secret] and [secret] are no names"],
  ])("is masked in %j", (message, masked) => expect(secrets.redact(message)).toBe(masked));

  test("is still encrypted", () => expect(encode(["web", 1], secrets)).toEqual([secret("web"), secret(1)]));
});

test("an error with half a character can be sent to Pulumi", () => {
  expect(encodeURI(toStatus(new Error(), "🚢".slice(0, 1)).details)).toBe("%EF%BF%BD");
});

test("the plugin masks a secret in an error, a warning and a crash", async () => {
  const value = random(40_000);
  const folder = tempFolder({
    "fault.js": `process.on("SIGUSR2", () => {
      process.emitWarning("odd ${value}");
      setImmediate(() => { throw new Error("bad ${value}"); });
    });`,
  });
  const engine = new URL((await startServer((_, response) => response.end())).url).host;
  const plugin = spawn("node", ["-r", "./fault.js", join(ROOT, "bin/pulumi-resource-berth"), engine], { cwd: folder });
  const [port] = await once(plugin.stdout, "data");
  const client = new ResourceProviderClient(`127.0.0.1:${parseInt(port)}`, grpc.credentials.createInsecure());
  const request = new messages.InvokeRequest().setTok(value);
  const configuration = new messages.ConfigureRequest().setArgs(Struct.fromJavaScript({ preflight: [secret(value)] }));
  await new Promise((resolve) => client.configure(configuration, resolve));
  const refusal = await new Promise((resolve) => client.invoke(request, (error) => resolve(error?.details)));
  client.close();
  plugin.kill("SIGUSR2");
  const [stderr, [code]] = await Promise.all([plugin.stderr.toArray(), once(plugin, "exit")]);
  expect(refusal).toContain("has no function [secret].");
  expect([code, stderr.join("")]).toEqual([1, expect.stringMatching(/odd \[secret\]\n[^]*bad \[secret\]\n +at /)]);
  expect(stderr.join("")).not.toContain(value.slice(0, 12));
});

describe("the command line", () => {
  const CANARY = `canary-${random(12)}`;
  const wrapped = { [SIGNATURE]: "1b47061264138c4ac30d75fd1eb44270", plaintext: JSON.stringify(CANARY) };
  const stateOf = (format: number) => {
    const type = "berth:index:ComposeStack";
    const resource = { urn: `urn:pulumi:a::b::${type}::app`, type, inputs: { wrapped }, outputs: { format } };
    return JSON.stringify({ deployment: { resources: [resource] } });
  };

  /** `pulumi` prints `state`, and `fault` strikes when all else is done. */
  function berth(command: string, state: string, { fault = "", code = 0 } = {}) {
    const folder = tempFolder({
      "Pulumi.yaml": { name: "b" },
      state,
      pulumi: `#!/bin/sh\ncat state; exit ${code}`,
      "fault.js": `const canary = "${CANARY}"; process.once("beforeExit", () => { ${fault} });`,
    });
    chmodSync(join(folder, "pulumi"), 0o755);
    const env = { ...CLEAN_ENV, PATH: `${folder}:${CLEAN_ENV.PATH}` };
    const run = spawnSync("node", ["-r", "./fault.js", join(ROOT, "bin/berth"), command], { cwd: folder, env });
    return `${run.stdout}${run.stderr}`;
  }

  test.each([
    "throw Object.assign(new Error('bad ' + canary), { canary })",
    "Promise.reject('bad ' + canary)",
    "process.emitWarning('bad ' + canary)",
  ])("masks what Node prints for %s", (fault) => {
    const output = berth("status", stateOf(2), { fault });
    expect(output).toContain("bad [secret]");
    expect(output).not.toContain(CANARY);
  });

  test("does not quote a state that Pulumi has printed in part", () => {
    expect(berth("status", `{"a": ${CANARY}`)).toBe(
      "`pulumi stack export` printed no valid JSON. Run it yourself to see why.\n",
    );
    expect(berth("status", stateOf(1), { code: 1 })).toBe("`pulumi stack export` failed.\n");
  });

  test.each(["logs", "rollback"])("%s refuses a state that a newer Berth wrote", (command) => {
    expect(berth(command, stateOf(2))).toMatch(/has format 2, and this Berth reads 1. Upgrade pulumi-berth/);
  });
});
