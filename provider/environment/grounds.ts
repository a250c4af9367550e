// The environments on one host, and who is using which. docs/storage.md describes the files.
import { randomBytes } from "node:crypto";
import { asProperties, parseJson } from "../common/json";
import { isRunning, thisProcess } from "../common/process";
import { BOOKKEEPING, pause, runStep, type Step } from "../common/step";
import { lines } from "../common/text";
import { STATE_ROOT } from "../host/files";
import type { Host } from "../host/host";
import { sh } from "../host/script";

export const MARKER_FORMAT = 1;
export const MARKER_FILE = "environment.json";
const HEARTBEAT_SECONDS = 10;
const SILENT_MINUTES = 5;

export interface Marker {
  readonly format: number;
  readonly startedAt: string;
  /** `user@machine:folder` of the run that started it. */
  readonly origin: string;
  /** What it stays for: the next run, `berth env down`, or `pulumi destroy`. */
  readonly keptFor?: "reuse" | "user" | "pulumi";
  /** Stands for the Pulumi resource that it is kept for. */
  readonly owner?: string;
}

export interface Found {
  readonly name: string;
  readonly directory: string;
  readonly marker?: Marker;
  readonly state: "in use" | "kept" | "leftover";
}

interface Survey {
  readonly root: string;
  readonly markers: Map<string, Marker | undefined>;
  readonly claims: { file: string; name: string; isLive: boolean }[];
}

/** The right to change or remove one environment. */
export interface Claim extends Omit<Found, "state"> {
  release(): Promise<void>;
}

export class Grounds {
  constructor(readonly host: Host) {}

  /** Environments are listed before claims, and a claim is made before its environment, so no live one looks left. */
  private async survey(step: Step, newClaim = ""): Promise<Survey> {
    const script = sh`
      umask 077; root=${STATE_ROOT}/environments.d; claim=${newClaim}
      echo "$root"
      [ -z "$claim" ] || { mkdir -p "$root/.claims"; : >"$root/.claims/$claim"; }
      [ -d "$root/.claims" ] || exit 0
      cd "$root"
      for name in */; do [ ! -d "$name" ] || printf 'environment %s %s\\n' "\${name%/}" "$(cat "$name"${MARKER_FILE} 2>/dev/null)"; done
      cd .claims
      ls | sed 's/^/claim /'
      find . -type f -mmin +${SILENT_MINUTES} 2>/dev/null | sed 's/^../silent /'`;
    const [root = "", ...said] = lines(await this.host.run("list the test environments", script, step));
    const rows = (kind: string): string[] =>
      said.flatMap((line) => (line.startsWith(`${kind} `) ? [line.slice(kind.length + 1)] : []));
    const markerOf = (row: string): Marker | undefined => {
      const marker = asProperties(parseJson(row.replace(/^\S+/, "")));
      return "format" in marker ? (marker as unknown as Marker) : undefined;
    };
    const claims = rows("claim").map((file) => {
      const [name = "", process = ""] = file.split(".");
      return { file, name, isLive: isRunning(process) ?? !rows("silent").includes(file) };
    });
    return {
      root,
      claims,
      markers: new Map(rows("environment").map((row) => [row.replace(/ .*/, ""), markerOf(row)])),
    };
  }

  async list(step: Step): Promise<Found[]> {
    const { root, markers, claims } = await this.survey(step);
    return [...new Set([...markers.keys(), ...claims.map(({ name }) => name)])].sort().map((name) => {
      const marker = markers.get(name);
      const isInUse = claims.some((claim) => claim.name === name && claim.isLive);
      return {
        name,
        directory: `${root}/${name}`,
        marker,
        state: isInUse ? "in use" : isKept(marker) ? "kept" : "leftover",
      };
    });
  }

  /** Gives nothing while another run has it. Two that ask at the same moment may both get nothing. */
  async claim(name: string, step: Step): Promise<Claim | undefined> {
    const file = `${name}.${thisProcess()}-${randomBytes(4).toString("hex")}`;
    // Never cut short, or the claim would stay behind.
    const { root, markers, claims } = await this.survey({ ...step, signal: step.deadline }, file);
    const others = claims.filter((claim) => claim.name === name && claim.file !== file);
    const drop = async (files: readonly string[]): Promise<void> => {
      const script = sh`cd ${`${root}/.claims`}; rm -f -- ${files}`;
      await runStep({ report: step.report }, BOOKKEEPING, (own) =>
        this.host.run("give up the environment", script, own),
      );
    };
    if (others.some(({ isLive }) => isLive)) return drop([file]).then(() => undefined);
    const released = new AbortController();
    const beating = this.beat(`${root}/.claims/${file}`, released.signal);
    const release = async (): Promise<void> => {
      released.abort(new Error("released"));
      await Promise.all([beating, drop([file, ...others.map((claim) => claim.file)])]);
    };
    return { name, directory: `${root}/${name}`, marker: markers.get(name), release };
  }

  /** For runs on other machines, which cannot see our process. The host does it, so a busy test cannot make it late. */
  private async beat(path: string, signal: AbortSignal): Promise<void> {
    const script = sh`while :; do touch -c ${path}; sleep ${HEARTBEAT_SECONDS}; done`;
    while (!signal.aborted) {
      await this.host.attempt(script, { signal }).catch(() => undefined);
      await pause(HEARTBEAT_SECONDS * 1000, signal).catch(() => undefined);
    }
  }
}

/** One from a newer Berth is left alone. */
export function isKept(marker: Marker | undefined): boolean {
  return marker !== undefined && (marker.keptFor !== undefined || marker.format !== MARKER_FORMAT);
}
