import { asProperties } from "../common/json";
import { revisionsOf } from "../common/record";
import type { Step } from "../common/step";
import type { Host } from "../host/host";
import { surveyHost } from "../hosted/survey";

/** A deployment has its name also while it has no container here, as a stack on other nodes of a swarm does. */
export async function assertNotDeployed(host: Host, name: string, step: Step): Promise<void> {
  const { recorded } = await surveyHost(host, [], step);
  const other = recorded.find(({ record }) =>
    revisionsOf(record).some(({ model }) => asProperties(model).projectName === name),
  );
  if (!other) return;
  throw new Error(`suffix: project ${name} on ${host.name} belongs to ${other.record.owner}. Choose another suffix.`);
}
