import { readFileSync } from "node:fs";
import { join } from "node:path";

/** Berth's own package.json, as seen from `dist`. */
export function manifest(): { version: string; description: string } {
  return JSON.parse(readFileSync(join(__dirname, "../../../package.json"), "utf8")) as ReturnType<typeof manifest>;
}
