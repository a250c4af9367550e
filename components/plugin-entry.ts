// With no word of where the plugin is, Pulumi would try to download one of that name.
import { existsSync, readdirSync, readFileSync } from "node:fs";
import { homedir } from "node:os";
import { delimiter, join } from "node:path";
import { RunError } from "@pulumi/pulumi";
import { projectDirectory } from "./project";

export const PLUGIN_ENTRY = `plugins:
  providers:
    - name: berth
      path: node_modules/pulumi-berth/bin`;

/** Under `plugins.providers`, or `packages`. */
const ENTRY = /^[^#\n]+?\bname["']?\s*:\s*["']?berth["']?\s*([,}#]|$)|^\s+["']?berth["']?\s*:\s/m;

function isInstalled(): boolean {
  const { PATH = "", PULUMI_HOME = join(homedir(), ".pulumi"), PULUMI_DEBUG_PROVIDERS = "" } = process.env;
  const cache = join(PULUMI_HOME, "plugins");
  return (
    PULUMI_DEBUG_PROVIDERS.includes("berth") ||
    PATH.split(delimiter).some((folder) => existsSync(join(folder, "pulumi-resource-berth"))) ||
    (existsSync(cache) && readdirSync(cache).some((name) => name.startsWith("resource-berth")))
  );
}

let checked: string | undefined;

export function assertPluginIsNamed(): void {
  const directory = projectDirectory();
  if (directory === undefined || directory === checked) return;
  const file = ["Pulumi.yaml", "Pulumi.yml", "Pulumi.json"].map((name) => join(directory, name)).find(existsSync);
  const text = file && readFileSync(file, "utf8");
  const isNamed = !text || ENTRY.test(text) || /^[^#\n]*pulumi-berth\/bin/m.test(text);
  if (!isNamed && !isInstalled()) {
    throw new RunError(
      `Pulumi cannot find Berth's plugin. Run \`npx berth init\`, or add this to ${file}:\n\n${PLUGIN_ENTRY}\n`,
    );
  }
  checked = directory;
}
