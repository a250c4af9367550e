// A registry, as the Docker on one host reaches it.
import { PassThrough } from "node:stream";
import { messageOf } from "../common/errors";
import { asProperties, parseJson } from "../common/json";
import { during, type Step } from "../common/step";
import type { Host } from "../host/host";
import { sh } from "../host/script";
import { useLogins, type Login } from "./logins";

const DENIED = /unauthorized|denied|forbidden|authentication required|no basic auth credentials/i;

/** Some registries also answer so for a repository that does not exist yet. */
export class AccessDenied extends Error {}

export class Registry {
  constructor(
    readonly name: string,
    private readonly host: Host,
    readonly login: Login | undefined,
  ) {}

  private failure(message: string, cause?: unknown): Error {
    if (!DENIED.test(message) || /permission denied/i.test(message)) return new Error(message, { cause });
    return new AccessDenied(`${message}\nRun \`docker login ${this.name}\`, or check credentials["${this.name}"].`, {
      cause,
    });
  }

  /**
   * Gives nothing only when the registry itself says that it has no such image. This asks the daemon, which knows its
   * private CAs, proxies and insecure registries. No command of Docker's client does so without pulling.
   */
  async digestOf(reference: string, step: Step): Promise<string | undefined> {
    const auth = Buffer.from(JSON.stringify(this.login ?? {}))
      .toString("base64")
      .replaceAll("+", "-")
      .replaceAll("/", "_");
    // It stays open: the daemon would take its end for a cancel.
    const input = new PassThrough();
    input.write(`GET /distribution/${reference}/json HTTP/1.0\r\nX-Registry-Auth: ${auth}\r\n\r\n`);
    const answer = await this.host.run(`look up ${reference}`, sh`docker system dial-stdio`, {
      signal: step.signal,
      input,
    });
    const { Descriptor: descriptor, message } = asProperties(parseJson(answer.replace(/^.*?\r\n\r\n/s, "")));
    const { digest } = asProperties(descriptor);
    if (typeof digest === "string") return digest;
    const said = typeof message === "string" ? message : answer;
    if (
      /^(manifest unknown|name unknown|not found: )|^unknown: (artifact|repository) \S+ not found|^\S+: not found$/i.test(
        said,
      )
    ) {
      return undefined;
    }
    throw this.failure(
      `Cannot look up ${reference} from ${this.host.name}: ${said.replace(/\s+/g, " ").slice(0, 300)}`,
    );
  }

  private async docker(verb: "push" | "pull", options: string[], reference: string, step: Step): Promise<string> {
    const logins = await useLogins(this.host, this.login ? { [this.name]: this.login } : {}, step);
    const script = sh`${logins}\ndocker ${verb} ${options} -- ${reference}`;
    return during(step.report, `${verb}ing ${reference}`, () =>
      this.host.run(`${verb} ${reference}`, script, step).catch((error: unknown) => {
        throw this.failure(messageOf(error), error);
      }),
    );
  }

  /** Gives the digest. */
  async push(reference: string, step: Step): Promise<string> {
    const [, digest] = /digest: (sha256:[0-9a-f]{64})/.exec(await this.docker("push", [], reference, step)) ?? [];
    const found = digest ?? (await this.digestOf(reference, step));
    if (found === undefined) throw new Error(`${this.name} lacks ${reference} just after the push. Run again.`);
    return found;
  }

  async pull(reference: string, platform: string | undefined, step: Step): Promise<void> {
    await this.docker("pull", ["--quiet", ...(platform ? [`--platform=${platform}`] : [])], reference, step);
  }
}
