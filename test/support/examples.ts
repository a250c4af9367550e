import { cpSync, readFileSync } from "node:fs";
import { join } from "node:path";
import ts from "typescript";
import { ROOT } from "./folder";
import { SSH_CONFIG } from "./hosts";
import { Project } from "./project";

/** A copy of one of `examples/`, set up for a test host. */
export async function example(name: string, ssh: string, ...settings: string[]) {
  const project = new Project({}, ssh.replace(/^.*@/, ""));
  project.isLaunched = true;
  const folder = join(ROOT, "examples", name);
  cpSync(folder, project.folder, { recursive: true, filter: (path) => !path.endsWith("Pulumi.yaml") });
  project.write({
    "index.js": ts.transpile(readFileSync(join(folder, "index.ts"), "utf8"), {
      module: ts.ModuleKind.CommonJS,
      target: ts.ScriptTarget.ES2022,
    }),
  });
  await project.succeeds(
    "config",
    "set-all",
    `--plaintext=host=${ssh}`,
    `--plaintext=sshConfig=${SSH_CONFIG}`,
    ...settings,
  );
  return project;
}
