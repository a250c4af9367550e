import { z } from "zod";
import { nonEmptyText, seconds, strictObject, text, variableName } from "../common/validate";
import { hostSchema } from "../host/schema";
import { instructionSchema, secretId } from "./dockerfile/schema";
import { imageTag, REPOSITORY, withoutReference } from "./reference";

const cacheEntry = nonEmptyText.refine(
  (entry) => !/(^|,)(src|dest)=[^/]/.test(entry),
  "names a relative folder. Give an absolute one, on the machine that builds.",
);

const nixSchema = strictObject({
  file: nonEmptyText.optional().describe("A Nix file, or a folder with a default.nix."),
  flake: nonEmptyText.optional().describe("A flake's folder, or a flake reference."),
  attribute: nonEmptyText.optional().describe("The derivation among what it gives."),
  args: z
    .record(z.string().regex(/^[A-Za-z_][\w'-]*$/, "is not a Nix name."), z.unknown())
    .optional()
    .describe("For a file's function: any JSON values."),
})
  .refine(({ file, flake }) => (file === undefined) !== (flake === undefined), "needs file or flake. Give one of them.")
  .refine(({ flake, args }) => flake === undefined || args === undefined, {
    path: ["args"],
    message: "cannot be passed to a flake. Use an attribute for each variant, or file.",
  });

/** What only a build from a Dockerfile takes. */
const buildShape = {
  context: nonEmptyText.optional().describe("The folder to build from. A typed Dockerfile needs none."),
  dockerfile: z
    .union([nonEmptyText, z.array(instructionSchema)])
    .optional()
    .describe("A path, or a typed Dockerfile. Default: `Dockerfile` in the context."),
  contexts: z
    .record(
      z.string().regex(/^[a-z0-9][a-z0-9._/:-]*$/, "is not a context's name. Write it in lower case."),
      nonEmptyText,
    )
    .optional()
    .describe("Files and other images, by the name that a Dockerfile on disk gives them in `FROM` and `--from`."),
  buildArgs: z
    .record(variableName, text)
    .optional()
    .describe("As for `docker build`. Docker records them in the image's history, secret ones too."),
  target: nonEmptyText.optional().describe("The stage to build."),
  labels: z
    .record(nonEmptyText.regex(/^[^=]*$/, "has a = in a label's name. Remove it."), text)
    .optional()
    .describe("As for `docker build`."),
  secrets: z
    .record(secretId, z.union([z.string(), strictObject({ file: nonEmptyText })]))
    .optional()
    .describe("For secret mounts, by id: a text, or `{ file }`. They are never stored, and no cause to build again."),
  network: z.enum(["default", "none", "host"]).optional().describe("As for `docker build`."),
  cacheFrom: z.array(cacheEntry).optional().describe("As for `--cache-from`."),
  cacheTo: z.array(cacheEntry).optional().describe("As for `--cache-to`."),
  builder: nonEmptyText.optional().describe("The name of a buildx builder."),
};

const login = strictObject({ username: nonEmptyText, password: nonEmptyText });

export const imageSchema = strictObject({
  repository: withoutReference
    .regex(REPOSITORY, 'is not a repository name. Write it in lower case and without a tag, like "shop/app".')
    .describe("The name, without a tag."),
  ...buildShape,
  archive: nonEmptyText.optional().describe("An image that another tool has saved, in Docker's or the OCI format."),
  archiveTag: nonEmptyText.optional().describe("Which image to take, from an archive of several."),
  nix: nixSchema.optional().describe("A derivation that makes such an archive, or a script that prints one."),
  platform: nonEmptyText.optional().describe("As for `docker build`."),
  tags: z.array(imageTag).optional().describe("Further tags, beside the one made from the content."),
  latest: z.boolean().optional().describe("Tag it `latest` too."),
  push: z.boolean().optional().describe("Push every tag to the repository's registry."),
  credentials: z
    .record(z.string().regex(/^[\w.:[\]-]+$/, 'is not a registry. Write its host, like "ghcr.io".'), login)
    .optional()
    .describe("By registry. Default: those of `docker login`, here and then on the machine that builds."),
  host: hostSchema.optional().describe("The machine that gets the image. Default: this one."),
  buildOn: z
    .enum(["host", "deployer"])
    .default("host")
    .describe("`deployer` builds here, and sends the image to the host."),
  timeoutSeconds: seconds.default(1800).describe("The deadline for build and transfer."),
}).check(({ value, issues }) => {
  const refuse = (key: string, message: string): void => {
    if (key in value) issues.push({ code: "custom", path: [key], input: value, message });
  };
  const { archive, nix, context, dockerfile } = value;
  if (archive !== undefined) refuse("nix", "cannot go with archive. Give one of them.");
  if (archive !== undefined || nix !== undefined) {
    for (const key of Object.keys(buildShape)) {
      refuse(key, "is for a build from a Dockerfile. Remove it, or use this image as the base of another.");
    }
    return;
  }
  refuse("archiveTag", "is for archive and nix. Remove it.");
  if (Array.isArray(dockerfile)) {
    for (const key of ["context", "contexts"]) {
      refuse(key, "is not used by a typed Dockerfile, whose copy takes any path. Remove it.");
    }
  } else if (context === undefined) {
    const message = "is missing. Name the folder to build from, or give a typed dockerfile, an archive or nix.";
    issues.push({ code: "custom", path: ["context"], input: value, message });
  }
});

export type ImageSettings = z.output<typeof imageSchema>;
export type NixSettings = z.output<typeof nixSchema>;
