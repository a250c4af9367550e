import type { Properties } from "../common/json";

/** On every container that Berth made: the folder of its record. */
export const DIRECTORY_LABEL = "berth.directory";

type Bindings = Record<string, { HostIp: string; HostPort: string }[] | null> | null;

/** The part of an image's or a container's configuration that Berth reads. */
export interface RunConfig {
  Image?: string;
  Env?: string[] | null;
  Cmd?: string[] | null;
  Entrypoint?: string[] | null;
  User?: string;
  WorkingDir?: string;
  StopTimeout?: number;
  Labels?: Record<string, string> | null;
  Healthcheck?: { Test?: string[]; Interval?: number };
}

/** What `docker inspect` says of a container. */
export interface Inspected {
  Id: string;
  Name: string;
  Image: string;
  RestartCount: number;
  State: {
    Status: string;
    ExitCode: number;
    StartedAt: string;
    FinishedAt?: string;
    OOMKilled?: boolean;
    Health?: { Status: string; Log?: { ExitCode: number; Output: string }[] | null };
  };
  Config: RunConfig;
  HostConfig: Properties & { RestartPolicy: { Name: string }; PortBindings: Bindings };
  NetworkSettings: { Networks: Properties | null; Ports: Bindings };
  Mounts: { Type: string; Name?: string; Source: string; Destination: string; RW: boolean }[];
}

/** Like `healthy`, `running` or `exited (1)`. */
export function statusOf({ State: { Status, ExitCode, Health } }: Inspected): string {
  return Status === "running" ? (Health?.Status ?? Status) : Status === "exited" ? `exited (${ExitCode})` : Status;
}
