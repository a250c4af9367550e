// Puts the content of secrets and configs into the model, so that a revision holds all that its rollback needs.
import { isUtf8 } from "node:buffer";
import { readFileSync, statSync } from "node:fs";
import { resolve } from "node:path";
import { gatherFaults, InputError } from "../../common/errors";
import type { Path } from "../../common/json";
import type { Secrets } from "../../common/secrets";
import { hasUnknown, UNKNOWN } from "../../common/unknown";
import { isRelative, type FileSource } from "../model";
import type { Project } from "./canonical";

/** Docker's own limit for a secret. */
const LARGEST_SECRET_BYTES = 500 << 10;

function readSecretFile(file: string, directory: string, path: Path): FileSource {
  if (hasUnknown(file)) return { content: UNKNOWN };
  const stats = statSync(resolve(directory, file), { throwIfNoEntry: false });
  if (!stats?.isFile()) {
    throw InputError.at(
      path,
      `${file} does not exist, or is not a file. Create it, or give the secret's content in \`secrets\`.`,
    );
  }
  if (stats.size > LARGEST_SECRET_BYTES) {
    throw InputError.at(path, `${file} is larger than 500 kB. Mount it as a volume.`);
  }
  const bytes = readFileSync(resolve(directory, file));
  return isUtf8(bytes) && !bytes.includes(0)
    ? { content: bytes.toString() }
    : { contentBase64: bytes.toString("base64") };
}

export async function inlineContents(
  project: Project,
  directory: string,
  fromVariables: ReadonlyMap<string, string>,
  secrets: Secrets,
): Promise<void> {
  const inline = (kind: "secrets" | "configs", name: string, source: FileSource): FileSource => {
    if (typeof source.environment === "string") {
      const content = fromVariables.get(`${kind}.${name}`);
      if (content !== undefined) return { content };
      throw InputError.at(
        [kind, name],
        `takes the variable ${source.environment}, which is not set. Add it to env or .env.`,
      );
    }
    const isSent = kind === "secrets" && source.file !== undefined && isRelative(source.file);
    return isSent ? readSecretFile(source.file ?? "", directory, [kind, name]) : source;
  };
  await gatherFaults(
    (["secrets", "configs"] as const).flatMap((kind) =>
      Object.entries(project[kind]).map(
        ([name, source]) =>
          () =>
            (project[kind][name] = inline(kind, name, source)),
      ),
    ),
  );
  for (const { content, contentBase64 } of Object.values(project.secrets)) {
    if (hasUnknown(content)) continue;
    secrets.add(content ?? contentBase64 ?? "");
  }
}
