// What Rancher would refuse half-way through a release, found before it starts.
import type { Fault } from "../common/errors";
import type { Options } from "../workload/platform";
import { isUpgrade, sidekickEdits, touches, type Edit } from "../workload/spec";
import type { Service } from "./api";

const GLOBAL_LABEL = "io.rancher.scheduler.global";
const WITHOUT_CONTAINERS = ["dnsService", "externalService", "kubernetesService"];

export function isNewName(name: string): boolean {
  return name.length <= 63 && /^[a-z0-9]+(-[a-z0-9]+)*$/i.test(name);
}

export function objectionsTo(
  name: string,
  edits: readonly Edit[],
  options: Options,
  live: Service | undefined,
): Fault[] {
  const faults: Fault[] = [];
  const object = (path: string[], reason: string): void => void faults.push({ path, reason });
  const badName = "is no name for something new. Use up to 63 letters, digits and single hyphens between them.";
  const wasGlobal = live?.launchConfig?.labels?.[GLOBAL_LABEL] === "true";
  const globalEdit = edits.find(({ path }) => path[0] === "labels" && path[1] === GLOBAL_LABEL);
  const isGlobal = globalEdit ? globalEdit.to === "true" : wasGlobal;

  if (!live && !isNewName(name)) object([], badName);
  if (live && WITHOUT_CONTAINERS.includes(live.type)) {
    object([], `is of type ${live.type}, which has no containers. Remove it.`);
  }
  if (live && isGlobal !== wasGlobal) {
    object(["labels", GLOBAL_LABEL], "cannot be switched in an upgrade. Create a service of another name.");
  }
  if (isGlobal && touches(edits, "scale")) object(["scale"], "does not apply to a global service. Remove it.");
  if (options.startFirst && live?.retainIp && isUpgrade(edits)) {
    object(["startFirst"], "cannot be used on a service that retains its IP address. Set it to false.");
  }
  for (const sidekick of sidekickEdits(edits).keys()) {
    const isNew = !live?.secondaryLaunchConfigs?.some((config) => config.name === sidekick);
    if (live?.type === "loadBalancerService") {
      object(["sidekicks", sidekick], "cannot be added to a load balancer. Remove it.");
    } else if (isNew && !isNewName(sidekick)) object(["sidekicks", sidekick], badName);
  }
  return faults;
}
