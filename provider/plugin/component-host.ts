// Components need the whole SDK, which is slow to load and keeps a program's state in globals. So a process of its own
// constructs them, and only for programs in other languages.
import { spawn } from "node:child_process";
import { join } from "node:path";
import { linesTo } from "../common/lines";
import type { Secrets } from "../common/secrets";
import { grpc, ResourceProviderClient, type messages } from "./sdk";
import { decode } from "./values";

export class ComponentHost {
  private client?: Promise<ResourceProviderClient>;

  constructor(
    private readonly engineAddress: string,
    private readonly secrets: Secrets,
  ) {}

  private start(): Promise<ResourceProviderClient> {
    return new Promise((resolve, reject) => {
      const entry = join(__dirname, "../../components/official/serve.js");
      // It ends when its standard input does, with this process.
      const child = spawn(process.execPath, [entry, this.engineAddress]);
      child.stderr.pipe(linesTo(process.stderr, (line) => this.secrets.redact(line)));
      child
        .on("error", reject)
        .on("exit", (code) => reject(new Error(`Berth's components did not start (exit code ${code}).`)));
      child.stdout.once("data", (port: Buffer) => {
        resolve(
          new ResourceProviderClient(`127.0.0.1:${parseInt(port.toString())}`, grpc.credentials.createInsecure(), {
            "grpc.enable_http_proxy": 0,
          }),
        );
      });
    });
  }

  async construct(request: messages.ConstructRequest): Promise<messages.ConstructResponse> {
    decode(request.getInputs()?.toJavaScript(), this.secrets);
    for (const key of request.getConfigsecretkeysList()) this.secrets.add(request.getConfigMap().get(key) ?? "");
    const client = await (this.client ??= this.start());
    return new Promise((resolve, reject) => {
      client.construct(request, (error, response) => (error ? reject(new Error(error.details)) : resolve(response)));
    });
  }
}
