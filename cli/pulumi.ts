// Runs the Pulumi CLI in a project.
import { spawnSync } from "node:child_process";
import { messageOf } from "../provider/common/errors";
import { section } from "../provider/common/text";

export class Pulumi {
  constructor(private readonly directory: string) {}

  /** A secret goes in as `input`, never as an argument. */
  run(words: readonly string[], input = ""): string {
    const { error, status, stdout, stderr } = spawnSync("pulumi", ["--non-interactive", "--color=never", ...words], {
      cwd: this.directory,
      input,
      encoding: "utf8",
    });
    if (error && status === null) {
      const isMissing = (error as NodeJS.ErrnoException).code === "ENOENT";
      throw new Error(isMissing ? "pulumi is not on the PATH. Install the Pulumi CLI." : `pulumi: ${messageOf(error)}`);
    }
    if (status !== 0) {
      throw new Error(`\`pulumi ${words.slice(0, 2).join(" ")}\` failed.${section("It said:", stderr)}`);
    }
    return stdout;
  }

  json<Result>(words: readonly string[]): Result {
    return JSON.parse(this.run([...words, "--json"])) as Result;
  }
}
