import { readdirSync, readFileSync } from "node:fs";
import { join } from "node:path";
import * as berth from "../../components";
import { pulumiSchema } from "../../provider/catalogue/pulumi-schema";
import { referencePages } from "../../provider/catalogue/reference";
import { ROOT } from "../support/folder";

test("docs/reference is what the schemas give: if not, run `npm run reference`", () => {
  const folder = join(ROOT, "docs/reference");
  expect(
    Object.fromEntries(readdirSync(folder).map((name) => [name, readFileSync(join(folder, name), "utf8")])),
  ).toEqual(referencePages());
});

test("the Pulumi schema has every resource that TypeScript has, and describes each argument and output", () => {
  const { resources, provider } = pulumiSchema("");
  const classes = Object.keys(berth).filter(
    (name) => /^[A-Z]/.test(name) && !["Dockerfile", "Provider"].includes(name),
  );
  expect(Object.keys(resources).sort()).toEqual(classes.map((name) => `berth:index:${name}`).sort());
  const bare = Object.entries({ ...resources, provider }).flatMap(([token, { inputProperties, properties }]) =>
    [...Object.entries(inputProperties), ...Object.entries(properties)]
      .filter(([, { description }]) => !description)
      .map(([key]) => `${token}.${key}`),
  );
  expect(bare).toEqual([]);
});
