import { join } from "node:path";
import { listImages } from "../../provider/image/store";
import { CLEAN_ENV, ROOT, tempFolder } from "./folder";
import { hostSpec, on, start } from "./hosts";
import { uniqueName } from "./units";

/** A folder with a stack, whose berth.yaml names a test host. */
export class Checkout {
  readonly name = uniqueName();
  readonly folder: string;
  env = { ...CLEAN_ENV, BERTH_CACHE_DIR: tempFolder() };

  constructor(
    files: Record<string, unknown>,
    defaults = {},
    readonly ssh = "deploy@host2",
  ) {
    const test = { host: hostSpec(ssh), projectName: this.name, watchSeconds: 0, ...defaults };
    this.folder = tempFolder({ "berth.yaml": { test }, ...files });
  }

  start = (...words: string[]) => start(join(ROOT, "bin/berth"), words, { cwd: this.folder, env: this.env });

  async exits(code: number, ...words: string[]) {
    const run = await this.start(...words).done;
    if (run.code !== code) throw new Error(`berth ${words.join(" ")} exited with ${run.code}:\n${run.output}`);
    return run;
  }

  berth = (...words: string[]) => this.exits(0, ...words);

  /** All that the host has under the stack's name. */
  async left() {
    const script = `docker ps --all --format '{{.Names}}'; docker network ls --format '{{.Name}}'; docker volume ls -q
      ${listImages(["--format={{.Repository}}:{{.Tag}}"]).source}; cd ~/.local/state/berth/environments.d 2>/dev/null && ls -A . .claims || :`;
    return (await on(this.ssh, script)).split("\n").filter((line) => line.includes(this.name));
  }
}
