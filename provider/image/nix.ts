// Has Nix, on the deploying machine, make an image archive.
import { createWriteStream, existsSync, statSync } from "node:fs";
import { join } from "node:path";
import { finished } from "node:stream/promises";
import { InputError, messageOf } from "../common/errors";
import { onDisk } from "../common/project";
import { withStatus, type Step } from "../common/step";
import { lines } from "../common/text";
import type { Host } from "../host/host";
import { sequence, sh, type Script } from "../host/script";
import type { NixSettings } from "./schema";

const NEEDS_NIX = sh`command -v nix-store >/dev/null || { echo 'Nix is not on the PATH. Install it on this machine.' >&2; exit 1; }`;

function evaluation({ file, flake = "", attribute, args = {} }: NixSettings, base: string): Script {
  if (file === undefined) {
    const [place = "", named] = flake.split("#");
    // To Nix, a bare name is one from its registry.
    const reference = existsSync(onDisk(place, base)) ? onDisk(place, base) : place;
    const options = ["--extra-experimental-features", "nix-command flakes", "--no-write-lock-file", "--raw"];
    return sh`nix eval ${options} -- ${`${reference}#${attribute ?? named ?? "default"}.drvPath`}`;
  }
  const path = onDisk(file, base);
  if (!existsSync(path)) {
    throw InputError.at(["nix", "file"], `${file} does not exist. Paths start at the folder of Pulumi.yaml.`);
  }
  // As JSON in variables, a value is neither code nor a process argument.
  const values = Object.entries(args).map(([name, value], index) => ({ name, value, variable: `BERTH_NIX_${index}` }));
  const options = values.flatMap(({ name, variable }) => [
    "--arg",
    name,
    `builtins.fromJSON (builtins.getEnv "${variable}")`,
  ]);
  return sequence([
    ...values.map(({ variable, value }) => sh`export ${`${variable}=${JSON.stringify(value)}`}`),
    sh`nix-instantiate ${path} ${options} ${attribute === undefined ? [] : ["--attr", attribute]}`,
  ]);
}

/** Gives the derivation's store path, which changes with anything that goes into it. It builds nothing. */
export async function derivationOf(nix: NixSettings, base: string, local: Host, step: Step): Promise<string> {
  const script = sequence([NEEDS_NIX, evaluation(nix, base)]);
  const said = await local.run("evaluate it", script, step).catch((error: unknown) => {
    throw InputError.at(["nix"], messageOf(error));
  });
  const [derivation, ...others] = lines(said);
  if (derivation !== undefined && others.length === 0) return derivation;
  throw InputError.at(
    ["nix", "attribute"],
    `leads to ${lines(said).length} derivations. Name the one that is the image.`,
  );
}

/** Gives the path of the archive. */
export function realise(derivation: string, scratch: string, local: Host, step: Step): Promise<string> {
  return withStatus(step.report, async (show) => {
    show("building with Nix");
    const onStderr = (text: string): void => {
      const [, name] = [...text.matchAll(/^building '[^-]*-(.*)\.drv'/gm)].at(-1) ?? [];
      if (name) show(`building ${name} with Nix`);
    };
    // The root keeps the result from the garbage collector while it is read.
    const script = sh`nix-store --realise ${derivation} --add-root ${join(scratch, "result")} --indirect`;
    const [result = ""] = lines(await local.run("build with Nix", script, { signal: step.signal, onStderr }));
    const stats = statSync(result);
    if (!stats.isFile()) {
      throw InputError.at(["nix"], "builds a folder. Name a derivation that makes an image archive.");
    }
    if (!(stats.mode & 0o100)) return result;
    const output = createWriteStream(join(scratch, "image.tar"));
    await Promise.all([
      local.run("stream the image", sh`${result}`, { signal: step.signal, output }),
      finished(output),
    ]);
    return join(scratch, "image.tar");
  });
}
