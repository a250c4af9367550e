// What a preview says, as a reviewer wants it.
import { asProperties, parsePath, valueAt, type Properties } from "../../provider/common/json";
import { lines } from "../../provider/common/text";
import { partsOf } from "../../provider/resources";
import { isFleet } from "../../provider/resources/one-or-many";

const SECRET = "[secret]";
const UNKNOWN = /^(04da6b54-80e4-46f7-96ec-b56ff0331ba9|\[unknown\])$/;

/** Of `pulumi preview --json`. */
export interface Preview {
  readonly steps?: readonly PreviewStep[];
  readonly diagnostics?: readonly { urn?: string; message?: string; severity?: string }[];
}

interface PreviewState {
  readonly custom?: boolean;
  readonly retainOnDelete?: boolean;
  readonly inputs?: Properties;
  readonly outputs?: Properties;
}

interface PreviewStep {
  readonly op: string;
  readonly urn: string;
  readonly oldState?: PreviewState;
  readonly newState?: PreviewState;
  readonly diffReasons?: readonly string[];
  readonly detailedDiff?: Record<string, { kind: string; inputDiff?: boolean }> | null;
}

export type Action = "remove" | "replace" | "build" | "create" | "upgrade" | "run";

export interface ValueChange {
  readonly path: string;
  readonly from?: unknown;
  readonly to?: unknown;
}

export interface ResourcePlan {
  readonly urn: string;
  readonly name: string;
  readonly type: string;
  readonly action: Action;
  /** The services and units that stop for good, and those that are down for a moment. */
  readonly removes: string[];
  readonly restarts: string[];
  /** What else it does, like `starts worker`. */
  readonly notes: string[];
  readonly values: ValueChange[];
  /** Unit files, and live values. */
  readonly details: string[];
}

export interface StackPlan {
  readonly stack: string;
  readonly status: "changes" | "none" | "failed";
  readonly errors: string[];
  readonly warnings: string[];
  readonly resources: ResourcePlan[];
}

const BUILT = ["Image", "BuildStep", "Extraction", "Download"].map((name) => `berth:index:${name}`);
const RUN = ["berth:index:TestEnvironment", "command:local:Command", "command:remote:Command"];

function actionOf({ op, urn, newState }: PreviewStep): Action | undefined {
  const { type } = partsOf(urn);
  if (op === "delete") return "remove";
  if (!["create", "update", "replace", "import"].includes(op)) return undefined;
  if (BUILT.includes(type)) return "build";
  // Any other provider's command runs when it is made, and ours do nothing in an update.
  if (RUN.includes(type) && (type.startsWith("berth") ? newState?.inputs?.command !== undefined : op !== "update")) {
    return "run";
  }
  return op === "update" ? "upgrade" : op === "replace" ? "replace" : "create";
}

/** A value that has only now become a secret is still plain on the old side. */
function shown(value: unknown, other: unknown): unknown {
  if (other === SECRET && value !== undefined) return SECRET;
  if (typeof value === "string") return UNKNOWN.test(value) ? "(known at up)" : value;
  if (Array.isArray(value)) return value.map((item, index) => shown(item, valueAt(other, [index])));
  if (typeof value !== "object" || value === null) return value;
  return Object.fromEntries(Object.entries(value).map(([key, item]) => [key, shown(item, valueAt(other, [key]))]));
}

/** A part of a value that is secret or unknown as a whole is so too. */
function lookUp(root: unknown, path: string): unknown {
  return parsePath(path).reduce((parent, key) => (typeof parent === "string" ? parent : valueAt(parent, [key])), root);
}

function valuesOf({ op, oldState, newState, detailedDiff, diffReasons = [] }: PreviewStep): ValueChange[] {
  if (op === "create") {
    const { ref, image, url, services, deployments } = asProperties(newState?.inputs);
    const images = Object.entries(asProperties(services ?? deployments)).map(
      ([name, service]) => [`${name}.image`, asProperties(service).image] as const,
    );
    return [...Object.entries({ ref, image, url }), ...images].flatMap(([path, to]) =>
      to === undefined ? [] : [{ path, to: shown(to, undefined) }],
    );
  }
  const paths = detailedDiff ?? Object.fromEntries(diffReasons.map((path) => [path, { inputDiff: true }]));
  return Object.entries(paths).map(([path, { inputDiff }]) => {
    const [from, to] = [lookUp(inputDiff ? oldState?.inputs : oldState?.outputs, path), lookUp(newState?.inputs, path)];
    return { path, from: shown(from, to), to: shown(to, undefined) };
  });
}

