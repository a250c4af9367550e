const KEPT_LINES = 60;

/** Follows BuildKit's plain progress, in which the output of steps that run at once is mixed. */
export class BuildLog {
  /** The step that started last. Only its instruction: the rest may spell a secret in a way that nothing masks. */
  current?: string;
  private rest = "";
  private readonly steps = new Map<string, { title: string; output: string[] }>();
  private failed?: { id: string; cause: string };

  add(text: string): void {
    const lines = (this.rest + text).split("\n");
    this.rest = lines.pop() ?? "";
    for (const line of lines) {
      const [, id = "", said = ""] = /^#(\d+) (.*)/s.exec(line) ?? [];
      const [, title] = /^(\[[\w .-]*\d+\/\d+\] [A-Z]+)/.exec(said) ?? [];
      const [, printed] = /^\d+\.\d+ (.*)/s.exec(said) ?? [];
      const output = this.steps.get(id)?.output ?? [];
      if (title !== undefined) this.steps.set(id, { title: (this.current = title), output });
      else if (printed !== undefined && output.push(printed) > KEPT_LINES) output.shift();
      else if (/^ERROR: .*exit code/s.test(said)) this.failed ??= { id, cause: said.slice("ERROR: ".length) };
    }
  }

  /** The step whose command failed, with what it printed. */
  get failure(): string | undefined {
    const step = this.failed && this.steps.get(this.failed.id);
    return step && [`${step.title}: ${this.failed?.cause}`, ...step.output].join("\n");
  }
}
