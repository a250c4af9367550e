import { Any, grpc, messages, Status, type StatusObject, type Struct } from "./sdk";

/** An error that makes Pulumi store the resource as `properties` and update it again in the next run. */
export class InitFailed extends Error {
  constructor(
    message: string,
    readonly resource: { readonly id: string; readonly inputs: Struct | undefined; readonly properties: Struct },
  ) {
    super(message);
  }
}

export function toStatus(error: unknown, redacted: string): StatusObject {
  // gRPC throws at half a surrogate pair, which a cut can leave.
  const message = Buffer.from(redacted).toString();
  const code = grpc.status.UNKNOWN;
  if (!(error instanceof InitFailed)) return { code, details: message };
  const failed = new messages.ErrorResourceInitFailed();
  failed.setId(error.resource.id);
  failed.setInputs(error.resource.inputs);
  failed.setProperties(error.resource.properties);
  failed.setReasonsList([message]);
  const details = new Any();
  details.pack(failed.serializeBinary(), "pulumirpc.ErrorResourceInitFailed");
  const status = new Status();
  status.setCode(code);
  status.setMessage(message);
  status.addDetails(details);
  const metadata = new grpc.Metadata();
  metadata.add("grpc-status-details-bin", Buffer.from(status.serializeBinary()));
  return { code, details: message, metadata };
}
