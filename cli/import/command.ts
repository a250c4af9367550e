import { existsSync, rmSync, writeFileSync } from "node:fs";
import { basename, join } from "node:path";

import { stringify } from "yaml";

import { leaves } from "../../provider/common/json";
import { findProjectDirectory, PROJECT_FILES } from "../../provider/common/project";
import { section } from "../../provider/common/text";
import { UsageError, type Call, type Command } from "../command";
import { helpOf } from "../help";
import { PLUGIN } from "../project";
import { Pulumi } from "../pulumi";
import { knownSecrets } from "../terminal";
import { readDeploymentConf, type Environment } from "./deployment-conf";
import { conflictsOf, writeConfig } from "./stack-config";

function show({ name, rules, rancher, keys }: Environment): string {
  const hidden = Object.entries(keys).flatMap(([key, value]) =>
    value === undefined ? [] : [[key, "[secret]"] as const],
  );
  return stringify({ [name]: { ...rules, "berth:rancher": { ...rancher, ...Object.fromEntries(hidden) } } });
}

/** Gives the file if it had to be written. */
function ensureProject(directory: string): string | undefined {
  if (PROJECT_FILES.some((name) => existsSync(join(directory, name)))) return undefined;
  const name =
    basename(directory)
      .replace(/[^\w.-]+/g, "-")
      .slice(0, 100) || "deployment";
  const plugins = { providers: [PLUGIN] };
  const file = join(directory, "Pulumi.yaml");
  writeFileSync(file, stringify({ name, runtime: "nodejs", plugins }), { flag: "wx" });
  return file;
}

function existingStacks(pulumi: Pulumi, newProject: string | undefined): string[] {
  try {
    return pulumi.stacks();
  } catch (error) {
    if (newProject !== undefined) rmSync(newProject);
    throw error;
  }
}

function run(call: Call): void {
  const [file, ...others] = call.names;
  if (file === undefined || others.length > 0) throw new UsageError(helpOf("berth import", importCommand));
  const environments = readDeploymentConf(file, process.env, (message) => console.error(`warning: ${message}`));
  for (const key of leaves(environments.map(({ keys }) => keys))) knownSecrets.add(String(key));
  if (call.isOn("dry-run")) return console.log(environments.map(show).join("").trimEnd());

  const directory = findProjectDirectory(process.cwd());
  const pulumi = new Pulumi(directory);
  const newProject = ensureProject(directory);
  const existing = existingStacks(pulumi, newProject);
  if (newProject !== undefined) console.log("Created Pulumi.yaml.");
  const provider = (call.all("secrets-provider") ?? []).map((url) => `--secrets-provider=${url}`);
  // A clone may have a stack's file though this backend lacks the stack, so conflicts show only once it exists.
  for (const { name } of environments.filter((each) => !existing.includes(each.name))) {
    pulumi.run(["stack", "init", "--no-select", `--stack=${name}`, ...provider]);
  }
  const conflicts = call.isOn("force")
    ? []
    : environments.flatMap((each) => conflictsOf(pulumi, each).map((key) => `${each.name}: ${key}`));
  if (conflicts.length > 0) {
    const listed = section("These are set already, to other values:", conflicts.join("\n")).trimStart();
    throw new Error(`${listed}\nNo setting was changed. Add --force to replace them.`);
  }
  for (const environment of environments) {
    writeConfig(pulumi, environment);
    console.log(`Wrote the config of stack ${environment.name}.`);
  }
  console.log(
    `\nNext, name your services in a RancherUpgrade (docs/sbt-rancher-deploy.md), and remove the keys from ${file}.`,
  );
}

export const importCommand: Command = {
  summary: "Turn sbt-rancher-deploy's deployment.conf into stack config",
  synopsis: "<deployment.conf> [options]",
  description: `Writes each environment of sbt-rancher-deploy's file into the config of a Pulumi stack of the same name, in the
project of the current folder. Rancher's keys are stored as Pulumi secrets.`,
  options: {
    "dry-run": { description: "Show the config, without the keys, and write nothing" },
    force: { description: "Replace settings that a stack has already" },
    "secrets-provider": { value: "url", description: "For new stacks, as in `pulumi stack init`" },
  },
  run,
};
