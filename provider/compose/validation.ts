// What the host must agree to before the first container is touched.
import { pick, same } from "../common/json";
import type { Step } from "../common/step";
import { lines } from "../common/text";
import { sequence, sh, withScratch } from "../host/script";
import { compose } from "./cli";
import type { Model, Shared } from "./model";
import type { Revision } from "./record";
import { render } from "./render";
import type { Site } from "./site";

interface Requirement {
  readonly kind: "network" | "volume";
  readonly name: string;
  readonly mustExist: boolean;
  readonly otherwise: string;
}

function requirementsOf(model: Model, current: Model | undefined): Requirement[] {
  const externals = (["network", "volume"] as const).flatMap((kind) =>
    Object.entries(model[`${kind}s`])
      .filter(([, { external }]) => external)
      .map(([key, { name }]) => ({
        kind,
        name,
        mustExist: true,
        otherwise: `${kind}s.${key}: the external ${kind} ${name} does not exist. Create it, or drop \`external\`.`,
      })),
  );
  const storage = (volume: Shared): unknown => ({ driver: "local", ...pick(volume, ["driver", "driver_opts"]) });
  const wasOther = (volume: Shared): boolean =>
    Object.values(current?.volumes ?? {}).some(
      (old) => old.name === volume.name && !old.external && !same(storage(old), storage(volume)),
    );
  const redefined = Object.entries(model.volumes)
    .filter(([, volume]) => !volume.external && wasOther(volume))
    .map(([key, { name }]) => ({
      kind: "volume" as const,
      name,
      mustExist: false,
      otherwise: `volumes.${key}: Docker cannot change the driver or options of ${name}, which holds data. Give the volume a new name.`,
    }));
  return [...externals, ...redefined];
}

export async function validateOnHost(
  site: Site,
  revision: Revision,
  current: Revision | undefined,
  step: Step,
): Promise<void> {
  const requirements = requirementsOf(revision.model, current?.model);
  const { composeFile, secretVariables } = render(revision.model, revision.images, site.layout, site.record.salt);
  const script = sh`
    ${withScratch}
    cat >"$scratch/compose.yaml"; cd "$scratch"
    eval ${secretVariables}
    ${compose(["--file=compose.yaml", "config", "--quiet"])}
    ${sequence(requirements.map(({ kind, name }) => sh`if docker ${kind} inspect -- ${name} >/dev/null 2>&1; then echo yes; else echo no; fi`))}`;
  const answers = lines(
    await site.host.run("validate the project", script, { signal: step.signal, input: composeFile }),
  );
  const unmet = requirements.filter(({ mustExist }, index) => (answers[index] === "yes") !== mustExist);
  if (unmet.length > 0) throw new Error(unmet.map(({ otherwise }) => otherwise).join("\n"));
}
