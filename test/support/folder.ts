import { execFileSync } from "node:child_process";
import { mkdirSync, mkdtempSync, realpathSync, rmSync, writeFileSync } from "node:fs";
import { tmpdir } from "node:os";
import { dirname, join, resolve } from "node:path";

export const ROOT = resolve(__dirname, "../..");

const made: string[] = [];
afterAll(() => made.forEach((folder) => rmSync(folder, { recursive: true, force: true })));

/** Objects are written as JSON, which is YAML too. */
export function writeFiles(folder: string, files: Record<string, unknown>) {
  for (const [name, content] of Object.entries(files)) {
    mkdirSync(dirname(join(folder, name)), { recursive: true });
    const isRaw = typeof content === "string" || Buffer.isBuffer(content);
    writeFileSync(join(folder, name), isRaw ? content : JSON.stringify(content));
  }
}

export function tempFolder(files: Record<string, unknown> = {}) {
  const folder = realpathSync(mkdtempSync(join(tmpdir(), "spec-")));
  made.push(folder);
  writeFiles(folder, files);
  return folder;
}

/** Without the variables of the CI that runs these tests, which name its own branch. */
export const CLEAN_ENV = { PATH: process.env.PATH, HOME: process.env.HOME };

export function git(folder: string, ...args: string[]) {
  const identity = ["-c", "user.name=test", "-c", "user.email=test@example.com", "-c", "commit.gpgsign=false"];
  return execFileSync("git", [...identity, ...args], { cwd: folder, env: CLEAN_ENV, encoding: "utf8", stdio: "pipe" });
}

export function commitAll(folder: string) {
  git(folder, "add", "--all");
  git(folder, "commit", "--allow-empty", "-m", "change");
}
