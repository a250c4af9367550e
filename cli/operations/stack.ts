// The deployments of a stack, from its state: these commands run no program.
import { asProperties, isProperties, leaves, mapValues, parseJson, pick } from "../../provider/common/json";
import { Secrets } from "../../provider/common/secrets";
import { suggestAmong } from "../../provider/common/suggest";
import { noteNames, SIGNATURE } from "../../provider/plugin/values";
import { partsOf } from "../../provider/resources";
import { assertReadable, type Operation, type Stored } from "../../provider/resources/resource";
import { RunContext } from "../../provider/resources/run-context";
import { isDeploying, piecesOf, type Piece } from "../../provider/resources/stored";
import type { Call, Command } from "../command";
import { interruption } from "../interruption";
import { DIRECTORY_OPTION, projectOf } from "../project";
import { Pulumi } from "../pulumi";
import { Terminal } from "../terminal";
import { SERVER_KEYS, withCurrentKeys } from "./credentials";

/** The rules are about deploying from a checkout, which none of these commands does. */
const CONFIG_KEYS = [...SERVER_KEYS, "keepRevisions", "leaseSeconds", "lockTimeoutSeconds"];

export const STACK_OPTIONS: Command["options"] = {
  stack: { value: "name", short: "s", description: "Default: the selected one" },
  ...DIRECTORY_OPTION,
};

export interface Deployed {
  readonly name: string;
  readonly type: string;
  readonly resource: Stored;
  readonly operation: Operation;
  readonly pieces: readonly Piece[];
}

function revealed(value: unknown, secrets: Secrets, isInSecret = false): unknown {
  if (Array.isArray(value)) return value.map((item) => revealed(item, secrets, isInSecret));
  if (!isProperties(value)) return value;
  if (!(SIGNATURE in value && typeof value.plaintext === "string")) {
    if (!isInSecret) noteNames(value, secrets);
    return mapValues(value, (item) => revealed(item, secrets, isInSecret));
  }
  const plain = revealed(parseJson(value.plaintext), secrets, true);
  for (const leaf of leaves(plain)) secrets.add(String(leaf));
  return plain;
}

/** `web`, or `everything/web` for a member. */
export function labelOf({ name }: Deployed, piece: Piece): string {
  return piece.name === "" ? name : `${name}/${piece.name}`;
}

/** The named ones, or all. A member is named as `release/member`. */
function chosen(all: readonly Deployed[], names: readonly string[]): Deployed[] {
  const labels = all.flatMap((each) => [each.name, ...each.pieces.map((piece) => labelOf(each, piece))]);
  const unknown = names.find((name) => !labels.includes(name) && !all.some(({ operation }) => operation.urn === name));
  if (unknown !== undefined) {
    throw new Error(`The stack deploys nothing named ${unknown}. ${suggestAmong(unknown, [...new Set(labels)])}`);
  }
  return all.flatMap((each) => {
    if (names.length === 0 || names.includes(each.name) || names.includes(each.operation.urn)) return [each];
    const pieces = each.pieces.filter((piece) => names.includes(labelOf(each, piece)));
    return pieces.length > 0 ? [{ ...each, pieces }] : [];
  });
}

export async function withDeployments<T>(
  call: Call,
  work: (deployed: Deployed[], terminal: Terminal, all: Deployed[]) => Promise<T>,
): Promise<T> {
  const directory = projectOf(call);
  const [pulumi, stack] = [new Pulumi(directory), call.text("stack")];
  const resources = pulumi.resources(stack, { showSecrets: true });
  const terminal = new Terminal();
  const signal = interruption();
  const runs = new Map<string | undefined, RunContext>();
  const runFor = async (provider: string | undefined): Promise<RunContext> => {
    const known = runs.get(provider);
    if (known) return known;
    const run = new RunContext(directory, new Secrets(terminal.secrets));
    runs.set(provider, run);
    signal.addEventListener("abort", () => run.cancel());
    const { urn = "", inputs } = resources.find((each) => `${each.urn}::${each.id}` === provider) ?? {};
    const stored = pick(asProperties(revealed(inputs, run.secrets)), CONFIG_KEYS);
    // Only the program knows the config of a provider that it makes itself.
    const isDefault = /^default(_|$)/.test(partsOf(urn).name);
    await run.configure(isDefault ? withCurrentKeys(stored, pulumi, stack, terminal) : stored, terminal);
    return run;
  };
  try {
    const all: Deployed[] = [];
    for (const { urn, type, id = "", provider, inputs, outputs } of resources.filter(
      (each) => isDeploying(each.type) && !each.delete,
    )) {
      const run = await runFor(provider);
      const operation = { urn, run, secrets: new Secrets(run.secrets), report: terminal };
      const resource = {
        id,
        inputs: asProperties(revealed(inputs, operation.secrets)),
        state: asProperties(revealed(outputs, operation.secrets)),
      };
      assertReadable(resource.state);
      for (const name of Object.values(partsOf(urn))) run.secrets.addName(name);
      all.push({
        name: partsOf(urn).name,
        type: type.replace(/^.*:/, ""),
        resource,
        operation,
        pieces: await piecesOf(resource, operation),
      });
    }
    return await work(chosen(all, call.names), terminal, all);
  } finally {
    for (const run of runs.values()) run.hosts.close();
  }
}
