#!/usr/bin/env node
// Plays the plugins of @pulumi/random and @pulumi/command, as far as their SDKs' docs say what those do.
const { spawnSync } = require("node:child_process");
const { randomBytes } = require("node:crypto");
const pulumi = require("@pulumi/pulumi");

const revealed = (value) =>
  JSON.parse(JSON.stringify(value ?? null), (_, item) => pulumi.runtime.unwrapRpcSecret(item));
const differs = (a, b) => JSON.stringify(revealed(a)) !== JSON.stringify(revealed(b));

function run(line, inputs) {
  const { dir, stdin } = revealed(inputs);
  // Only the exit code counts: a command need not read its input.
  const { status, stdout, stderr } = spawnSync("sh", ["-c", line], { cwd: dir, input: stdin, encoding: "utf8" });
  if (status !== 0) throw new Error(`exit status ${status}: ${stderr}`);
  return { ...inputs, stdout };
}

pulumi.provider.main(
  {
    version: "",
    diff(_id, _urn, olds, news) {
      const changed = Object.keys(news).filter((key) => differs(olds[key], news[key]));
      return { changes: changed.length > 0, replaces: changed.filter((key) => ["triggers", "keepers"].includes(key)) };
    },
    create(urn, inputs) {
      const result = () => randomBytes(inputs.length).toString("hex").slice(0, inputs.length);
      return {
        id: "id",
        outs: urn.includes("RandomPassword") ? { ...inputs, result: result() } : run(inputs.create, inputs),
      };
    },
    update: (_id, _urn, _olds, news) => ({ outs: run(news.update ?? news.create, news) }),
  },
  process.argv.slice(2),
);
