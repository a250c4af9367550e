import type { z } from "zod";
import { InputError } from "../../common/errors";
import { suggest } from "../../common/suggest";
import type { Ready } from "../../docker/readiness";
import type { startOrderSchema } from "../boot/schema";
import { wavesOf, type Model } from "../model";

/** Makes each of these services depend on the one before, and gives what each must be awaited for. */
export function applyStartOrder(
  services: Model["services"],
  order: z.output<typeof startOrderSchema> = [],
): Record<string, Ready> | undefined {
  const ready: Record<string, Ready> = {};
  let before: string | undefined;
  for (const [index, entry] of order.entries()) {
    const { service: name, ...check } = typeof entry === "string" ? { service: entry } : entry;
    const service = Object.hasOwn(services, name) ? services[name] : undefined;
    if (!service) {
      throw InputError.at(
        ["startOrder", index],
        `"${name}" is not a service that runs. ${suggest(name, Object.keys(services))}`,
      );
    }
    if (before !== undefined) {
      service.depends_on = { [before]: { condition: "service_started" }, ...service.depends_on };
    }
    ready[name] = check;
    before = name;
  }
  if (before === undefined) return undefined;
  const cycle = wavesOf({ services }).find((wave) =>
    wave.some((name) => wave.some((other) => services[name]?.depends_on?.[other])),
  );
  if (cycle) {
    throw InputError.at(
      ["startOrder"],
      `makes a cycle with depends_on, among ${cycle.join(", ")}. Name each once, after what it depends on.`,
    );
  }
  return ready;
}
