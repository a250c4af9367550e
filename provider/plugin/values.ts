// Converts between Pulumi's wire values and plain ones. Past this file nothing sees a secret's wrapper.
import { asProperties, filterValues, isProperties, leaves, mapValues, type Properties } from "../common/json";
import type { Secrets } from "../common/secrets";
import { hasUnknown, UNKNOWN } from "../common/unknown";

export const SIGNATURE = "4dabf18193072939515e22adb298388d";
const SECRET = "1b47061264138c4ac30d75fd1eb44270";
const WIRE_UNKNOWN = "04da6b54-80e4-46f7-96ec-b56ff0331ba9";
/** For a string, a boolean, a number, a list and an object. */
const WIRE_UNKNOWNS = new Set([
  WIRE_UNKNOWN,
  "1c4a061d-8072-4f0a-a4cb-0ff528b18fe7",
  "3eeb2bf0-c639-47a8-9e75-3b44932eb421",
  "6a19a0b0-7e62-4c92-b797-7f8e31da9cc2",
  "dd056dcd-154b-4c76-9bd3-c8f88648b5ff",
]);

function isWrapped(value: unknown): value is { value: unknown } {
  return isProperties(value) && value[SIGNATURE] === SECRET;
}

const NAMES = ["name", "projectName", "ssh"];
const NAMED_BY_KEY = ["services", "deployments", "members", "networks", "volumes"];

/** Keys are never secret. A name that is one has a wrapper, and so is no string here. */
export function noteNames(stored: Properties, secrets: Secrets): void {
  for (const key of NAMES) if (typeof stored[key] === "string") secrets.addName(stored[key]);
  for (const key of NAMED_BY_KEY) for (const name of Object.keys(asProperties(stored[key]))) secrets.addName(name);
}

/** Unwraps secrets into `secrets`, and drops nulls: Pulumi's languages send them for properties left out. */
export function decode(value: unknown, secrets: Secrets, isInSecret = false): unknown {
  if (typeof value === "string") return WIRE_UNKNOWNS.has(value) ? UNKNOWN : value;
  if (Array.isArray(value)) return value.map((item) => decode(item, secrets, isInSecret));
  if (isWrapped(value)) {
    const plain = decode(value.value, secrets, true);
    for (const leaf of leaves(plain)) if (leaf !== UNKNOWN) secrets.add(String(leaf));
    return plain;
  }
  if (!isProperties(value)) return value;
  if (!isInSecret) noteNames(value, secrets);
  return filterValues(
    mapValues(value, (item) => decode(item, secrets, isInSecret)),
    (item) => item !== null,
  );
}

/** Wraps just the values that hold a secret, so that the rest of a diff stays readable. */
export function encode(value: unknown, secrets: Secrets): unknown {
  const wrap = (plain: unknown): Properties => ({ [SIGNATURE]: SECRET, value: plain });
  if (Array.isArray(value)) {
    const split = secrets.splitOver(value.map((item) => (typeof item === "string" && !hasUnknown(item) ? item : "")));
    return value.map((item, index) => (split.has(index) ? wrap(item) : encode(item, secrets)));
  }
  if (isProperties(value)) {
    return mapValues(
      filterValues(value, (item) => item !== undefined),
      (item) => encode(item, secrets),
    );
  }
  if (hasUnknown(value)) return WIRE_UNKNOWN;
  return leaves(value).some((leaf) => secrets.isIn(String(leaf))) ? wrap(value) : (value ?? null);
}

/** Whether a wire value holds one of `secrets` unencrypted. */
export function exposes(value: unknown, secrets: Secrets): boolean {
  if (isWrapped(value)) return false;
  if (typeof value === "string") return secrets.isIn(value);
  return typeof value === "object" && value !== null && Object.values(value).some((item) => exposes(item, secrets));
}
