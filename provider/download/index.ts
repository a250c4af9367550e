// Fetches a URL into the cache, unless it is there.
import { mkdir, readFile, writeFile } from "node:fs/promises";
import { dirname, join } from "node:path";
import type { Cached, Store, Workspace } from "../cache/store";
import { digestOf } from "../common/json";
import type { Step } from "../common/step";
import { formatBytes } from "../common/text";
import { Part } from "./part";
import type { Wanted } from "./request";
import { shownUrl } from "./schema";
import { transfer } from "./transfer";

export interface Fetch extends Wanted {
  readonly version?: string;
  /** `sha256` is not the program's, but that of an earlier download. */
  readonly isRecorded?: boolean;
}

function mismatch({ url, sha256, isRecorded }: Fetch, part: Part, contentType: string): Error {
  const got = `${shownUrl(new URL(url))} sent ${formatBytes(part.size)} with the hash ${part.sha256}`;
  const hint = contentType.startsWith("text/html")
    ? " That is a web page: the server may want a login in headers."
    : "";
  return new Error(
    isRecorded
      ? `url: ${got}, and the stack has recorded ${sha256}.${hint} To take the new content, change version or give sha256.`
      : `sha256: ${got}, not ${sha256}.${hint} Correct sha256 or url.`,
  );
}

async function fetchInto(workspace: Workspace, store: Store, wanted: Fetch, step: Step): Promise<Cached> {
  const part = await Part.open(workspace);
  const isWrong = (): boolean => (wanted.sha256 ?? part.sha256) !== part.sha256;
  const complete = (): ReturnType<typeof transfer> =>
    transfer(wanted, part, step).catch((error: unknown) => {
      if (part.size > 0) workspace.keep();
      throw error;
    });
  try {
    let outcome = await complete();
    if (isWrong() && outcome.isResumed) {
      await part.restart();
      outcome = await complete();
    }
    const { contentType } = outcome;
    if (isWrong()) throw mismatch(wanted, part, contentType);
    const url = new URL(wanted.url);
    if (wanted.sha256 === undefined && contentType.startsWith("text/html") && /\.(?!html?$)\w+$/i.test(url.pathname)) {
      step.report.warn(`${shownUrl(url)} sent a web page. If that asks for a login, add headers and change version.`);
    }
  } finally {
    await part.close();
  }
  const entries = [{ path: "", kind: "file" as const, hash: part.sha256, size: part.size }];
  return store.commit(`download/${part.sha256}`, workspace, { entries });
}

export function download(store: Store, wanted: Fetch, step: Step): Promise<Cached> {
  // With other headers the same URL may give other content.
  const request = digestOf([wanted.url, wanted.version, wanted.headers ?? {}]);
  const note = join(store.root, "requests", request);
  return store.exclusively(`download-${wanted.sha256 ?? request}`, step, async (workspace) => {
    const sha256 = wanted.sha256 ?? /^[0-9a-f]{64}$/.exec(await readFile(note, "utf8").catch(() => ""))?.[0];
    const present = sha256 === undefined ? undefined : await store.find(`download/${sha256}`);
    if (present) return present;
    const cached = await fetchInto(workspace, store, wanted, step);
    await mkdir(dirname(note), { recursive: true });
    await writeFile(note, cached.entries[0]?.hash ?? "");
    return cached;
  });
}
