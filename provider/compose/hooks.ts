// Compose runs a service's hooks as it starts or stops it. It cannot stop just some of a service's containers.
import { asList, asProperties, omit, type Properties } from "../common/json";
import { revisionsOf } from "../common/record";
import { sequence, sh, type Script } from "../host/script";
import type { Container } from "./containers";
import type { Service } from "./model";
import { runs } from "./record";
import { withoutMarks } from "./render";
import type { Site } from "./site";

const START_HOOKS = ["pre_start", "post_start"];

/** These would change what Docker's own client does, or are no names for a shell. */
const NOT_FOR_EXPORT = /^(DOCKER_.*|HOME|PATH)$|^\d|\W/;

export function hasStartHooks(service: Service | undefined): boolean {
  return START_HOOKS.some((key) => asList(service?.[key]).length > 0);
}

export function withoutStartHooks(service: Service): Service {
  return omit(service, START_HOOKS) as Service;
}

function runHook(id: string, { command, user, privileged, working_dir, environment }: Properties): Script {
  const variables = Object.entries(asProperties(environment)).flatMap(([name, value]) =>
    typeof value === "string" ? [{ name, entry: `${name}=${value}`, isExported: !NOT_FOR_EXPORT.test(name) }] : [],
  );
  const options = [
    ...(typeof user === "string" ? [`--user=${user}`] : []),
    ...(typeof working_dir === "string" ? [`--workdir=${working_dir}`] : []),
    ...(privileged === true ? ["--privileged"] : []),
    ...variables.map(({ name, entry, isExported }) => `--env=${isExported ? name : entry}`),
  ];
  const exports = variables.filter(({ isExported }) => isExported).map(({ entry }) => sh`export ${entry}`);
  return sh`(${sequence(exports)}; exec docker exec ${options} -- ${id} ${asList(command).map(String)}) >/dev/null 2>&1`;
}

/** Runs `pre_stop` in each container, as its own revision defines it. Prints the id of any in which that fails. */
export function preStop({ record, layout }: Site, containers: readonly Container[]): Script {
  return sequence(
    containers.flatMap((container) => {
      const revision = revisionsOf(record).find((each) => runs(container, each, record));
      const hooks = asList(revision?.model.services[container.service]?.pre_stop).map(asProperties);
      return container.State.Status === "running"
        ? withoutMarks(hooks, layout).map((hook) => sh`${runHook(container.Id, hook)} || echo ${container.Id}`)
        : [];
    }),
  );
}
