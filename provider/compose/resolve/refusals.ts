// What Compose takes, and Berth or Linux cannot.
import { InputError, type Fault } from "../../common/errors";
import type { Path } from "../../common/json";
import { LARGEST_WORD_BYTES, MOST_REPLICAS } from "../../common/limits";
import { replicasOf, type Service } from "../model";

function wordFaults(words: Record<string, string> | readonly string[] = {}, path: Path): Fault[] {
  return Object.entries(words).flatMap(([key, value]): Fault[] => {
    const [at, word] = Array.isArray(words) ? [Number(key), value] : [key, `${key}=${value}`];
    if (word.includes("\0")) return [{ path: [...path, at], reason: "contains a NUL character. Remove it." }];
    const reason = "is larger than the 128 kB that Linux allows. Give it as a secret, a config or a mounted file.";
    return Buffer.byteLength(word) > LARGEST_WORD_BYTES ? [{ path: [...path, at], reason }] : [];
  });
}

export function assertPassable(env: Record<string, string>): void {
  const faults = wordFaults(env, ["env"]);
  if (faults.length > 0) throw new InputError(faults);
}

export function assertRunnable(name: string, service: Service): void {
  const at = (key: string): Path => ["services", name, key];
  const faults = [
    ...["provider", "models"]
      .filter((key) => key in service)
      .map((key) => ({
        path: at(key),
        reason: "is not a container, so Berth cannot verify it or roll it back. Run it apart.",
      })),
    ...(replicasOf(service) > MOST_REPLICAS
      ? [{ path: at("scale"), reason: `is more than ${MOST_REPLICAS}. Lower it.` }]
      : []),
    ...(["environment", "command", "entrypoint"] as const).flatMap((key) => wordFaults(service[key], at(key))),
  ];
  if (faults.length > 0) throw new InputError(faults);
}
