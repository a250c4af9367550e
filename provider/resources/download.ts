import { unescape } from "node:querystring";
import { rootCertificates } from "node:tls";
import { formatHandle } from "../cache/handle";
import type { Cached } from "../cache/store";
import { changesBetween } from "../common/changes";
import { InputError, messageOf } from "../common/errors";
import { omit, pick, type Properties } from "../common/json";
import type { Secrets } from "../common/secrets";
import { formatBytes } from "../common/text";
import { hasUnknown, UNKNOWN } from "../common/unknown";
import { validate } from "../common/validate";
import { download as fetchOnce, type Fetch } from "../download";
import { downloadSchema, fileNameOf, shownUrl } from "../download/schema";
import { readPem } from "../http/pem";
import { untouchedByRefreshAndDestroy, within } from "./cached";
import { assertIgnorable } from "./ignorable";
import { assertReadable, STATE_FORMAT, type Operation, type Resource } from "./resource";

export type PlannedDownload = Fetch & { readonly timeoutSeconds: number };

function withoutLogin(url: unknown): string {
  return String(url).replace(/^([^/]*\/\/)[^/?#]*@/, "$1");
}

/** Given a hash, it does not matter where the bytes come from. Without one, the address decides them. */
function identity(inputs: Properties, properties: Properties): Properties {
  if (inputs.sha256 !== undefined) return pick(properties, ["sha256", "fileName"]);
  return { ...pick(properties, ["version", "fileName"]), url: withoutLogin(properties.url) };
}

/** The hash that the files must have, if it is known before they are fetched. */
function hashOf(inputs: Properties, state: Properties | undefined): string | undefined {
  const changes = changesBetween(identity(inputs, state ?? {}), identity(inputs, inputs));
  const isSameAddress = changes.every(({ path }) => path[0] === "fileName");
  return (inputs.sha256 ?? (isSameAddress ? state?.sha256 : undefined)) as string | undefined;
}

function fetchAs(sha256: string | undefined, operation: Operation): Promise<Cached> {
  const { run, urn } = operation;
  const planned = run.downloads.of(urn);
  const wanted = { ...planned, sha256, isRecorded: planned.sha256 === undefined };
  return within(operation, planned.timeoutSeconds, (step) => fetchOnce(run.cache.store, wanted, step));
}

function offer(sha256: string | undefined, operation: Operation): void {
  if (sha256 === undefined || !operation.run.downloads.has(operation.urn)) return;
  operation.run.cache.offer(`download/${sha256}`, () => fetchAs(sha256, operation));
}

function stateOf(inputs: Properties, sha256: string, size: unknown, { secrets }: Operation): Properties {
  trackSecretsOf(String(inputs.url), secrets);
  const source = formatHandle({ id: `download/${sha256}`, path: String(inputs.fileName) });
  return {
    format: STATE_FORMAT,
    ...pick(inputs, ["version", "fileName"]),
    url: withoutLogin(inputs.url),
    sha256,
    size,
    source,
  };
}

function authorities(ca: string | undefined, projectDirectory: string): string | undefined {
  try {
    const own = hasUnknown(ca) ? undefined : readPem("ca", ca, projectDirectory);
    // A redirect may lead to a public server.
    return own && [own, ...rootCertificates].join("\n");
  } catch (error) {
    throw InputError.at([], messageOf(error));
  }
}

/** Secrets are known by their value, so each form in which we store or show a secret URL must be one too. */
function trackSecretsOf(written: string, secrets: Secrets): void {
  if (!URL.canParse(written) || hasUnknown(written)) return;
  const url = new URL(written);
  const forms = [written.trim(), withoutLogin(written.trim()), shownUrl(url)];
  // A token may stand alone, where the user would.
  const token = url.password || url.username;
  for (const secret of [...(secrets.isIn(written) ? forms : []), token, unescape(token)]) secrets.add(secret);
}

export const download: Resource = {
  ...untouchedByRefreshAndDestroy,

  check(args, _, { run, urn, secrets }) {
    // Unknown headers make no other file.
    const settings = validate(downloadSchema, hasUnknown(args.headers) ? omit(args, ["headers"]) : args);
    for (const url of [args.url, args.proxy]) trackSecretsOf(String(url), secrets);
    // A rotated cookie changes nothing, so the state has no use for it.
    if (!settings) return Promise.resolve({ fileName: UNKNOWN, ...omit(args, ["headers"]) });
    const route = { proxy: settings.proxy, tls: { ca: authorities(settings.ca, run.projectDirectory) } };
    run.downloads.set(urn, { ...settings, route });
    return Promise.resolve({ ...omit(settings, ["headers"]), fileName: fileNameOf(settings) });
  },

  diff(inputs, state, ignored, operation) {
    assertReadable(state);
    assertIgnorable(ignored, Object.keys(omit(downloadSchema.shape, ["headers"])));
    // Only the state has a recorded hash, and an unchanged resource gets no later call.
    offer(hashOf(inputs, state), operation);
    return { changes: changesBetween(identity(inputs, state), identity(inputs, inputs)) };
  },

  preview: (inputs, state, operation) => stateOf(inputs, hashOf(inputs, state) ?? UNKNOWN, UNKNOWN, operation),

  async apply({ inputs, state }, operation) {
    const [file] = (await fetchAs(hashOf(inputs, state), operation)).entries;
    const { hash = "", size = 0 } = file ?? {};
    offer(hash, operation);
    operation.report.status(`${String(inputs.fileName)}, ${formatBytes(size)}, is in the cache`);
    return stateOf(inputs, hash, size, operation);
  },
};
