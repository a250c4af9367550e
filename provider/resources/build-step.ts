import { runBuildStep } from "../build-step";
import { readInputs } from "../build-step/inputs";
import { buildStepSchema, type BuildStepSettings } from "../build-step/schema";
import { tidyPath } from "../cache/handle";
import { hasUnknown, UNKNOWN } from "../common/unknown";
import { validate } from "../common/validate";
import { machineOf } from "../host/schema";
import { buildOnBases } from "../image";
import { partsOf } from ".";
import { derived } from "./derived";

/** What may shape the outputs without being an input, and so must keep the cache from serving them elsewhere. */
function scopeOf({ secrets, platform, host, command }: BuildStepSettings, urn: string): string | undefined {
  const { project, stack } = partsOf(urn);
  const parts = [
    (secrets !== undefined || String(command).includes("BERTH_PROJECT_DIRECTORY")) && project,
    secrets !== undefined && stack,
    platform === undefined && (hasUnknown(host) ? UNKNOWN : machineOf(host)),
  ];
  return parts.filter(Boolean).join(" ") || undefined;
}

export const buildStep = derived({
  kind: "step",
  contentKeys: ["command", "env", "sources", "outputs", "image", "platform", "scope"],
  ignorable: ["command", "env", "image", "platform", "host", "network", "timeoutSeconds"],
  unstored: ["secrets"],
  figures: {},

  async plan(args, { run, secrets, urn }) {
    const settings = validate(buildStepSchema, args.secrets === UNKNOWN ? { ...args, secrets: {} } : args);
    if (!settings || hasUnknown(settings.directory)) return undefined;
    for (const value of Object.values(settings.secrets ?? {})) if (!hasUnknown(value)) secrets.add(value);
    const { projectDirectory } = run;
    const sources = await readInputs(settings, { cache: run.cache, base: projectDirectory });
    return {
      inputs: {
        ...settings,
        scope: scopeOf(settings, urn),
        sources: sources.map(({ to, source }) => `${to || "."}: ${source.digest}`),
      },
      path: typeof settings.outputs === "string" ? tidyPath(settings.outputs) : "",
      timeoutSeconds: settings.timeoutSeconds,
      async make(key, workspace, step) {
        const runner = run.hosts.get(settings.host);
        return buildOnBases(runner, [settings.image ?? ""], run.imageSuppliers, step, () =>
          runBuildStep({ ...settings, key, sources, runner, projectDirectory }, workspace, step),
        );
      },
    };
  },
});
