import { randomUUID } from "node:crypto";
import { STATUS_CODES } from "node:http";
import { Refusal } from "../common/http";

export function refuse(status: number): Refusal {
  const code = status === 405 ? "Method not allowed" : (STATUS_CODES[status] ?? "Error");
  return errorReply(status, { code, message: code });
}

/** A 422 has no message: the explanation, where there is one, stands in `fieldName`. */
export function invalid(code: string, fieldName: string): Refusal {
  return errorReply(422, { code, message: null, fieldName });
}

export function errorReply(
  status: number,
  fields: { code: string; message: string | null; fieldName?: string },
): Refusal {
  const envelope = { id: randomUUID(), type: "error", baseType: "error", links: {}, actions: {} };
  return new Refusal({ status, body: { ...envelope, status, detail: null, ...fields } });
}
