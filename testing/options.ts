// What the library's functions take, and how it becomes an environment's settings.
import { isRegExp } from "node:util/types";
import type { z } from "zod";
import { filterValues, isProperties, mapValues } from "../provider/common/json";
import type { inlineService } from "../provider/compose/inline-schema";
import type { environmentSchema } from "../provider/environment/schema";

export type Wait =
  | "healthy"
  | "completion"
  | { port: number }
  | { http: string; port?: number; status?: number | number[]; body?: string; headers?: Record<string, string> }
  | { log: string | RegExp; times?: number };

/** The arguments of a `ComposeStack` can be passed as they are. */
export interface EnvironmentOptions extends Omit<z.input<typeof environmentSchema>, "wait"> {
  /** By service: what to wait for after its health. */
  wait?: Record<string, Wait | Wait[]>;
  /** The folder at which paths start, and that has berth.yaml. Default: the current one. */
  projectDirectory?: string;
  /** Another file of defaults, or `false` for none. */
  config?: string | false;
  /** Takes the containers' logs as they come. */
  logs?: NodeJS.WritableStream;
  /** Takes progress and warnings. Default: warnings go to standard error. */
  onMessage?: (message: string, kind: "status" | "info" | "warning") => void;
  /** Cancels the start. */
  signal?: AbortSignal;
}

export const SHARED_KEYS = [
  ...(["host", "tunnel", "keep", "suffix", "projectName", "concurrency", "freePorts", "watchSeconds"] as const),
  ...(["timeoutSeconds", "stageTimeoutSeconds", "projectDirectory", "config", "logs", "onMessage", "signal"] as const),
];

/** A Compose service's own keys, beside those that say where and how it runs. */
export type ContainerOptions = z.input<typeof inlineService> &
  Pick<EnvironmentOptions, (typeof SHARED_KEYS)[number]> & { wait?: Wait | Wait[] };

export interface ExecOptions {
  replica?: number;
  user?: string;
  workdir?: string;
  env?: Record<string, string>;
  /** Standard input. */
  input?: string;
  /** Default: 600. */
  timeoutSeconds?: number;
}

/** Writes regular expressions as data, and drops what is undefined. */
export function asData(value: unknown): unknown {
  if (isRegExp(value)) return { regex: value.source, flags: value.flags };
  if (Array.isArray(value)) return value.map(asData);
  return isProperties(value)
    ? mapValues(
        filterValues(value, (item) => item !== undefined),
        asData,
      )
    : value;
}
