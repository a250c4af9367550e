// Reads a folder with a service.json as the arguments of a container.
import { existsSync } from "node:fs";
import { join, posix } from "node:path";
import { z } from "zod";
import { describeFault, InputError, messageOf } from "../common/errors";
import { isProperties } from "../common/json";
import { readText } from "../common/text";
import { nonEmptyText, strictObject, validate } from "../common/validate";
import { REFERENCE, repositoryOf } from "../image";
import { ownName } from "../systemd/schema";
import { containerPath, port } from "./forms";
import type { ContainerArguments, Relation } from "./schema";

interface Nested {
  [folder: string]: Nested;
}

const names = z.array(ownName).default([]);
const nested: z.ZodType<Nested> = z.lazy(() => z.record(nonEmptyText, nested));

const serviceSchema = strictObject({
  tag: z.string().trim().regex(REFERENCE, 'is not an image reference. Write it like "shop/app".'),
  name: ownName.optional(),
  ports: z.array(port).default([]),
  mounts: z
    .record(
      z.string().regex(/^(?!\.\.?$)[^/\0]+$/, "is not the name of a folder in mounts/. Rename it."),
      containerPath,
    )
    .default({}),
  deps: names,
  optDeps: names,
  dept: names,
  optDept: names,
  configs: nested.default({}),
});

function leavesOf(folders: Nested, at = "/"): string[] {
  return Object.entries(folders).flatMap(([name, inner]) =>
    Object.keys(inner).length > 0 ? leavesOf(inner, posix.join(at, name)) : [posix.join(at, name)],
  );
}

function relationsOf(required: string[], optional: string[]): Relation[] {
  return [...required, ...optional.map((container) => ({ container, optional: true }))];
}

function parse(file: string): z.output<typeof serviceSchema> {
  const fault = (reason: string): InputError => InputError.at(["folder"], reason);
  if (!existsSync(file)) throw fault("has no service.json. Name the service's folder.");
  try {
    const json: unknown = JSON.parse(readText(file));
    const service = isProperties(json) ? validate(serviceSchema, json) : undefined;
    if (!service) throw new Error('it is not an object. Write it like { "tag": "shop/app" }.');
    return service;
  } catch (error) {
    if (!(error instanceof InputError)) throw fault(`service.json cannot be read: ${messageOf(error)}`);
    throw new InputError(
      error.faults.map((each) => ({ path: ["folder"], reason: `service.json: ${describeFault(each)}` })),
    );
  }
}

/** The program's own arguments win, and add to the lists. */
export function withServiceFolder(folder: string, args: ContainerArguments): ContainerArguments {
  const service = parse(join(folder, "service.json"));
  const joined = <Item>(own: Item[], given: Item[] = []): Item[] | undefined =>
    own.length + given.length > 0 ? [...own, ...given] : undefined;
  const isBare = (each: unknown): each is number | string =>
    typeof each === "number" || (typeof each === "string" && /^\d+$/.test(each));
  return {
    name: service.name ?? repositoryOf(service.tag).replace(/.*\//, ""),
    image: service.tag,
    configFolder: existsSync(join(folder, "config")) ? join(folder, "config") : undefined,
    ...args,
    // A bare number there is published as the same port of the host.
    ports: joined(
      service.ports.map((each) => (isBare(each) ? `${each}:${each}` : each)),
      args.ports,
    ),
    volumes: joined<NonNullable<ContainerArguments["volumes"]>[number]>(
      Object.entries(service.mounts).map(([name, target]) => ({ source: `./mounts/${name}`, target })),
      args.volumes,
    ),
    needs: joined(relationsOf(service.deps, service.optDeps), args.needs),
    neededBy: joined(relationsOf(service.dept, service.optDept), args.neededBy),
    wholeFolders: joined(leavesOf(service.configs), args.wholeFolders),
  };
}
