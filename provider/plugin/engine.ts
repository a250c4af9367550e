import type { Secrets } from "../common/secrets";
import type { Reporter } from "../common/step";
import { EngineClient, grpc, LogRequest, LogSeverity } from "./sdk";

const LOG_MILLISECONDS = 5000;

/** Sends messages to the Pulumi engine in order, with secrets removed. */
export class Engine {
  private readonly client: EngineClient;
  private sent = Promise.resolve();

  constructor(
    address: string,
    private readonly secrets: Secrets,
  ) {
    this.client = new EngineClient(address, grpc.credentials.createInsecure(), { "grpc.enable_http_proxy": 0 });
  }

  reporterFor(urn: string): Reporter {
    return {
      status: (message) => this.log(urn, LogSeverity.INFO, message, true),
      info: (message) => this.log(urn, LogSeverity.INFO, message, false),
      warn: (message) => this.log(urn, LogSeverity.WARNING, message, false),
    };
  }

  /** Resolves once all messages so far have arrived. */
  flush(): Promise<void> {
    return this.sent;
  }

  private log(urn: string, severity: LogSeverity, message: string, ephemeral: boolean): void {
    const request = new LogRequest();
    request.setUrn(urn);
    request.setSeverity(severity);
    request.setMessage(this.secrets.redact(message));
    request.setEphemeral(ephemeral);
    const send = (done: () => void): void => {
      // Errors are dropped: a rollback must go on when the engine has died.
      this.client.log(request, new grpc.Metadata(), { deadline: Date.now() + LOG_MILLISECONDS }, () => done());
    };
    this.sent = this.sent.then(() => new Promise(send));
  }
}
