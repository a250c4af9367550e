// Registry credentials: found as Docker finds them, and lent to one command on a host.
import { asProperties, filterValues, mapValues, parseJson, type Properties } from "../common/json";
import type { Step } from "../common/step";
import type { Host } from "../host/host";
import { sh, withScratch, type Script } from "../host/script";

export type Login = { readonly username: string; readonly password: string } | { readonly identitytoken: string };
/** By registry. */
export type Logins = Readonly<Record<string, Login>>;

const CONFIG_FOLDER = sh`"\${DOCKER_CONFIG:-$HOME/.docker}"`;
const HUB_KEY = "https://index.docker.io/v1/";

/** The name under which Docker keeps a registry's credentials. */
export function loginKey(registry: string): string {
  const host = registry.replace(/^https?:\/\//, "").replace(/\/.*/, "");
  return /^((index|registry-1)\.)?docker\.io$/.test(host) ? HUB_KEY : host;
}

/** Docker 28.3 and later prefer the logins in `DOCKER_AUTH_CONFIG` to all others, so they are given as a part of the file. */
async function configOn(host: Host, step: Step): Promise<Properties> {
  const script = sh`
    printf '%s\\0' "\${DOCKER_AUTH_CONFIG-}"
    [ ! -e ${CONFIG_FOLDER}/config.json ] || cat ${CONFIG_FOLDER}/config.json`;
  const [variable, file = {}] = (await host.run("read Docker's config", script, step))
    .split("\0")
    .map((text) => asProperties(parseJson(text.replace(/^\uFEFF/, ""))));
  const held = filterValues(asProperties(variable?.auths), (entry) => Boolean(asProperties(entry).auth));
  return withAuths(file, held);
}

/** Puts entries of `auths`, by registry, before whatever else the config has for those. */
function withAuths(config: Properties, entries: Properties): Properties {
  const auths = Object.fromEntries(Object.entries(entries).map(([registry, entry]) => [loginKey(registry), entry]));
  return {
    ...config,
    auths: { ...filterValues(asProperties(config.auths), (_, name) => !(loginKey(name) in auths)), ...auths },
    // An empty helper makes Docker read the file, whatever credsStore says.
    credHelpers: { ...asProperties(config.credHelpers), ...mapValues(auths, () => "") },
  };
}

async function askHelper(host: Host, helper: string, key: string, step: Step): Promise<Login | undefined> {
  const script = sh`
    said=$(printf %s ${key} | ${`docker-credential-${helper}`} get) && { printf %s "$said"; exit; }
    case $said in *"credentials not found"*) ;; *) printf '%s\\n' "$said" 'Mend docker login, or give credentials.' >&2; exit 1 ;; esac`;
  const { Username: username, Secret: password } = asProperties(
    parseJson(await host.run(`get the login for ${key}`, script, step)),
  );
  if (typeof password !== "string" || password === "") return undefined;
  return username === "<token>" ? { identitytoken: password } : { username: String(username), password };
}

/** What `DOCKER_AUTH_CONFIG` holds on a host, or else what `docker login` has stored there. */
export async function storedLogin(host: Host, registry: string, step: Step): Promise<Login | undefined> {
  const key = loginKey(registry);
  const { auths, credHelpers, credsStore } = await configOn(host, step);
  const helper = asProperties(credHelpers)[key] ?? credsStore;
  if (typeof helper === "string" && helper !== "") return askHelper(host, helper, key, step);
  const [, entry] = Object.entries(asProperties(auths)).find(([name]) => loginKey(name) === key) ?? [];
  const { auth, identitytoken } = asProperties(entry);
  if (typeof identitytoken === "string" && identitytoken !== "") return { identitytoken };
  const [, username, password] =
    /^([^:]*):(.*)$/s.exec(Buffer.from(typeof auth === "string" ? auth : "", "base64").toString()) ?? [];
  return username === undefined || password === undefined ? undefined : { username, password };
}

/**
 * Starts a script whose Docker commands use `logins`. They lie in a private copy of the host's config, which goes when
 * the script ends. The rest is linked, so that contexts, builders and plugins stay as they are.
 */
export async function useLogins(host: Host, logins: Logins, step: Step): Promise<Script> {
  if (Object.keys(logins).length === 0) return sh`:`;
  const entries = mapValues(logins, (login) =>
    "username" in login ? { auth: Buffer.from(`${login.username}:${login.password}`).toString("base64") } : login,
  );
  const config = withAuths(await configOn(host, step), entries);
  return sh`
    ${withScratch}
    for item in ${CONFIG_FOLDER}/*; do
      [ ! -e "$item" ] || [ "\${item##*/}" = config.json ] || ln -s "$item" "$scratch/"
    done
    printf %s ${JSON.stringify(config)} >"$scratch/config.json"
    export DOCKER_CONFIG="$scratch"; unset DOCKER_AUTH_CONFIG`;
}
