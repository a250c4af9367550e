import { homedir } from "node:os";
import { isAbsolute, join, resolve } from "node:path";

/** Where Berth keeps, on the deploying machine, what it could fetch or make again. */
export function cacheFolder(projectDirectory: string): string {
  const { BERTH_CACHE_DIR: own, XDG_CACHE_HOME: shared = "" } = process.env;
  return own ? resolve(projectDirectory, own) : join(isAbsolute(shared) ? shared : join(homedir(), ".cache"), "berth");
}
