// What to do about another tool's error. These tools exit with 1 whatever the cause, so only their words tell it.
// The words are those of Docker 26, 28 and 29, of glibc and of musl.

const DISK_FULL = /no space left on device|(disk|:) quota exceeded/i;

/** The first that matches counts. */
const REMEDIES: readonly (readonly [RegExp, string])[] = [
  [
    /permission denied while trying to connect to the docker|docker\.sock: connect: permission denied/i,
    "Add the user to the group docker, or set host.sudo.",
  ],
  [
    /cannot connect to the docker daemon|failed to connect to the docker API|error during connect|failed to open the raw stream connection/i,
    "Start Docker there, or name another machine in host.",
  ],
  [
    /cache export.* not supported/i,
    'Use cacheTo: ["type=inline"] with push, or name a builder that can export a cache.',
  ],
  [/requires buildx/, "Upgrade buildx there, or build the image with an Image."],
  [/unknown flag: --progress/, "Upgrade Docker Compose there to 2.19 or later."],
  [/docker: (command )?not found/, "Install Docker there, or name another machine in host."],
  [
    /port is already allocated/,
    "Free that port, or use another. If no container has it, restart Docker, which can keep one after a power cut.",
  ],
  [/(bind|listen).*address (already )?in use/i, "A program on the host has that port. Stop it, or use another port."],
  [DISK_FULL, "Free some space there, and run again."],
  [/: permission denied/i, "Give the user access, or set host.sudo."],
];

/** A line to put after the error, or nothing. */
export function remedyFor(stderr: string): string {
  const [, remedy] = REMEDIES.find(([words]) => words.test(stderr)) ?? [];
  return remedy === undefined ? "" : `\n${remedy}`;
}

/** For an error of `Host.run`. A user's quota counts too. */
export function saysDiskIsFull(message: string): boolean {
  return DISK_FULL.test(message);
}
