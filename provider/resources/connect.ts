import { asList, type Properties } from "../common/json";
import { hostSchema } from "../host/schema";
import type { RunContext } from "./run-context";

/** The function `berth:index:connect`: starts the logins that the checks will need. A bad host is theirs to refuse. */
export function connect({ hosts }: Properties, run: RunContext): Promise<Properties> {
  for (const host of asList(hosts)) {
    const { data } = hostSchema.safeParse(host);
    if (data) run.hosts.get(data).prepare();
  }
  return Promise.resolve({});
}
