// From a Compose project to a Pulumi project. It overwrites nothing.
import { appendFileSync, existsSync, mkdirSync, readdirSync, readFileSync, writeFileSync } from "node:fs";
import { basename, dirname, join, relative } from "node:path";
import { stringify } from "yaml";
import { messageOf } from "../../provider/common/errors";
import { strictObject, validate } from "../../provider/common/validate";
import { deriveProjectName } from "../../provider/compose/resolve";
import { DEFAULT_FILES } from "../../provider/compose/resolve/sources";
import { hostSchema } from "../../provider/host/schema";
import { UsageError, type Call, type Command } from "../command";
import { DIRECTORY_OPTION, directoryOf, PLUGIN, pluginEntryIn, readProjectFile } from "../project";
import { Pulumi } from "../pulumi";

const TEMPLATES = join(__dirname, "../../../templates");
const PROGRAM = "deploy.cjs";

const RULES: Record<string, object> = {
  test: {},
  accept: { "berth:allowedBranches": ["accept", "main", "master"], "berth:allowUncommittedChanges": false },
  production: { "berth:allowedBranches": ["main", "master"], "berth:allowUncommittedChanges": false },
};

function create(path: string, text: string): void {
  const shown = relative(process.cwd(), path);
  if (existsSync(path)) return console.log(`Kept ${shown}.`);
  mkdirSync(dirname(path), { recursive: true });
  writeFileSync(path, text, { flag: "wx" });
  console.log(`Created ${shown}.`);
}

function composeFilesIn(directory: string, call: Call): string[] {
  const files = call.all("file") ?? DEFAULT_FILES.filter((name) => existsSync(join(directory, name))).slice(0, 1);
  const missing = files.find((name) => !existsSync(join(directory, name)));
  if (files.length > 0 && missing === undefined) return files;
  throw new UsageError(
    missing === undefined
      ? "This folder has no compose.yaml. Name the file with --file."
      : `--file: ${missing} does not exist. Name a Compose file.`,
  );
}

function createProject(directory: string, call: Call): void {
  const files = composeFilesIn(directory, call);
  const name = deriveProjectName([basename(directory).toLowerCase().slice(0, 60)]);
  const { host } =
    validate(strictObject({ host: hostSchema }), {
      host: { ssh: call.text("host"), sshConfig: call.text("ssh-config") },
    }) ?? {};
  const runtime = { name: "nodejs", options: { typescript: false } };
  create(join(directory, "Pulumi.yaml"), stringify({ name, runtime, main: PROGRAM, plugins: { providers: [PLUGIN] } }));
  create(join(directory, PROGRAM), readFileSync(join(TEMPLATES, PROGRAM), "utf8"));
  for (const [stack, rules] of Object.entries(RULES)) {
    const own = [stack, ...(stack === "production" ? ["prod"] : [])].map((word) =>
      (files[0] ?? "").replace(/(?=\.ya?ml$)/, `.${word}`),
    );
    const all = new Set([...files, ...own.filter((file) => existsSync(join(directory, file))).slice(0, 1)]);
    const config = {
      [`${name}:projectName`]: `${name}-${stack}`,
      [`${name}:files`]: [...all],
      [`${name}:host`]: host?.ssh,
      [`${name}:sshConfig`]: host?.sshConfig,
      ...rules,
    };
    create(join(directory, `Pulumi.${stack}.yaml`), stringify({ config }));
  }
  ignoreModules(directory);
  const override = readdirSync(directory).find(
    (file) => /compose\.override\.ya?ml$/.test(file) && !files.includes(file),
  );
  if (override) {
    console.log(`${override} is taken to be for development. To deploy it too, add it to files in a stack's config.`);
  }
}

/** As after a failed `pulumi login`: the stacks' files say what the options do. */
function isFirstRunAgain(directory: string, call: Call): boolean {
  const file = join(directory, "Pulumi.test.yaml");
  const given = ["host", "ssh-config", "file"].flatMap((option) => call.all(option) ?? []);
  return existsSync(file) && given.every((value) => readFileSync(file, "utf8").includes(value));
}

/** Untracked, they would make the checkout dirty, which two of the stacks refuse. */
function ignoreModules(directory: string): void {
  const file = join(directory, ".gitignore");
  const text = existsSync(file) ? readFileSync(file, "utf8") : "";
  if (text.includes("node_modules")) return;
  appendFileSync(file, `${/[^\n]$/.test(text) ? "\n" : ""}node_modules/\n`);
  console.log("Added node_modules/ to .gitignore.");
}

