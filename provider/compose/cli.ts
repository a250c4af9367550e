import { sh, type Script } from "../host/script";

export const NO_COMPOSE = 86;

/** Where packages put it. Asking Compose for its version takes as long as most of its commands. */
const hasPlugin = sh`{ [ -x /usr/libexec/docker/cli-plugins/docker-compose ] || [ -x /usr/lib/docker/cli-plugins/docker-compose ]; }`;

/** Sets `"$@"` to the command that runs Compose 2 or later, or exits with `NO_COMPOSE`. */
export const findCompose = sh`
  if { ${hasPlugin} && command -v docker || docker compose version; } >/dev/null 2>&1; then set -- "$(command -v docker)" compose
  elif docker-compose version --short 2>/dev/null | grep -qv '^1\\.'; then set -- "$(command -v docker-compose)"
  else echo "Docker Compose 2 or later is not installed. Install Docker's Compose plugin." >&2; exit ${NO_COMPOSE}
  fi`;

/**
 * Compose 5 makes a URL of its working directory, and fails on a % there. So it is run from elsewhere, with these
 * options made absolute by `$here`.
 */
export const LEAVE_ODD_FOLDER = sh`here=$PWD; case $here in *%*) cd / ;; esac`;

export function fromHere(argument: string | Script): string | Script {
  const [, option, path = ""] =
    (typeof argument === "string" && /^(--(?:file|env-file|project-directory)=)([^/-].*)$/s.exec(argument)) || [];
  return option === undefined ? argument : sh`${option}"$here"/${path}`;
}

/** Runs Compose on a model that Berth wrote, where nothing from the shell or a stray `.env` may count. */
export function compose(args: readonly (string | Script)[]): Script {
  return sh`
    ${findCompose}
    unset COMPOSE_PROFILES COMPOSE_FILE COMPOSE_PROJECT_NAME COMPOSE_REMOVE_ORPHANS COMPOSE_ENV_FILES COMPOSE_COMPATIBILITY
    (${LEAVE_ODD_FOLDER}; COMPOSE_IGNORE_ORPHANS=true exec "$@" --ansi=never --env-file=/dev/null ${args.map(fromHere)})`;
}

/** Writes a model as a Compose file in which every value stays the text it is. */
export function composeFileOf(document: unknown): string {
  const json = JSON.stringify(
    document,
    (_, value: unknown) => (typeof value === "string" ? value.replaceAll("$", "$$$$") : value),
    2,
  );
  // JSON is YAML, but for these characters, which YAML forbids or takes for line ends.
  return json.replace(
    /[\x7f-\x9f\u2028\u2029\ufeff\ufffe\uffff]/g,
    (character) => `\\u${character.charCodeAt(0).toString(16).padStart(4, "0")}`,
  );
}
