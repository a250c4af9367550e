import { randomUUID } from "node:crypto";
import { copy, type JsonObject } from "../common/json";
import { invalid } from "./errors";
import { addBalancerDefaults, allConfigs, isGlobal, isNoImage, lenders, qualifyImage } from "./launch-configs";
import { keepPublicPorts } from "./ports";
import { upgradeSchema } from "./schemas";
import type { InServiceStrategy, LaunchConfig, LaunchConfigs, Service } from "./types";
import { sanitize } from "./validation";

type Requested = Pick<InServiceStrategy, "batchSize" | "intervalMillis" | "startFirst"> & Partial<LaunchConfigs>;

/** Turns the body of an upgrade request into the full strategy. Leaves the service as it is. */
export function planUpgrade(service: Service, body: JsonObject, defaultRegistry?: string): InServiceStrategy {
  const requested = sanitize<{ inServiceStrategy?: Requested }>(body, upgradeSchema).inServiceStrategy;
  if (!requested) throw invalid("MissingRequired", "Upgrade strategy needs to be set");
  checkOptions(service, requested);
  if (service.type === "loadBalancerService" && requested.launchConfig) addBalancerDefaults(requested.launchConfig);

  const current = copy(allConfigs(service));
  const listed = [requested.launchConfig ?? [], requested.secondaryLaunchConfigs ?? []].flat();
  const renewed = withBorrowers(listed, current, service.name);
  const version = randomUUID();
  for (const config of renewed) config.version = version;

  // The renewed configs come first, which is how sidekicks change places.
  const configs = [...renewed, ...current.filter((config) => !renewed.some(({ name }) => name === config.name))];
  for (const config of configs) {
    qualifyImage(config, defaultRegistry);
    const previous = allConfigs(service).find(({ name }) => name === config.name);
    if (previous) keepPublicPorts(config, previous);
  }
  return {
    ...requested,
    type: "inServiceUpgradeStrategy",
    launchConfig: configs.find(({ name }) => name === undefined) ?? {},
    secondaryLaunchConfigs: configs.filter((config) => config.name !== undefined && !isNoImage(config)),
    previousLaunchConfig: copy(service.launchConfig),
    previousSecondaryLaunchConfigs: copy(service.secondaryLaunchConfigs),
  };
}

function checkOptions(service: Service, { launchConfig, secondaryLaunchConfigs, startFirst }: Requested): void {
  const refusal = (explanation: string) => invalid("InvalidOption", explanation);
  if (!launchConfig && !secondaryLaunchConfigs) {
    throw refusal("LaunchConfig/secondaryLaunchConfigs need to be specified for inService strategy");
  }
  if (startFirst && service.retainIp) {
    throw refusal("StartFirst option can't be used for service with retainIp field set");
  }
  if (!launchConfig && service.type === "loadBalancerService") {
    throw refusal("LaunchConfig is required for load balancer service");
  }
  if (launchConfig && isGlobal(launchConfig) !== isGlobal(service.launchConfig)) {
    throw refusal("Switching from global scale to fixed (and vice versa)");
  }
}

/** Adds every config that takes its network or volumes from a listed one, directly or through others. */
function withBorrowers(listed: LaunchConfig[], current: LaunchConfig[], serviceName: string): LaunchConfig[] {
  const renewed = [...listed];
  for (const lender of renewed) {
    const lenderName = (lender.name ?? serviceName).toLowerCase();
    const borrowers = current.filter((config) => lenders(config).some((name) => name.toLowerCase() === lenderName));
    renewed.push(...borrowers.filter((borrower) => !renewed.some(({ name }) => name === borrower.name)));
  }
  return renewed;
}
