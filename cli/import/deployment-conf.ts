// Turns sbt-rancher-deploy's deployment.conf into Berth's config.
import { InputError, type Fault } from "../../provider/common/errors";
import { formatPath, type Path, type Properties } from "../../provider/common/json";
import { suggest } from "../../provider/common/suggest";
import { credential, serverUrl } from "../../provider/http/schema";
import { readHocon, type Value } from "../hocon";

export interface Environment {
  readonly name: string;
  /** By config key, without secrets. */
  readonly rules: Properties;
  readonly rancher: { readonly url: string; readonly stack: string };
  readonly keys: Partial<Record<"accessKey" | "secretKey", string>>;
}

const BOOLEANS = new Map(Object.entries({ true: true, yes: true, on: true, false: false, no: false, off: false }));

class Reader {
  readonly faults: Fault[] = [];

  constructor(private readonly warn: (message: string) => void) {}

  private fault(path: Path, reason: string): undefined {
    this.faults.push({ path, reason });
    return undefined;
  }

  /** A key that the plugin passed over was likely meant as a rule, so it is pointed out. */
  private object(value: Value | undefined, path: Path, known: readonly string[]): Map<string, Value> {
    if (value === undefined || value === null) return new Map();
    if (!(value instanceof Map)) {
      return this.fault(path, "is not an object. Write it in { }.") ?? new Map<string, Value>();
    }
    for (const key of [...value.keys()].filter((each) => !known.includes(each))) {
      this.warn(
        `${formatPath([...path, key])} is no setting of sbt-rancher-deploy, and is left out. ${suggest(key, known)}`,
      );
    }
    return new Map([...value].filter(([, item]) => item !== null));
  }

  private text(
    value: Value | undefined,
    path: Path,
    schema?: typeof serverUrl | typeof credential,
  ): string | undefined {
    if (typeof value !== "string" || value.trim() === "") {
      return this.fault(
        path,
        `${value === undefined ? "is missing" : "is empty or not a text"}. Give one in double quotes.`,
      );
    }
    const parsed = schema?.safeParse(value);
    return parsed?.error ? this.fault(path, parsed.error.issues[0]?.message ?? "") : (parsed?.data ?? value.trim());
  }

  /** The plugin took a rule that it could not read for no rule at all. Here it is an error. */
  private rules(settings: Map<string, Value>, path: Path): Properties {
    const [branches = ["*"], dirty = "true"] = [
      settings.get("allowed-branches"),
      settings.get("allow-uncommitted-changes"),
    ];
    const at = [...path, "allowed-branches"];
    const list = Array.isArray(branches) ? branches : (this.fault(at, 'is not a list. Write it like ["main"].') ?? []);
    const allowedBranches = list.map((branch, index) => this.text(branch, [...at, index]));
    for (const branch of allowedBranches.filter((each) => each !== "*" && each?.includes("*"))) {
      this.warn(`${formatPath(at)}: "${branch}" matched no branch in sbt-rancher-deploy, and is a pattern in Berth.`);
    }
    const allowUncommittedChanges =
      (typeof dirty === "string" ? BOOLEANS.get(dirty) : undefined) ??
      this.fault([...path, "allow-uncommitted-changes"], "is not a boolean. Write true or false.");
    return { "berth:allowedBranches": allowedBranches, "berth:allowUncommittedChanges": allowUncommittedChanges };
  }

  private keys(value: Value | undefined, path: Path): Environment["keys"] {
    const given = this.object(value, path, ["username", "password"]);
    const read = (key: string, variable: string): string | undefined => {
      if (given.has(key)) return this.text(given.get(key), [...path, key], credential);
      this.warn(`${formatPath([...path, key])} is not set. Set ${variable} when you deploy.`);
      return undefined;
    };
    return { accessKey: read("username", "RANCHER_ACCESS_KEY"), secretKey: read("password", "RANCHER_SECRET_KEY") };
  }

  environment(name: string, value: Value): Environment {
    const path = ["environments", name];
    if (!/^[\w.-]{1,100}$/.test(name)) {
      this.fault(path, "is no name for a Pulumi stack. Use letters, digits, _, . and -.");
    }
    const settings = this.object(value, path, ["allowed-branches", "allow-uncommitted-changes", "rancher"]);
    const at = [...path, "rancher"];
    const rancher = this.object(settings.get("rancher"), at, ["url", "stack", "basic-auth"]);
    return {
      name,
      rules: this.rules(settings, path),
      rancher: {
        url: this.text(rancher.get("url"), [...at, "url"], serverUrl) ?? "",
        stack: this.text(rancher.get("stack"), [...at, "stack"]) ?? "",
      },
      keys: this.keys(rancher.get("basic-auth"), [...at, "basic-auth"]),
    };
  }
}

/** Throws all faults at once. */
export function readDeploymentConf(
  file: string,
  variables: NodeJS.ProcessEnv,
  warn: (message: string) => void,
): Environment[] {
  const all = readHocon(file, "environments", variables, warn);
  const entries = all instanceof Map ? [...all].filter(([, value]) => value !== null) : [];
  if (entries.length === 0) throw new Error(`${file}: has no environments. Give sbt-rancher-deploy's deployment.conf.`);
  const reader = new Reader(warn);
  const environments = entries.map(([name, value]) => reader.environment(name, value));
  if (reader.faults.length > 0) {
    throw new Error(new InputError(reader.faults).message.replace(/^/gm, () => `${file}: `));
  }
  return environments;
}
