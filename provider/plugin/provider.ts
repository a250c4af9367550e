import { randomUUID } from "node:crypto";
import { describeFault, InputError, PartialFailure } from "../common/errors";
import { asProperties, type Properties } from "../common/json";
import { Secrets } from "../common/secrets";
import { deadlineAfter } from "../common/step";
import { functionOf, partsOf, resourceOf } from "../resources";
import type { Operation, Stored } from "../resources/resource";
import type { RunContext } from "../resources/run-context";
import type { Engine } from "./engine";
import { messages, Struct, type JavaScriptValue } from "./sdk";
import { decode, encode, exposes } from "./values";
import { toDiffResponse } from "./wire-diff";
import { InitFailed } from "./wire-error";

function fromWire(struct: Struct | undefined, secrets: Secrets): Properties {
  return asProperties(decode(struct?.toJavaScript(), secrets));
}

function toWire(properties: Properties, secrets: Secrets): Struct {
  return Struct.fromJavaScript(encode(properties, secrets) as Record<string, JavaScriptValue>);
}

/** Answers Pulumi's resource calls by turning them into calls on a `Resource`. */
export class Provider {
  constructor(
    private readonly run: RunContext,
    private readonly engine: Engine,
  ) {}

  /** `timeoutSeconds` is from Pulumi's `customTimeouts`, where 0 means none. */
  private operationOn(urn: string, timeoutSeconds = 0): Operation {
    for (const name of Object.values(partsOf(urn))) this.run.secrets.addName(name);
    return {
      urn,
      run:
        timeoutSeconds > 0
          ? this.run.until(deadlineAfter({ seconds: timeoutSeconds, setting: "customTimeouts" }))
          : this.run,
      secrets: new Secrets(this.run.secrets),
      report: this.engine.reporterFor(urn),
    };
  }

  async configure(request: messages.ConfigureRequest): Promise<messages.ConfigureResponse> {
    await this.run.configure(fromWire(request.getArgs(), this.run.secrets), this.engine.reporterFor(""));
    const response = new messages.ConfigureResponse();
    response.setAcceptsecrets(true);
    response.setSupportspreview(true);
    return response;
  }

  async invoke(request: messages.InvokeRequest): Promise<messages.InvokeResponse> {
    const { run, secrets, report } = this.operationOn("");
    const result = await (await functionOf(request.getTok()))(fromWire(request.getArgs(), secrets), run, report);
    return new messages.InvokeResponse().setReturn(toWire(result, secrets));
  }

  async check(request: messages.CheckRequest): Promise<messages.CheckResponse> {
    const operation = this.operationOn(request.getUrn());
    const { urn, secrets } = operation;
    const response = new messages.CheckResponse();
    const previous = fromWire(request.getOlds(), new Secrets(this.run.secrets));
    try {
      const inputs = await (await resourceOf(urn)).check(fromWire(request.getNews(), secrets), previous, operation);
      response.setInputs(toWire(inputs, secrets));
    } catch (error) {
      if (!(error instanceof InputError)) throw error;
      for (const fault of error.faults) {
        // The property goes into the reason: given apart, the engine would print its whole value too.
        response.addFailures(new messages.CheckFailure().setReason(secrets.redact(describeFault(fault))));
      }
    }
    return response;
  }

  async diff(request: messages.DiffRequest): Promise<messages.DiffResponse> {
    const operation = this.operationOn(request.getUrn());
    const { urn, secrets } = operation;
    const inputs = fromWire(request.getNews(), secrets);
    // A value that has just become a secret is no change, yet the state must be encrypted.
    const needsRewrite = exposes(request.getOlds()?.toJavaScript(), secrets);
    const state = fromWire(request.getOlds(), secrets);
    const oldInputs = fromWire(request.getOldInputs(), new Secrets(this.run.secrets));
    const difference = await (
      await resourceOf(urn)
    ).diff(inputs, state, request.getIgnorechangesList(), { ...operation, id: request.getId(), oldInputs });
    return toDiffResponse(difference, needsRewrite);
  }

  async create(request: messages.CreateRequest): Promise<messages.CreateResponse> {
    const id = request.getPreview() ? "" : randomUUID();
    const properties = await this.apply(request, id, request.getProperties(), undefined);
    return new messages.CreateResponse().setId(id).setProperties(properties);
  }

  async update(request: messages.UpdateRequest): Promise<messages.UpdateResponse> {
    const properties = await this.apply(request, request.getId(), request.getNews(), request.getOlds());
    return new messages.UpdateResponse().setProperties(properties);
  }

  private async apply(
    request: messages.CreateRequest | messages.UpdateRequest,
    id: string,
    news: Struct | undefined,
    olds: Struct | undefined,
  ): Promise<Struct> {
    const operation = this.operationOn(request.getUrn(), request.getTimeout());
    const { urn, secrets, report } = operation;
    const resource = await resourceOf(urn);
    const inputs = fromWire(news, secrets);
    const state = olds && fromWire(olds, new Secrets(this.run.secrets));
    if (request.getPreview()) {
      fromWire(olds, secrets);
      return toWire(await resource.preview(inputs, state, operation), secrets);
    }
    await this.run.guards.enforce(report);
    const oldInputs =
      "getOldInputs" in request ? fromWire(request.getOldInputs(), new Secrets(this.run.secrets)) : undefined;
    try {
      return toWire(await resource.apply({ id, inputs, state, oldInputs }, operation), secrets);
    } catch (error) {
      if (!(error instanceof PartialFailure)) throw error;
      // What is left may be the old state, with the old secrets in it.
      fromWire(olds, secrets);
      throw new InitFailed(error.message, { id, inputs: news, properties: toWire(error.state, secrets) });
    }
  }

  async read(request: messages.ReadRequest): Promise<messages.ReadResponse> {
    const operation = this.operationOn(request.getUrn());
    const { urn, secrets } = operation;
    const stored: Stored = {
      id: request.getId(),
      inputs: fromWire(request.getInputs(), secrets),
      state: fromWire(request.getProperties(), secrets),
    };
    if (Object.keys(stored.state).length === 0) {
      throw new Error(
        "Berth resources cannot be imported by id. To take over a running Compose project, set adopt: true; a service on Rancher or Kubernetes just needs naming.",
      );
    }
    const state = await (await resourceOf(urn)).read(stored, operation);
    const response = new messages.ReadResponse();
    return state
      ? response.setId(stored.id).setProperties(toWire(state, secrets)).setInputs(request.getInputs())
      : response;
  }

  async delete(request: messages.DeleteRequest): Promise<void> {
    const operation = this.operationOn(request.getUrn(), request.getTimeout());
    const { urn, secrets, report } = operation;
    const inputs = fromWire(request.getOldInputs(), secrets);
    const state = fromWire(request.getProperties(), secrets);
    await this.run.guards.enforce(report);
    // The timeout cancels as Ctrl-C does. To answer before the removal has ended would cut it in half, as Pulumi then kills the plugin.
    await (await resourceOf(urn)).remove({ id: request.getId(), inputs, state }, operation);
    if (operation.run.signal.aborted && !this.run.signal.aborted) {
      report.warn("The removal took longer than customTimeouts.delete. It had begun, so it was brought to its end.");
    }
  }
}