/** Reads the lines in which Berth's resources say what they would do. Those of a Release, or with `hosts`, start with a member's name. */
function readNotes(
  said: readonly string[],
  hasMembers: boolean,
): Pick<ResourcePlan, "removes" | "restarts" | "notes" | "details"> {
  const found = { removes: [] as string[], restarts: [] as string[], notes: [] as string[], details: [] as string[] };
  for (const line of said) {
    const [, member = "", text = line] = (hasMembers && /^([\w.-]+|[\w.-]*@\S+): (.*)$/s.exec(line)) || [];
    const own = (names: string): string[] =>
      names.split(", ").map((name) => (member === "" ? name : `${member}/${name}`));
    if (/^\s|:$/.test(text)) {
      found.details.push(
        text.replace(/^ {2}(?=[-+] )/, "").replace(/^(?![-+] )/, member === "" ? "  " : `  ${member}: `),
      );
    } else if (text.startsWith("is removed at the finish")) {
      found.removes.push(text.includes("is deleted") ? `${member}, with its data` : member);
    } else {
      for (const clause of text.split("; ").filter((each) => each !== "restarts nothing")) {
        const [, verb, names = ""] =
          /^(removes|stops|recreates|restarts|upgrades) ([^\s,]+(?:, [^\s,]+)*)(?: at the finish)?$/.exec(clause) ?? [];
        if (verb === undefined) found.notes.push(member === "" ? clause : `${member}: ${clause}`);
        else (["removes", "stops"].includes(verb) ? found.removes : found.restarts).push(...own(names));
      }
    }
  }
  return found;
}

function dataLostWith(inputs: Properties = {}): string[] {
  const members = Object.entries(asProperties(inputs.members)).filter(([, member]) =>
    Object.values(asProperties(member)).some((body) => asProperties(body).removeDataOnDestroy === true),
  );
  return inputs.removeDataOnDestroy === true
    ? ["its data is deleted"]
    : members.map(([name]) => `the data of ${name} is deleted`);
}

export function planOf(stack: string, { steps = [], diagnostics = [] }: Preview, failure?: string): StackPlan {
  const messages = (
    severity: string,
    isWanted: (urn?: string) => boolean = () => true,
  ): { urn?: string; text: string }[] =>
    diagnostics
      .filter((each) => each.severity === severity && isWanted(each.urn))
      .map(({ urn, message = "" }) => ({ urn, text: message.replace(/^(warning|error): /, "").trimEnd() }));
  const attributed = (severity: string): string[] => [
    ...new Set(
      messages(severity).map(({ urn, text }) =>
        urn && !urn.includes("pulumi:pulumi:Stack") ? `${partsOf(urn).name}: ${text}` : text,
      ),
    ),
  ];
  const resources = steps.flatMap((step): ResourcePlan[] => {
    const [action, { urn }] = [actionOf(step), step];
    if (!action || (step.newState ?? step.oldState)?.custom === false) return [];
    const { name, type } = partsOf(urn);
    const said = [...new Set(messages("info", (each) => each === urn).map(({ text }) => text))].flatMap(lines);
    const read = readNotes(said, type === "berth:index:Release" || isFleet((step.newState ?? step.oldState)?.inputs));
    const kept =
      action === "remove" && step.oldState?.retainOnDelete ? ["stays where it is, as retainOnDelete is set"] : [];
    const erased =
      ["remove", "replace"].includes(action) && kept.length === 0 ? dataLostWith(step.oldState?.inputs) : [];
    return [
      {
        urn,
        name,
        type: type.replace(/^berth:index:/, ""),
        action,
        ...read,
        notes: [...kept, ...erased, ...read.notes],
        values: action === "remove" ? [] : valuesOf(step),
      },
    ];
  });
  const errors = attributed("error");
  const status = failure !== undefined ? "failed" : resources.length > 0 ? "changes" : "none";
  return {
    stack,
    status,
    errors: failure !== undefined && errors.length === 0 ? [failure] : errors,
    warnings: attributed("warning"),
    resources,
  };
}
