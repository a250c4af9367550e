// A Dockerfile as plain data. Text in it is text; only `{ expand }` has its variables replaced.
import { z } from "zod";
import { selectionShape } from "../../cache/selection";
import { nonEmptyText, seconds, strictObject, text, variableName } from "../../common/validate";
import { imageReference } from "../reference";

const ONE_LINE = "has a line break, which a Dockerfile cannot hold here. Remove it.";

const line = nonEmptyText.regex(/^[^\r\n]*$/, ONE_LINE);
const expanded = strictObject({ expand: line });
const word = z.union([line, expanded]);
const value = z.union([text, expanded]);
const command = z.union([nonEmptyText, z.array(text)]);
/** BuildKit reads an instruction's flags byte by byte. */
const flag = nonEmptyText.regex(/^[\x20-\x7e]*$/, "holds a character that Docker misreads in a flag. Use plain ASCII.");
const flagWord = z.union([flag, strictObject({ expand: flag })]);
const mode = z.string().regex(/^[0-7]{3,4}$/, 'is not a mode. Write it in octal, like "755".');
const id = z.int().min(0, "must be 0 or more.");
const stageName = z.string().regex(/^[a-z][a-z0-9._-]*$/, "is not a stage name. Use lower case, digits, ., _ and -.");
const origin = nonEmptyText.describe("An earlier stage's name, or an image. `source` is then a path in it.");

export const secretId = z.string().regex(/^\w[\w.-]*$/, "is not a secret's id. Use letters, digits, ., _ and -.");

export const mount = z.discriminatedUnion(
  "type",
  [
    strictObject({
      type: z.literal("cache"),
      target: flag,
      id: flag.optional(),
      sharing: z.enum(["shared", "private", "locked"]).optional(),
      uid: id.optional(),
      gid: id.optional(),
    }),
    strictObject({
      type: z.literal("secret"),
      id: secretId,
      target: flag.optional().describe("Default: /run/secrets/<id>."),
      required: z.boolean().default(true),
      uid: id.optional(),
      gid: id.optional(),
    }),
    strictObject({ type: z.literal("tmpfs"), target: flag }),
    strictObject({
      type: z.literal("bind"),
      source: nonEmptyText,
      target: flag,
      from: origin.optional(),
      readWrite: z.boolean().optional().describe("What is written is thrown away."),
    }),
  ],
  'is not a kind of mount. Use "bind", "cache", "secret" or "tmpfs".',
);

const placement = { to: word, chown: flagWord.optional(), chmod: mode.optional(), link: z.boolean().optional() };
const port = z.union([
  z.int().min(1, "must be from 1 to 65535.").max(65535, "must be from 1 to 65535."),
  z.string().regex(/^\d{1,5}(-\d{1,5})?(\/(tcp|udp|sctp))?$/, 'is not a port. Write 80, "53/udp" or "8000-8010".'),
  expanded,
]);

/** The instructions that `onBuild` can hold too. */
const ordinary = {
  run: strictObject({
    command: z.union([nonEmptyText, z.array(text).min(1, "is empty. Name a program.")]),
    mounts: z.array(mount).optional(),
    network: z.enum(["default", "none"]).optional(),
  }),
  copy: strictObject({ source: word, from: origin.optional(), ...placement, ...selectionShape }),
  add: strictObject({
    source: word,
    ...placement,
    checksum: z
      .string()
      .regex(/^sha256:[0-9a-f]{64}$/, 'is not a checksum. Write "sha256:" and 64 hex digits.')
      .optional(),
    keepGitDir: z.boolean().optional(),
  }),
  file: strictObject({ content: z.string(), ...placement }),
  arg: strictObject({
    name: variableName,
    default: z.union([text.regex(/^[^\r\n]*$/, ONE_LINE), expanded]).optional(),
  }),
  env: z.record(z.string().regex(/^[\w.-]+$/, "is not a variable name. Use letters, digits, _, . and -."), value),
  label: z.record(line.regex(/^[^=]*$/, "has a = in a label's name. Remove it."), value),
  workdir: word,
  user: word,
  expose: z.array(port).min(1, "is empty. Name a port."),
  volume: z.array(word).min(1, "is empty. Name a folder."),
  cmd: command,
  entrypoint: command,
  shell: z.array(text).min(1, 'is empty. Write it like ["/bin/bash", "-c"].'),
  stopSignal: z.union([id, z.string().regex(/^[A-Z][A-Z0-9+-]*$/, 'is not a signal. Write it like "SIGTERM".')]),
  healthcheck: z.union([
    z.string().pipe(z.literal("none")),
    strictObject({
      command,
      intervalSeconds: seconds.optional(),
      timeoutSeconds: seconds.optional(),
      startPeriodSeconds: seconds.optional(),
      startIntervalSeconds: seconds.optional(),
      retries: id.optional(),
    }),
  ]),
};

const hasOneKey = (instruction: object): boolean => Object.keys(instruction).length === 1;
const ONE_KEY = "must have one key, the instruction's name. Make a list entry of each.";

const trigger = strictObject(ordinary).partial().refine(hasOneKey, ONE_KEY);

export const instructionShape = {
  ...ordinary,
  from: strictObject({
    image: z.union([imageReference, expanded]),
    as: stageName.optional(),
    platform: flagWord.optional(),
  }),
  onBuild: trigger,
  maintainer: line.refine((name) => !name.trimEnd().endsWith("\\"), "ends in a backslash. Remove it."),
};

export const instructionSchema = strictObject(instructionShape).partial().refine(hasOneKey, ONE_KEY);

export type Instruction = z.output<typeof instructionSchema>;
export type Mount = z.output<typeof mount>;
export type Word = z.output<typeof word>;
