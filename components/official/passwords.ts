import {
  ComponentResource,
  output,
  RunError,
  secret,
  type ComponentResourceOptions,
  type Output,
} from "@pulumi/pulumi";
import type { z } from "zod";
import type { passwordSchema } from "../../provider/catalogue/components";
import type { Inputs } from "../inputs";
import { assertKeys } from "./arguments";
import { peer } from "./peer";

type Settings = Exclude<z.input<typeof passwordSchema>, string>;
/** The name of a variable, or that with the password's settings. */
export type Password = string | (Pick<Settings, "name"> & Inputs<Omit<Settings, "name">>);

export interface PasswordsArgs {
  generate: readonly Password[];
}

function settingsOf(generate: readonly Password[]): Exclude<Password, string>[] {
  const all = [generate].flat().map((password) => (typeof password === "string" ? { name: password } : password));
  for (const [index, password] of all.entries()) {
    assertKeys(`generate[${index}]`, password, ["name", "length", "special", "rotation"]);
    const { name } = password;
    if (typeof name !== "string" || !/^[A-Za-z_]\w*$/.test(name)) {
      throw new RunError(
        `generate[${index}]: is not a variable name. Give one of letters, digits and _, as plain text.`,
      );
    }
    if (all.findIndex((other) => other.name === name) < index) {
      throw new RunError(`generate[${index}]: ${name} is there twice. Remove one.`);
    }
  }
  return all;
}

/** Secret passwords that stay the same until their `rotation` changes. */
export class Passwords extends ComponentResource {
  /** By name. */
  readonly values: Record<string, Output<string>>;

  constructor(name: string, { generate }: PasswordsArgs, options?: ComponentResourceOptions) {
    const [{ RandomPassword }, all] = [peer("@pulumi/random", "generate"), settingsOf(generate)];
    super("berth:index:Passwords", name, {}, options);
    const made = all.map(({ name: variable, length, special, rotation }) => {
      const keepers = rotation === undefined ? undefined : { rotation: output(rotation).apply(String) };
      return [
        variable,
        secret(
          new RandomPassword(
            `${name}-${variable}`,
            { length: output(length).apply((given) => given ?? 32), special: output(special).apply(Boolean), keepers },
            { parent: this },
          ).result,
        ),
      ] as const;
    });
    this.values = Object.fromEntries(made);
    this.registerOutputs({ values: this.values });
  }
}
