// Writes a Dockerfile from its instructions.
import { gatherFaults, InputError } from "../../common/errors";
import { leaves, type Path } from "../../common/json";
import { suggest } from "../../common/suggest";
import { hasUnknown } from "../../common/unknown";
import { REFERENCE } from "../reference";
import { flags, isPlain, jsonList, mountFlag, quoteWord, runText, scriptOf, wordList } from "./quote";
import type { Instruction, Mount, Word } from "./schema";
import type { Staging } from "./staging";

type Of<Name extends keyof Instruction> = NonNullable<Instruction[Name]>;

const DEFAULT_SHELL = ["/bin/sh", "-c"];
const REMOTE = /^(https?|git|ssh):\/\/|^git@/;

export interface Rendered {
  /** One for each instruction. */
  readonly steps: string[];
  /** The images that it names. */
  readonly images: string[];
  readonly stages: string[];
  /** Texts of several lines, which a Dockerfile can only take from a build argument. */
  readonly buildArgs: Record<string, string>;
}

class Renderer {
  readonly images: string[] = [];
  readonly buildArgs: Record<string, string> = {};
  /** By name: the shell that each earlier stage ended with. */
  readonly stages = new Map<string, readonly string[]>();
  private stage?: { name?: string; shell: readonly string[] };
  /** A trigger copies from the context of a later build. */
  private isTrigger = false;

  constructor(
    private readonly staging: Staging,
    private readonly secretIds: readonly string[],
  ) {}

  private get shell(): readonly string[] {
    return this.stage?.shell ?? DEFAULT_SHELL;
  }

  endStage(): void {
    if (this.stage?.name !== undefined) this.stages.set(this.stage.name, this.stage.shell);
  }

  private from({ image, as, platform }: Of<"from">, path: Path): string {
    this.endStage();
    const base = typeof image === "string" ? this.stages.get(image) : undefined;
    if (typeof image === "string" && !base) this.images.push(image);
    this.stage = { name: as, shell: base ?? DEFAULT_SHELL };
    if (as !== undefined && this.stages.has(as)) {
      throw InputError.at([...path, "as"], `an earlier stage is named ${as} too. Choose another name.`);
    }
    return ["FROM", ...flags({ platform }), quoteWord(image), ...(as === undefined ? [] : ["AS", as])].join(" ");
  }

  /** A misspelt stage would be pulled from Docker Hub, so an image must look like one. */
  private origin(from: string | undefined, path: Path): string | undefined {
    if (from === undefined || this.stages.has(from) || hasUnknown(from) || this.isTrigger) return from;
    if (!/[:/]/.test(from) || !REFERENCE.test(from)) {
      const hint = suggest(from, [...this.stages.keys()]);
      throw InputError.at([...path, "from"], `${from} is not an earlier stage. ${hint} An image needs its tag here.`);
    }
    this.images.push(from);
    return from;
  }

  private async mount(mount: Mount, path: Path): Promise<string> {
    if (mount.type === "secret" && mount.required && !this.isTrigger && !this.secretIds.includes(mount.id)) {
      throw InputError.at([...path, "id"], `${mount.id} is not in secrets. Add it there, or set required: false.`);
    }
    if (mount.type !== "bind") return mountFlag(mount);
    const { type, target, readWrite: rw } = mount;
    const from = this.origin(mount.from, path);
    const isStaged = from === undefined && !this.isTrigger;
    const source = isStaged ? await this.staging.mount(mount.source, [...path, "source"]) : mount.source;
    if (/[^\x20-\x7e]/.test(source)) throw InputError.at([...path, "source"], "is misread in a flag. Use plain ASCII.");
    return mountFlag({ type, from, source, target, rw });
  }

  private async run({ command, mounts = [], network }: Of<"run">, path: Path): Promise<string> {
    const words = ["RUN", ...flags({ network })];
    for (const [index, mount] of mounts.entries()) words.push(await this.mount(mount, [...path, "mounts", index]));
    return [...words, typeof command === "string" ? runText(scriptOf(command, this.shell)) : jsonList(command)].join(
      " ",
    );
  }

  private async source(body: Of<"copy">, isLocal: boolean, path: Path): Promise<Word> {
    const { source, include, exclude } = body;
    if (!isLocal || this.isTrigger) {
      if (include ?? exclude) {
        throw InputError.at(path, "include and exclude work only on files from this machine. Remove them.");
      }
      return source;
    }
    if (typeof source !== "string") {
      throw InputError.at([...path, "source"], "must be known before the build. Use the program's own variables.");
    }
    const staged = await this.staging.copy(source, [...path, "source"], { include, exclude });
    if (/[\r\n]/.test(staged)) throw InputError.at([...path, "source"], "has a line break in its name. Rename it.");
    return staged;
  }

  private place(verb: string, source: Word, body: Omit<Of<"file">, "content">, more = {}): string {
    const { to, chown, chmod, link } = body;
    return [verb, ...flags({ ...more, chown, chmod, link }), wordList([source, to].map(quoteWord))].join(" ");
  }

  private async add(body: Of<"add">, path: Path): Promise<string> {
    const isLocal = typeof body.source === "string" && !REMOTE.test(body.source);
    const more = { checksum: body.checksum, "keep-git-dir": body.keepGitDir };
    return this.place("ADD", await this.source(body, isLocal, path), body, more);
  }

