// Pulumi checks one resource after another, so each host's login would wait for the one before. Calls are not queued.
import { output, runtime, type CustomResourceOptions, type Inputs, type Resource } from "@pulumi/pulumi";

interface Place {
  readonly host?: unknown;
  readonly hosts?: unknown;
  readonly members?: Record<string, Record<string, Place | undefined> | undefined>;
}

function hostsOf({ host, hosts, members }: Place): unknown[] {
  const bodies = Object.values(members ?? {}).flatMap((member) => Object.values(member ?? {}));
  return [host, hosts, ...bodies.flatMap((body) => [body?.host, body?.hosts])].flat().filter(Boolean);
}

/**
 * Has the plugin log in to the resource's hosts, but not before what it depends on: that may be what adds the user to
 * a group. A failure is left for the resource to report.
 */
export function connectEarly(resource: Resource, inputs: Inputs, options: CustomResourceOptions = {}): void {
  const { dependsOn, parent, provider, version, pluginDownloadURL } = options;
  // Mocks have no engine, and expect no call.
  if (dependsOn !== undefined || runtime.getEngine() === undefined) return;
  output({ inputs, parent: parent?.urn }).apply(async (known) => {
    const hosts = hostsOf(known.inputs ?? {});
    if (hosts.length === 0) return;
    await runtime
      .invoke("berth:index:connect", { hosts }, { parent: resource, provider, version, pluginDownloadURL })
      .catch(() => undefined);
  });
}
