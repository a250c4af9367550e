// Components need the whole SDK, which is slow to load and keeps a program's state in globals. So a process of its own
// constructs them, and only for programs in other languages.
import { spawn } from "node:child_process";
import { join } from "node:path";
import { grpc, ResourceProviderClient, type messages } from "./sdk";

export class ComponentHost {
  private client?: Promise<ResourceProviderClient>;

  constructor(private readonly engineAddress: string) {}

  private start(): Promise<ResourceProviderClient> {
    return new Promise((resolve, reject) => {
      const entry = join(__dirname, "../../components/official/serve.js");
      // It ends when its standard input does, with this process.
      const child = spawn(process.execPath, [entry, this.engineAddress], { stdio: ["pipe", "pipe", "inherit"] });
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
    const client = await (this.client ??= this.start());
    return new Promise((resolve, reject) => {
      client.construct(request, (error, response) => (error ? reject(new Error(error.details)) : resolve(response)));
    });
  }
}