function addWorkflows(directory: string, forge: string): void {
  const placeOf = (name: string): string =>
    join(directory, forge === "github" ? `.github/workflows/${name}` : `.${name}`);
  for (const name of readdirSync(join(TEMPLATES, forge))) {
    if (existsSync(placeOf(name))) {
      console.log(`For Berth's jobs, see ${relative(process.cwd(), join(TEMPLATES, forge, name))}.`);
    }
    create(placeOf(name), readFileSync(join(TEMPLATES, forge, name), "utf8"));
  }
  if (existsSync(join(directory, ".git"))) return;
  console.log(
    "Workflows run only from the top of a repository. If this is not it, move them there, and have them work in this folder.",
  );
}

function addPluginEntry({ path, document }: NonNullable<ReturnType<typeof readProjectFile>>): void {
  if (pluginEntryIn(document)) return console.log(`${basename(path)} names the plugin already.`);
  const { plugins } = document.toJS() as { plugins?: { providers?: unknown[] } };
  if (plugins?.providers) document.addIn(["plugins", "providers"], PLUGIN);
  else document.set("plugins", { ...plugins, providers: [PLUGIN] });
  writeFileSync(
    path,
    path.endsWith(".json") ? `${JSON.stringify(document.toJS(), undefined, 2)}\n` : document.toString(),
  );
  console.log(`Added the plugin to ${basename(path)}.`);
}

function createStacks(directory: string, call: Call): void {
  const pulumi = new Pulumi(directory);
  const provider = (call.all("secrets-provider") ?? []).map((url) => `--secrets-provider=${url}`);
  try {
    const existing = pulumi.stacks();
    for (const stack of Object.keys(RULES).filter(
      (name) => !existing.includes(name) && existsSync(join(directory, `Pulumi.${name}.yaml`)),
    )) {
      pulumi.run(["stack", "init", "--no-select", `--stack=${stack}`, ...provider], "", true);
      console.log(`Created the stack ${stack}.`);
    }
  } catch (error) {
    throw new Error(
      `${messageOf(error)}\nThe files are written. Mend that, as with \`pulumi login\`, and run \`berth init\` again.`,
      { cause: error },
    );
  }
}

export const initCommand: Command = {
  summary: "Set up a Pulumi project for the Compose file in this folder",
  synopsis: "[options]",
  description: `Writes Pulumi.yaml, the program ${PROGRAM}, and the stacks test, accept and production. In a project that
exists, it adds the plugin's entry. It overwrites nothing.`,
  options: {
    host: { value: "user@host", description: "The machine to deploy to. Default: this one" },
    "ssh-config": { value: "file", description: "In place of ~/.ssh/config" },
    file: { value: "file", short: "f", description: "A Compose file. Default: compose.yaml, or its like" },
    ci: {
      value: "forge",
      choices: ["github", "gitlab"],
      description: "Add workflows that preview, deploy and check for drift",
    },
    "secrets-provider": { value: "url", description: "As in `pulumi stack init`" },
    ...DIRECTORY_OPTION,
  },
  run(call) {
    call.assertNoArguments();
    const directory = directoryOf(call);
    const project = readProjectFile(directory);
    const unused = ["host", "ssh-config", "file"].find(
      (option) => project && call.text(option) !== undefined && !isFirstRunAgain(directory, call),
    );
    if (unused !== undefined) {
      throw new UsageError(`--${unused} is for a new project, and this one exists. Use \`pulumi config set\`.`);
    }
    if (!project && call.text("ci") !== undefined && call.text("host") === undefined) {
      throw new UsageError("--ci needs --host, or a job would deploy to its own runner. Name the machine.");
    }
    if (project) addPluginEntry(project);
    else createProject(directory, call);
    const forge = call.text("ci");
    if (forge !== undefined) addWorkflows(directory, forge);
    if (!project || project.document.get("main") === PROGRAM) createStacks(directory, call);
    if (!existsSync(join(directory, PLUGIN.path))) {
      console.log("Berth is not installed in this folder. Install its tarball or git URL here, with @pulumi/pulumi.");
    }
    console.log(`\nNext: pulumi preview${project ? "" : " --stack test"}`);
  },
};
