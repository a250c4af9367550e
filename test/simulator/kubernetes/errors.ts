import { STATUS_CODES } from "node:http";
import { Refusal } from "../common/http";
import type { JsonObject } from "../common/json";

export interface Cause {
  reason: string;
  message: string;
  field: string;
}

const unusualReasons: Record<number, string> = { 422: "Invalid", 500: "InternalError", 504: "Timeout" };

export function failure(code: number, message?: string, more: { reason?: string; details?: JsonObject } = {}): Refusal {
  const text = STATUS_CODES[code] ?? "Unknown";
  const reason = unusualReasons[code] ?? text.replaceAll(" ", "");
  const envelope = { kind: "Status", apiVersion: "v1", metadata: {}, status: "Failure" };
  return new Refusal({ status: code, body: { ...envelope, message: message ?? text, reason, ...more, code } });
}

// A `resource` is written as the server writes it: "pods", "deployments.apps".

export function notFound(resource: string, name: string): Refusal {
  return failure(404, `${resource} "${name}" not found`, { details: details(resource, name) });
}

export function alreadyExists(resource: string, name: string): Refusal {
  const more = { reason: "AlreadyExists", details: details(resource, name) };
  return failure(409, `${resource} "${name}" already exists`, more);
}

export function conflict(resource: string, name: string, why: string): Refusal {
  const message = `Operation cannot be fulfilled on ${resource} "${name}": ${why}`;
  return failure(409, message, { details: details(resource, name) });
}

export function rejectIfAny(kind: string, name: string, causes: Cause[]): void {
  if (causes.length === 0) return;
  const list = causes.map(({ field, message }) => `${field}: ${message}`).join(", ");
  const message = `${kind} "${name}" is invalid: ${causes.length > 1 ? `[${list}]` : list}`;
  throw failure(422, message, { details: { ...details(kind, name), causes } });
}

export function details(resource: string, name: string): JsonObject {
  const [kind, group] = resource.split(".");
  return { name, group, kind };
}
