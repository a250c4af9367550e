// Serves test programs to `pulumi --client`, as the Automation API does with inline programs. Loading the SDK
// is half of what a run costs, and this process does it once for a whole test file.
const { readFileSync } = require("node:fs");
const { createRequire } = require("node:module");
const { LanguageServer } = require("@pulumi/pulumi/automation/server");
const { LanguageRuntimeService } = require("@pulumi/pulumi/proto/language_grpc_pb");

const grpc = createRequire(require.resolve("@pulumi/pulumi/package.json"))("@grpc/grpc-js");

// Or a run whose engine gets the port of an earlier one would inherit that one's failed connection.
require("@pulumi/pulumi/runtime/settings").grpcClientOptions["grpc.use_local_subchannel_pool"] = 1;

process.on("message", (file) => {
  const program = async () => {
    const outputs = {};
    new Function("require", "exports", readFileSync(file, "utf8"))(createRequire(file), outputs);
    return outputs;
  };
  const server = new grpc.Server();
  server.addService(LanguageRuntimeService, new LanguageServer(program));
  server.bindAsync("127.0.0.1:0", grpc.ServerCredentials.createInsecure(), (_, port) => process.send(port));
});
process.on("disconnect", () => process.exit());
// A failed run leaves rejections behind. The CLI has reported the failure, and the next run must go on.
process.on("uncaughtException", () => undefined);