  private file(body: Of<"file">, path: Path): string {
    if (this.isTrigger || leaves(body.to).join().endsWith("/")) {
      throw InputError.at(path, "needs the name of a file in this image. Give one, and not in onBuild.");
    }
    const mode = parseInt(body.chmod ?? (body.content.startsWith("#!") ? "755" : "644"), 8);
    // Some versions of BuildKit give --chmod to the folders that they make too, so it is left for a mode that we cannot send.
    const isReadable = (mode & 0o400) !== 0;
    return this.place("COPY", this.staging.file(body.content, mode | 0o400), {
      ...body,
      chmod: isReadable ? undefined : body.chmod,
    });
  }

  private pairs(verb: string, values: Record<string, Word>, path: Path): string {
    if (Object.keys(values).length === 0) return `# no ${verb}`;
    const declarations: string[] = [];
    const written = Object.entries(values).map(([name, value]) => {
      if (typeof value !== "string" || !/[\r\n]/.test(value)) return `${quoteWord(name)}=${quoteWord(value)}`;
      if (this.isTrigger) {
        throw InputError.at([...path, name], "has a line break, which onBuild cannot hold. Remove it.");
      }
      const argument = `berth_text_${Object.keys(this.buildArgs).length + 1}`;
      this.buildArgs[argument] = value;
      declarations.push(`ARG ${argument}`);
      return `${quoteWord(name)}="$${argument}"`;
    });
    return [...declarations, `${verb} ${written.join(" ")}`].join("\n");
  }

  private command(command: string | readonly string[]): string {
    // Only Docker knows the shell of the base image.
    if (typeof command === "string" && isPlain(command)) return command;
    return jsonList(typeof command === "string" ? [...this.shell, scriptOf(command, this.shell)] : command);
  }

  private healthcheck(check: Of<"healthcheck">): string {
    if (check === "none") return "HEALTHCHECK NONE";
    const time = (seconds?: number): string | undefined => (seconds === undefined ? undefined : `${seconds}s`);
    const options = flags({
      interval: time(check.intervalSeconds),
      timeout: time(check.timeoutSeconds),
      "start-period": time(check.startPeriodSeconds),
      "start-interval": time(check.startIntervalSeconds),
      retries: check.retries,
    });
    return ["HEALTHCHECK", ...options, "CMD", this.command(check.command)].join(" ");
  }

  private async onBuild(trigger: Instruction, path: Path): Promise<string> {
    this.isTrigger = true;
    const step = await this.step(trigger, path).finally(() => (this.isTrigger = false));
    return step.startsWith("#") ? step : `ONBUILD ${step}`;
  }

  async step(instruction: Instruction, at: Path): Promise<string> {
    const { from, arg, run, copy, add, file, env, label, workdir, user, expose, volume, cmd, entrypoint } = instruction;
    const { shell, stopSignal, healthcheck, onBuild, maintainer } = instruction;
    const path = [...at, ...Object.keys(instruction)];
    if (from) return this.from(from, path);
    if (arg) return `ARG ${arg.name}${arg.default === undefined ? "" : `=${quoteWord(arg.default)}`}`;
    if (!this.stage) throw InputError.at(path, "comes before the first from. Only arg may.");
    if (run) return this.run(run, path);
    if (copy) {
      const origin = this.origin(copy.from, path);
      return this.place("COPY", await this.source(copy, origin === undefined, path), copy, { from: origin });
    }
    if (add) return this.add(add, path);
    if (file) return this.file(file, path);
    if (env) return this.pairs("ENV", env, path);
    if (label) return this.pairs("LABEL", label, path);
    if (workdir) return `WORKDIR ${quoteWord(workdir)}`;
    if (user) return `USER ${quoteWord(user)}`;
    if (expose) return `EXPOSE ${expose.map((port) => (typeof port === "object" ? quoteWord(port) : port)).join(" ")}`;
    if (volume) return `VOLUME ${wordList(volume.map(quoteWord))}`;
    if (cmd) return `CMD ${this.command(cmd)}`;
    if (entrypoint) return `ENTRYPOINT ${this.command(entrypoint)}`;
    if (healthcheck) return this.healthcheck(healthcheck);
    if (onBuild) return this.onBuild(onBuild, path);
    if (maintainer) return `MAINTAINER ${maintainer}`;
    if (!shell) return `STOPSIGNAL ${stopSignal}`;
    if (!this.isTrigger) this.stage.shell = shell;
    return `SHELL ${jsonList(shell)}`;
  }
}

export async function render(
  instructions: readonly Instruction[],
  staging: Staging,
  secretIds: readonly string[],
): Promise<Rendered> {
  if (!instructions.some(({ from }) => from)) throw InputError.at(["dockerfile"], "has no from. Start it with one.");
  const renderer = new Renderer(staging, secretIds);
  const steps: string[] = [];
  await gatherFaults(
    instructions.map(
      (instruction, index) => async () => steps.push(await renderer.step(instruction, ["dockerfile", index])),
    ),
  );
  renderer.endStage();
  return { steps, images: renderer.images, stages: [...renderer.stages.keys()], buildArgs: renderer.buildArgs };
}
