// The only file that reaches into @pulumi/pulumi's generated stubs, which carry no stability promise.
import { createRequire } from "node:module";
import type * as Grpc from "@grpc/grpc-js";
import type * as AnyMessages from "google-protobuf/google/protobuf/any_pb";
import type * as EmptyMessages from "google-protobuf/google/protobuf/empty_pb";
import type * as StructMessages from "google-protobuf/google/protobuf/struct_pb";

export { EngineClient } from "@pulumi/pulumi/proto/engine_grpc_pb";
export { LogRequest, LogSeverity } from "@pulumi/pulumi/proto/engine_pb";
export { PluginInfo } from "@pulumi/pulumi/proto/plugin_pb";
export { ResourceProviderClient, ResourceProviderService } from "@pulumi/pulumi/proto/provider_grpc_pb";
export * as messages from "@pulumi/pulumi/proto/provider_pb";

// The stubs work only with the SDK's own copies of these two libraries, whichever versions those are.
const fromSdk = createRequire(require.resolve("@pulumi/pulumi/package.json"));
export const grpc = fromSdk("@grpc/grpc-js") as typeof Grpc;
export const { Any } = fromSdk("google-protobuf/google/protobuf/any_pb") as typeof AnyMessages;
export const { Empty } = fromSdk("google-protobuf/google/protobuf/empty_pb") as typeof EmptyMessages;
export const { Struct } = fromSdk("google-protobuf/google/protobuf/struct_pb") as typeof StructMessages;

interface StatusMessage {
  setCode(code: number): void;
  setMessage(message: string): void;
  addDetails(details: AnyMessages.Any): void;
  serializeBinary(): Uint8Array;
}
export const { Status } = fromSdk("./proto/status_pb") as { Status: new () => StatusMessage };

export type Struct = StructMessages.Struct;
export type JavaScriptValue = StructMessages.JavaScriptValue;
export type StatusObject = Partial<Grpc.StatusObject>;
export type UnaryHandler<Request, Response> = Grpc.handleUnaryCall<Request, Response>;
