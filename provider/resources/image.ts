import { resolve } from "node:path";
import { changesBetween } from "../common/changes";
import { digestOf, pick, type Properties } from "../common/json";
import { BOOKKEEPING, runStep, type Step } from "../common/step";
import { hasUnknown, UNKNOWN } from "../common/unknown";
import { validate } from "../common/validate";
import type { Host } from "../host/host";
import { withoutCredentials } from "../host/schema";
import { contentTag, imageId, readBuildContext, removeUnusedImage, shipImage } from "../image";
import { buildImage } from "../image/build";
import { imageSchema, type ImageSettings } from "../image/schema";
import { assertIgnorable } from "./ignorable";
import { assertReadable, STATE_FORMAT, type Operation, type Resource } from "./resource";

type Inputs = ImageSettings & { ref: string };

const CONTENT_KEYS = ["buildArgs", "target", "platform"];

/** Where the files are, and where and how long the build runs, make no other image. */
function compared(properties: Properties): Properties {
  return { ...pick(properties, ["ref", ...CONTENT_KEYS]), host: withoutCredentials((properties as Inputs).host) };
}

/** Makes sure that `to` has the image, building it only if the machine that builds lacks it too. */
async function provide(inputs: Inputs, to: Host, { run, secrets, urn }: Operation, step: Step): Promise<void> {
  const { ref } = inputs;
  if ((await imageId(to, ref, step)) !== undefined) return;
  const builder = run.hosts.get(inputs.buildOn === "host" ? inputs.host : undefined);
  if ((await imageId(builder, ref, step)) === undefined) {
    await buildImage(builder, ref, run.buildContexts.of(urn), inputs, (value) => secrets.isIn(value), step);
  }
  if ((await imageId(to, ref, step)) === undefined) await shipImage(ref, builder, to, step);
}

export const image: Resource = {
  async check(args, _, operation) {
    const { run, urn } = operation;
    const settings = validate(imageSchema, args);
    if (!settings || hasUnknown(pick(args, ["repository", "context", "dockerfile", ...CONTENT_KEYS]))) {
      return { ...args, ref: UNKNOWN };
    }
    const base = run.projectDirectory;
    const dockerfile = { path: settings.dockerfile && resolve(base, settings.dockerfile) };
    const context = await readBuildContext(resolve(base, settings.context), dockerfile, { path: ["context"], base });
    const content = [context.digest, settings.buildArgs ?? {}, settings.target, settings.platform];
    const inputs: Inputs = { ...settings, ref: `${settings.repository}:${contentTag(digestOf(content))}` };
    run.buildContexts.set(urn, context);
    run.imageSuppliers.set(inputs.ref, (host, step) => provide(inputs, host, operation, step));
    return inputs;
  },

  diff(inputs, state, ignored) {
    assertReadable(state);
    assertIgnorable(ignored, ["host", "buildOn", "timeoutSeconds", ...CONTENT_KEYS]);
    // Another host is an update: the delete of a replacement would take the image away if both names are one machine.
    return { changes: changesBetween(compared(state), compared(inputs)) };
  },

  preview: (inputs) => ({ ...compared(inputs), format: STATE_FORMAT, imageId: UNKNOWN }),

  apply({ inputs: properties }, operation) {
    const { run, report } = operation;
    const inputs = properties as Inputs;
    const host = run.hosts.get(inputs.host);
    return runStep(
      { report, signal: run.signal },
      { seconds: inputs.timeoutSeconds, setting: "timeoutSeconds" },
      async (step) => {
        await provide(inputs, host, operation, step);
        report.status(`${inputs.ref} is on ${host.name}`);
        return { ...compared(inputs), format: STATE_FORMAT, imageId: await imageId(host, inputs.ref, step) };
      },
    );
  },

  async read({ inputs, state }, { run, report }) {
    assertReadable(state);
    const host = run.hosts.get((inputs as Inputs).host);
    const id = await runStep({ report, signal: run.signal }, BOOKKEEPING, (step) =>
      imageId(host, (state as Inputs).ref, step),
    );
    return id === undefined ? undefined : { ...state, imageId: id };
  },

  async remove({ inputs, state }, { run, report }) {
    assertReadable(state);
    const { ref } = state as Inputs;
    const host = run.hosts.get((inputs as Inputs).host);
    // A renamed or replaced resource is deleted after its successor, which has the same image, was made.
    if (run.imageSuppliers.has(ref)) return;
    const isGone = await runStep({ report }, BOOKKEEPING, (step) => removeUnusedImage(host, ref, step));
    if (!isGone) report.info(`${ref} stays on ${host.name}, as a container uses it.`);
  },
};
