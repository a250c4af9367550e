import { InputError } from "../../common/errors";
import type { Project } from "./canonical";

/** What runs a project. It drops or refuses what that would not honour, before any file's content is read. */
export type Dialect = (project: Project) => void;

export const onOneHost: Dialect = (project) => {
  for (const service of Object.values(project.services)) {
    for (const port of service.ports ?? []) delete port.mode;
    // Compose ignores the owner and mode of a secret from a file, and would not once Berth has it copied.
    service.secrets &&= service.secrets.map((grant) =>
      project.secrets[grant.source]?.file ? { source: grant.source, target: grant.target } : grant,
    );
  }
  const reason = "is external, which needs a SwarmStack. Give it a file or a variable.";
  const faults = (["secrets", "configs"] as const).flatMap((kind) =>
    Object.entries(project[kind]).flatMap(([name, { external }]) => (external ? [{ path: [kind, name], reason }] : [])),
  );
  if (faults.length > 0) throw new InputError(faults);
};
