import { randomUUID } from "node:crypto";
import { timestamp } from "../common/json";
import type { ApiObject, Metadata } from "./types";

export function newIdentity(): Pick<Metadata, "uid" | "creationTimestamp"> {
  return { uid: randomUUID(), creationTimestamp: timestamp() };
}

export function childMetadata({ apiVersion, kind, metadata }: ApiObject, suffix: string): Metadata {
  const { name, namespace, uid } = metadata;
  const owner = { apiVersion, kind, name, uid, controller: true, blockOwnerDeletion: true };
  return { name: `${name}-${suffix}`, namespace, ...newIdentity(), ownerReferences: [owner] };
}

export function isOwnedBy(owner: ApiObject, child: ApiObject): boolean {
  return child.metadata.ownerReferences?.[0]?.uid === owner.metadata.uid;
}

/** The server leaves out a counter that is zero. */
export function withoutZeros<T extends Record<string, number>>(counters: T): Partial<T> {
  return Object.fromEntries(Object.entries(counters).filter(([, count]) => count > 0)) as Partial<T>;
}
