import { once } from "node:events";
import * as http from "node:http";
import * as https from "node:https";
import type { AddressInfo, Socket } from "node:net";
import { Clock } from "./clock";
import { Faults, type Effect, type Fault } from "./faults";
import { readRequest, Refusal, sendReply } from "./http";
import type { AddressedRequest, LoggedRequest, Reply, Request } from "./http";
import { Images } from "./images";
import { copy } from "./json";

export interface SimulatorOptions {
  /** With `ca`, Kubernetes takes a client certificate signed by it in place of a token. */
  tls?: { key: string | Buffer; cert: string | Buffer; ca?: string | Buffer };
  /** The length of each step of an asynchronous transition. Default 20. */
  tickMilliseconds?: number;
  /** Caps a page, whatever limit is asked for. */
  largestPage?: number;
}

/** What both simulators share: the listener, the request log, faults, time and image behaviour. */
export abstract class Simulator {
  readonly requests: LoggedRequest[] = [];
  protected readonly clock: Clock;
  protected readonly images = new Images();
  private readonly faults = new Faults();
  private readonly sockets = new Set<Socket>();
  private readonly server: http.Server;
  private origin = "";

  protected constructor({ tls, tickMilliseconds = 20 }: SimulatorOptions) {
    this.clock = new Clock(tickMilliseconds);
    this.server = tls
      ? https.createServer({ ...tls, requestCert: tls.ca !== undefined, rejectUnauthorized: false })
      : http.createServer();
    // Closing an idle connection just as a slow client reuses it would be a fault that no test asked for.
    this.server.keepAliveTimeout = 0;
    this.server.on("connection", (socket: Socket) => {
      this.sockets.add(socket);
      socket.on("close", () => this.sockets.delete(socket));
    });
    this.server.on("request", (message: http.IncomingMessage, response: http.ServerResponse) => {
      this.receive(message, response).catch((error: unknown) => {
        sendReply(response, { status: 500, body: `The simulator failed: ${(error as Error).stack}` });
      });
    });
  }

  get url(): string {
    return this.origin;
  }

  /** The requests that asked for a change, whether or not they got it. */
  get writes(): LoggedRequest[] {
    return this.requests.filter(({ method, path }) => method !== "GET" && !/[?&]dryRun=All(&|$)/.test(path));
  }

  inject(fault: Fault): void {
    this.faults.add(fault);
  }

  clearFaults(): void {
    this.faults.clear();
  }

  sicken(image: string): void {
    this.images.override(image, "unhealthy");
    this.wakeAll();
  }

  heal(image: string): void {
    this.images.override(image, "healthy");
    this.wakeAll();
  }

  /** Resolves once no transition can advance. */
  settled(): Promise<void> {
    return this.clock.settled();
  }

  async close(): Promise<void> {
    this.clock.stop();
    const closed = new Promise((resolve) => this.server.close(resolve));
    for (const socket of this.sockets) socket.destroy();
    await closed;
  }

  protected abstract serve(request: Request, context: { addressed: AddressedRequest; effect?: Effect }): Reply;
  protected abstract refusal(status: number): Refusal;
  protected abstract addressedName(request: Request): string | undefined;
  /** Has every resource look at its containers again. */
  protected abstract wakeAll(): void;

  protected async listen(): Promise<this> {
    await once(this.server.listen(0, "127.0.0.1"), "listening");
    const scheme = this.server instanceof https.Server ? "https" : "http";
    this.origin = `${scheme}://127.0.0.1:${(this.server.address() as AddressInfo).port}`;
    return this;
  }

  private async receive(message: http.IncomingMessage, response: http.ServerResponse): Promise<void> {
    const request = await readRequest(message);
    const action = request.query.get("action");
    const entry: LoggedRequest = {
      method: request.method,
      path: request.path,
      ...(action === null ? {} : { action }),
      body: copy(request.body),
      contentType: request.headers["content-type"],
      status: 0,
    };
    this.requests.push(entry);

    const outcome = await this.outcome(request, { ...entry, name: this.addressedName(request) });
    if (outcome === "drop") {
      message.socket.destroy();
    } else if (outcome !== "hang") {
      entry.status = outcome.status;
      sendReply(response, outcome);
    }
  }

  private async outcome(request: Request, addressed: AddressedRequest): Promise<Reply | "drop" | "hang"> {
    const effect = this.faults.take(addressed);
    if (effect === "hang") return "hang";
    if (effect === "drop-request") return "drop";
    if (typeof effect === "object") {
      if ("html" in effect) {
        return { status: effect.status, body: effect.html, headers: { "content-type": "text/html" } };
      }
      if ("status" in effect) {
        const headers = effect.retryAfter === undefined ? undefined : { "retry-after": String(effect.retryAfter) };
        return { ...this.refusal(effect.status).reply, headers };
      }
      await effect.before();
    }
    const reply = replyOrRefusal(() => this.serve(request, { addressed, effect }));
    if (effect === "drop-response") return "drop";
    return effect === "conflict-after" ? this.refusal(409).reply : reply;
  }
}

function replyOrRefusal(serve: () => Reply): Reply {
  try {
    return serve();
  } catch (error) {
    if (error instanceof Refusal) return error.reply;
    throw error;
  }
}
