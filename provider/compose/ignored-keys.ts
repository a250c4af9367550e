// A distribution may build Compose with a later parser, as Debian 13 does. It then accepts keys that it does not act on.
import { asList, asProperties, formatPath, type Path } from "../common/json";
import type { Step } from "../common/step";
import type { Host } from "../host/host";
import { compose } from "./cli";
import type { Model } from "./model";

/** The first version that acts on each key. */
const SINCE = {
  "services.*.networks.*.driver_opts": "2.27.1",
  "services.*.post_start": "2.30.0",
  "services.*.pre_stop": "2.30.0",
  "services.*.gpus": "2.30.0",
  "services.*.volumes.*.bind.recursive": "2.30.0",
  "services.*.deploy.resources.reservations.devices.*.options": "2.30.0",
  "networks.*.enable_ipv4": "2.33.1",
};

function pathsTo(value: unknown, [key, ...rest]: readonly string[]): Path[] {
  if (key === undefined) return value === undefined ? [] : [[]];
  const children = Array.isArray(value) ? [...asList(value).entries()] : Object.entries(asProperties(value));
  return children.flatMap(([name, child]) =>
    key === "*" || key === name ? pathsTo(child, rest).map((path) => [name, ...path]) : [],
  );
}

/** Asks the host only if the model has such a key. */
export async function warnOfIgnoredKeys(host: Host, model: Model, step: Step): Promise<void> {
  const used = Object.entries(SINCE).flatMap(([pattern, since]) =>
    pathsTo(model, pattern.split(".")).map((path) => ({ path, since })),
  );
  if (used.length === 0) return;
  const said = await host.run("ask for Compose's version", compose(["version", "--short"]), step);
  // A build that gives no number is taken for a recent one.
  const [version] = /\d+\.\d+\.\d+/.exec(said) ?? [];
  for (const { path, since } of used) {
    if (version === undefined || version.localeCompare(since, "en", { numeric: true }) >= 0) continue;
    step.report.warn(
      `${formatPath(path)} has no effect on ${host.name}, whose Compose ${version} ignores it. Upgrade Compose there to ${since} or later.`,
    );
  }
}
