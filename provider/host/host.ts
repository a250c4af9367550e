import type { Duplex } from "node:stream";
import { lastLines, section } from "../common/text";
import { remedyFor } from "./remedies";
import { sh, type Script } from "./script";
import type { Result, RunOptions } from "./shell";

/** It overrides `LC_ALL` for messages alone, so file names and sorting stay as they are. */
const IN_ENGLISH = sh`export LANGUAGE=C`;

export interface Tunnel {
  readonly port: number;
  close(): unknown;
}

/** A machine that runs shell scripts: this one, or one behind SSH. */
export abstract class Host {
  /** For messages. */
  abstract readonly name: string;
  abstract readonly isLocal: boolean;

  /** Gives the script's exit code. Throws when the script could not be run to its end. */
  abstract attempt(script: Script, options: RunOptions): Promise<Result>;

  /** Opens a TCP connection from the host. */
  abstract connect(hostname: string, port: number, signal: AbortSignal): Promise<Duplex>;

  /** Gives a port on this machine's loopback that leads to an address of the host. */
  abstract forward(hostname: string, port: number, signal: AbortSignal): Promise<Tunnel>;

  /** The name by which the deploying machine reaches the host's published ports. */
  abstract address(): Promise<string>;

  /** Starts what the first script would have to wait for. */
  prepare(): void {}

  /** The same machine, for work that belongs to no one deployment. */
  get unlocked(): Host {
    return this;
  }

  /**
   * Gives the script's output, or throws "Cannot <action> on <host>". It is for Berth's own scripts, whose tools speak
   * English so that their errors can be told apart. A user's command goes through `attempt`, and keeps its language.
   */
  async run(action: string, script: Script, options: RunOptions): Promise<string> {
    const { code, stdout, stderr } = await this.attempt(sh`${IN_ENGLISH}\n${script}`, options);
    if (code === 0) return stdout;
    const output = section(
      `Cannot ${action} on ${this.name}:`,
      lastLines(stderr, 30) || `exit code ${code}`,
    ).trimStart();
    throw new Error(output + remedyFor(stderr));
  }

  /** Replaces a file in one step, with mode 0600. */
  async writeFile(path: string, content: string, signal: AbortSignal): Promise<void> {
    const script = sh`umask 077; path=${path}; mkdir -p "\${path%/*}"; ${replaceWithInput(sh`"$path.new"`, content)}`;
    await this.run(`write ${path}`, script, { signal, input: content });
  }
}

/** Replaces `$path` by way of `draft`. Its folder is synced too: what follows a record must not outlive it in a power cut. */
export function replaceWithInput(draft: Script, content: string): Script {
  return sh`
    draft=${draft}
    { cat >"$draft" && [ "$(wc -c <"$draft")" -eq ${Buffer.byteLength(content)} ]; } || { rm -f "$draft"; exit 1; }
    sync "$draft" 2>/dev/null || :
    mv -f "$draft" "$path"
    sync "\${path%/*}/" 2>/dev/null || :`;
}

export function sudoRefused(host: string, stderr: string): Error {
  return new Error(
    `host.sudo: sudo refused on ${host}: ${stderr.trim()}\nAllow the user to run sudo without a password.`,
  );
}
