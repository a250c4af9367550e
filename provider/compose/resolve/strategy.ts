// Decides which services can run their old and new containers side by side.
import { InputError } from "../../common/errors";
import type { Reporter } from "../../common/step";
import { suggest } from "../../common/suggest";
import { anchorsOf, type Model, type Service } from "../model";
import type { ComposeArguments } from "../schema";

const DRAIN_SECONDS = 5;

function obstacleTo(
  name: string,
  service: Service,
  { services, jobs }: Pick<Model, "services" | "jobs">,
  shared: readonly string[],
): string | undefined {
  const port = service.ports?.find(({ published = "", mode }) => mode !== "ingress" && /^[1-9]\d*$/.test(published));
  const mount = service.volumes?.find(
    ({ type, read_only, target }) => type !== "tmpfs" && !read_only && !shared.includes(target),
  );
  const isAddressed = Object.values(service.networks ?? {}).some(
    (each) => each?.ipv4_address ?? each?.ipv6_address ?? each?.mac_address ?? each?.link_local_ips,
  );
  const key = ["container_name", "network_mode", "mac_address", "links", "volumes_from"].find(
    (each) => service[each] !== undefined,
  );
  const tied = Object.entries(services).find(([, other]) => anchorsOf(other).includes(name));
  if (jobs.includes(name)) return "it is a job";
  if (port) return `only one container can have host port ${port.published}. Publish it from a proxy`;
  if (mount) return `two containers would write to ${mount.target}. If they may, list it in sharedMounts`;
  if (service.pre_start !== undefined) return "Compose runs pre_start only while no container of the service does";
  if (isAddressed) return "it has a fixed address";
  if (key !== undefined) return `it has ${key}`;
  return tied && `${tied[0]} is tied to its containers`;
}

/** Says why a service that asks for it cannot start first. `known` has the dormant services too. */
export function overlapOf(
  { strategy = {}, drainSeconds = DRAIN_SECONDS, sharedMounts = [] }: ComposeArguments,
  model: Pick<Model, "services" | "jobs">,
  known: readonly string[],
  report: Reporter,
): Model["overlap"] {
  const stranger = Object.keys(typeof strategy === "string" ? {} : strategy).find((name) => !known.includes(name));
  if (stranger !== undefined) {
    throw InputError.at(
      ["strategy", stranger],
      `the project has no service "${stranger}". ${suggest(stranger, known)}`,
    );
  }
  const services = Object.entries(model.services).flatMap(([name, service]) => {
    if ((typeof strategy === "string" ? strategy : strategy[name]) !== "start-first") return [];
    const obstacle = obstacleTo(name, service, model, sharedMounts);
    if (obstacle !== undefined) report.warn(`strategy: ${name} stops before it starts anew, as ${obstacle}.`);
    return obstacle === undefined ? [name] : [];
  });
  return services.length > 0 ? { services: services.sort(), drainSeconds } : undefined;
}
