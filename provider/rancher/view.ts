// Reads a service's state. Rancher has no place for a record, so the mark is a label that an upgrade carries.
import { MARK_KEY, parseMark } from "../workload/mark";
import type { View } from "../workload/platform";
import type { Service } from "./api";
import { specOf, versionOf, type RancherMark } from "./launch-config";

/** A new service has no upgrade to finish, so its description says whether its release was. */
export const BEING_CREATED = "Being created by Berth";
export const CREATED = "Created by Berth";

const AWAITS_VERDICT = ["upgrading", "upgraded", "canceling-upgrade", "canceled-upgrade"];
const HEALTHY = ["healthy", "started-once"];

export function awaitsVerdict({ state }: Service): boolean {
  return AWAITS_VERDICT.includes(state);
}

export function markOf(service: Service): RancherMark | undefined {
  const { launchConfig, name, upgrade } = service;
  const mark = parseMark<RancherMark>(launchConfig?.labels?.[MARK_KEY], `service ${name}`);
  const replaced = isUpgradeRecorded(service) ? upgrade?.inServiceStrategy?.previousLaunchConfig : undefined;
  // Someone who has set another image has chosen its registry too.
  const isImageByHand = replaced && replaced.version !== mark?.from && replaced.imageUuid !== launchConfig?.imageUuid;
  return mark && isImageByHand ? { ...mark, images: undefined } : mark;
}

/** Rancher writes down what an upgrade replaced some time after it began. A rollback before that uses an older record. */
export function isUpgradeRecorded(service: Service): boolean {
  const record = service.upgrade?.inServiceStrategy;
  return record !== undefined && record !== null && versionOf(record) === versionOf(service);
}

export function statusOf({ state, healthState, transitioningMessage }: Service): string {
  const isResting = ["active", "upgraded"].includes(state);
  const message = transitioningMessage && transitioningMessage !== "In Progress" ? `: ${transitioningMessage}` : "";
  return `${state}${isResting && healthState ? `, ${healthState}` : ""}${message}`;
}

/** `sentVersion` is the version that this run's own upgrade was given. */
export function viewOf(service: Service, sentVersion: string | undefined): View {
  const mark = markOf(service);
  const version = versionOf(service);
  const replaced = service.upgrade?.inServiceStrategy?.previousLaunchConfig?.version;
  const isMarked =
    version === sentVersion || (isUpgradeRecorded(service) && mark?.from !== undefined && mark.from === replaced);
  const isPending = awaitsVerdict(service);
  return {
    spec: specOf(service, mark),
    version,
    status: statusOf(service),
    isHealthy: HEALTHY.includes(service.healthState ?? "") || service.state === "inactive",
    isStopped: ["inactive", "deactivating", "updating-inactive"].includes(service.state),
    mark,
    unfinished: service.description === BEING_CREATED ? "creation" : isPending && isMarked ? "upgrade" : undefined,
    isUpgradedByHand: isPending && !isMarked,
    isFinishing: service.state === "finishing-upgrade" && isMarked,
  };
}
