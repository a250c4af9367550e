// The plugin process: serves gRPC until the engine is done, and never exits in the middle of an operation.
import { redactProcess } from "../common/crash";
import { messageOf } from "../common/errors";
import { manifest } from "../common/manifest";
import { findProjectDirectory } from "../common/project";
import { RunContext } from "../resources/run-context";
import { ComponentHost } from "./component-host";
import { Engine } from "./engine";
import { Provider } from "./provider";
import { Empty, grpc, messages, PluginInfo, ResourceProviderService, type UnaryHandler } from "./sdk";
import { toStatus } from "./wire-error";

const LARGEST_MESSAGE_BYTES = 400 << 20;

async function getSchema(): Promise<messages.GetSchemaResponse> {
  const { pulumiSchema } = await import("../catalogue/pulumi-schema.js");
  return new messages.GetSchemaResponse().setSchema(
    JSON.stringify(pulumiSchema(manifest().description, manifest().version)),
  );
}

function serve(engineAddress: string): void {
  // It holds the stack's secrets in the clear, and every command that we start would inherit it.
  delete process.env.PULUMI_CONFIG;
  const run = new RunContext(findProjectDirectory(process.cwd()));
  redactProcess(run.secrets);
  const engine = new Engine(engineAddress, run.secrets);
  const provider = new Provider(run, engine);
  const components = new ComponentHost(engineAddress, run.secrets);
  const running = new Set<Promise<void>>();

  function handle<Request, Response>(
    answer: (request: Request) => Promise<Response> | Response,
  ): UnaryHandler<Request, Response> {
    return ({ request }, reply) => {
      const call: Promise<void> = Promise.resolve(request)
        .then(answer)
        .finally(() => engine.flush())
        .then(
          (response) => reply(null, response),
          (error: unknown) => reply(toStatus(error, run.secrets.redact(messageOf(error)))),
        )
        .finally(() => running.delete(call));
      running.add(call);
    };
  }

  const server = new grpc.Server({ "grpc.max_receive_message_length": LARGEST_MESSAGE_BYTES });
  server.addService(ResourceProviderService, {
    getPluginInfo: handle(() => new PluginInfo().setVersion(manifest().version)),
    getSchema: handle(getSchema),
    construct: handle(components.construct.bind(components)),
    checkConfig: handle((request: messages.CheckRequest) => new messages.CheckResponse().setInputs(request.getNews())),
    // An unknown answer makes the engine compare the config itself, and never replace a resource for it.
    diffConfig: handle(() => new messages.DiffResponse()),
    configure: handle(provider.configure.bind(provider)),
    invoke: handle(provider.invoke.bind(provider)),
    check: handle(provider.check.bind(provider)),
    diff: handle(provider.diff.bind(provider)),
    create: handle(provider.create.bind(provider)),
    read: handle(provider.read.bind(provider)),
    update: handle(provider.update.bind(provider)),
    delete: handle((request: messages.DeleteRequest) => provider.delete(request).then(() => new Empty())),
    cancel: handle(() => {
      run.cancel();
      return new Empty();
    }),
  });

  const shutDown = (): void => {
    run.cancel();
    void Promise.allSettled(running).then(() => process.exit(0));
  };
  process.on("SIGINT", shutDown).on("SIGTERM", shutDown);
  process.on("exit", () => run.hosts.close());
  // The plugin outlives a killed CLI, and learns of it by its closed standard input.
  process.stdin.on("end", shutDown).on("error", shutDown).resume();
  for (const stream of [process.stdout, process.stderr]) stream.on("error", () => undefined);

  server.bindAsync("127.0.0.1:0", grpc.ServerCredentials.createInsecure(), (error, port) => {
    if (error) throw error;
    process.stdout.write(`${port}\n`);
  });
}

const engineAddress = process.argv.slice(2).findLast((argument) => /^[^-].*:\d+$/.test(argument));
if (engineAddress === undefined) {
  process.stderr.write(
    "This is Berth's Pulumi plugin. Pulumi starts it: name it under plugins.providers in Pulumi.yaml.\n",
  );
  process.exitCode = 2;
} else {
  serve(engineAddress);
}
