import { z } from "zod";
import { onDisk } from "../common/project";
import { nonEmptyText, strictObject } from "../common/validate";

export const hostSchema = strictObject({
  ssh: z
    .string()
    .regex(
      /^(?!-)([\w.+\\-]+@)*(?!-)([\w.-]+|[\da-f]*:[\da-f]*:[\w:.%]*)$/i,
      'is not an SSH destination. Write "user@host" or a Host name from your SSH config; a port goes in `port`.',
    )
    .optional()
    .describe("`user@host`, or a `Host` name from the SSH config. Without it: this machine."),
  port: z
    .int()
    .min(1, "must be from 1 to 65535.")
    .max(65535, "must be from 1 to 65535.")
    .optional()
    .describe("The SSH port."),
  identityFile: nonEmptyText.optional().describe("A private key file."),
  sshConfig: nonEmptyText.optional().describe("A file to use in place of `~/.ssh/config`."),
  sudo: z.boolean().optional().describe("Run everything through `sudo`, which must not ask for a password."),
}).refine((host) => host.ssh !== undefined || (host.port ?? host.identityFile ?? host.sshConfig) === undefined, {
  path: ["ssh"],
  message: "is missing, though other SSH settings are given. Name the host, or remove them to deploy to this machine.",
});

export type HostSpec = z.output<typeof hostSchema>;

/** Which machine a host is, whoever logs in to it. */
export function machineOf(host: HostSpec | undefined): string {
  return host?.ssh === undefined ? "" : `${host.ssh.replace(/^.*@/, "")}:${host.port ?? ""}`;
}

/** As people write it: with a port only where there is one. */
export function machineNameOf(host: HostSpec | undefined): string {
  return machineOf(host).replace(/:$/, "");
}

/** A host without its credentials, whose rotation is no change. */
export function withoutCredentials(host: HostSpec | undefined): HostSpec {
  return { ssh: host?.ssh, port: host?.port, sudo: host?.sudo || undefined };
}

/** For a process that runs in another folder. */
export function withAbsolutePaths(host: HostSpec | undefined, base: string): HostSpec | undefined {
  const { identityFile, sshConfig } = host ?? {};
  return (
    host && {
      ...host,
      ...(identityFile && { identityFile: onDisk(identityFile, base) }),
      ...(sshConfig && { sshConfig: onDisk(sshConfig, base) }),
    }
  );
}
