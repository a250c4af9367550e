import { runBuildStep } from "../build-step";
import { readInputs } from "../build-step/inputs";
import { buildStepSchema } from "../build-step/schema";
import { tidyPath } from "../cache/handle";
import { hasUnknown } from "../common/unknown";
import { validate } from "../common/validate";
import { derived } from "./derived";

export const buildStep = derived({
  kind: "step",
  contentKeys: ["command", "env", "sources", "outputs", "image", "platform"],
  ignorable: ["command", "env", "image", "platform", "host", "network", "timeoutSeconds"],
  unstored: ["secrets"],
  figures: {},

  async plan(args, { run, secrets }) {
    const settings = validate(buildStepSchema, args);
    if (!settings || hasUnknown(settings.directory)) return undefined;
    for (const value of Object.values(settings.secrets ?? {})) if (!hasUnknown(value)) secrets.add(value);
    const { projectDirectory } = run;
    const sources = await readInputs(settings, { cache: run.cache, base: projectDirectory });
    return {
      inputs: { ...settings, sources: sources.map(({ to, source }) => `${to || "."}: ${source.digest}`) },
      path: typeof settings.outputs === "string" ? tidyPath(settings.outputs) : "",
      timeoutSeconds: settings.timeoutSeconds,
      async make(key, workspace, step) {
        const runner = run.hosts.get(settings.host);
        await run.imageSuppliers.get(settings.image ?? "")?.(runner, step);
        return runBuildStep({ ...settings, key, sources, runner, projectDirectory }, workspace, step);
      },
    };
  },
});
