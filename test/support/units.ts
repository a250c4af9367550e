import { randomBytes } from "node:crypto";
import { Deployment } from "./deployment";
import { writeFiles } from "./folder";
import { hostSpec, on } from "./hosts";
import { until } from "./waiting";

export const uniqueName = () => `t${randomBytes(4).toString("hex")}`;

const live: Deployment[] = [];
afterEach(async () => {
  for (const deployment of live.splice(0).reverse()) if (deployment.stored) await deployment.destroy();
});

/** A resource on a test host, as root, that is destroyed when the test ends. */
export function deployment(type: string, host: string, defaults = {}, files = {}) {
  const made = new Deployment(type, {}, { host: hostSpec(host), ...defaults });
  made.urn += uniqueName();
  writeFiles(made.folder, files);
  live.push(made);
  return made;
}

/** Looks at a unit on a host. */
export function unitOn(host: string, name: string) {
  const quoted = `'${name}'`;
  const show = (property: string) => on(host, `systemctl show --value -p ${property} ${quoted}`);
  return {
    name,
    path: `'/etc/systemd/system/${name}'`,
    show,
    control: (verb: string) => on(host, `systemctl ${verb} ${quoted} 2>&1`),
    state: () => on(host, `echo $(systemctl is-active ${quoted}) $(systemctl is-enabled ${quoted} 2>/dev/null)`),
    becomes: (state: string) => until(`${name} to be ${state}`, async () => (await show("ActiveState")) === state),
    faults: () => on(host, `systemd-analyze verify ${quoted} 2>&1`),
  };
}
