// ComposeStack, SwarmStack, SystemdContainer and SystemdTarget: a model on a host, with a record there.
import { messageOf } from "../common/errors";
import { withEarlier } from "../common/history";
import { mapValues, pick, same, type Properties } from "../common/json";
import { currentOf, isOwnedBy, revisionsOf, type HostRecord, type Numbered } from "../common/record";
import { BOOKKEEPING, runStep, type Step } from "../common/step";
import { NO_TARGET, type Target } from "../common/target";
import { hasUnknown, UNKNOWN } from "../common/unknown";
import type { Observation } from "../docker/observation";
import type { WantedOnHost } from "../docker/wanted";
import { saysDiskIsFull } from "../host/remedies";
import { machineOf } from "../host/schema";
import { isSameKindAndName, type Footprint, type Kind, type Place, type Storage } from "../hosted/footprint";
import type { Lock, Lockable } from "../hosted/lock";
import { newClaimsOf } from "../hosted/ownership";
import type { RecordedSite, Remembered } from "../hosted/site";
import type { DataRemoval } from "../hosted/teardown";
import { DIAGNOSIS } from "../release/member";
import type { Deployable, LogRequest, PartStatus, Role } from "./deployable";
import { assertSomethingToRollBack, warnIfNothingHeld } from "./finish";
import {
  differenceOf,
  isMachineUnknown,
  isUnresolved,
  modelOf,
  SETTING_KEYS,
  stateOf,
  type Inputs,
  type Shape,
  type State,
} from "./hosted-state";
import { catchUp } from "./hosted-lag";
import { assertIgnorable } from "./ignorable";
import { withLock } from "./locking";
import { assertReadable, type Operation } from "./resource";

const UNKNOWN_OUTPUTS = { endpoints: UNKNOWN, phase: UNKNOWN, revision: UNKNOWN, finishedRevision: UNKNOWN };

export type ModelledSite = RecordedSite<HostRecord<Numbered & { readonly model: unknown }>>;

export interface HostedKind<Model, Site extends ModelledSite> extends Shape<Model>, Pick<Deployable, "check"> {
  readonly kind: Kind;
  lockOf(inputs: Inputs): Omit<Lockable, "host">;
  open(inputs: Inputs, operation: Operation, step: Step, lock?: Lock): Promise<Site>;
  /** For a site with no record: makes one in memory, and sets `isLost`, if what runs there is Berth's. */
  recollect(site: Site, remembered: Remembered<Model>, operation: Operation, step: Step): Promise<void>;
  /** Writes that record, where a release cannot start without it. */
  rebuild?(site: Site, operation: Operation, step: Step): Promise<void>;
  /** `current` is the revision that runs, which knows more of its image than a model does. */
  footprintOf(model: Model, place: Place, current?: Numbered): Footprint;
  /** Those that only the containers tell. */
  readonly anonymousVolumes?: {
    mayBeLeft(from: Model, to: Model): boolean;
    leftBy(site: Site, to: Model | undefined, step: Step): Promise<Storage[]>;
  };
  targetFor(site: Site, wanted: WantedOnHost<Model>, operation: Operation, role: Role): Target;
  observe(site: Site, step: Step): Promise<Observation<Model>>;
  /** For a refresh. Gives nothing when neither a record nor anything that runs is left. */
  reobserve(site: Site, step: Step): Promise<Observation<Model> | undefined>;
  partsOn(site: Site, step: Step): Promise<PartStatus[]>;
  logsOn(site: Site, request: LogRequest, step: Step): Promise<void>;
  /** Called only for a site that the resource owns, or that has no record. */
  destroy(site: Site, inputs: Inputs, removeData: DataRemoval | undefined, step: Step): Promise<void>;
  /** What a release from one model to the other does, unless that is nothing. */
  describePlan(
    from: Model | undefined,
    to: Model | undefined,
    state: Partial<State>,
    operation: Operation,
  ): { text: string; restarts: boolean } | undefined;
  /** By the names that `drift` has: what runs when there is no drift, and where. */
  describeParts(model: Model): { parts: Record<string, string>; place: string };
}

/** `current` is what the site has, if that is this very deployment. */
export function footprintsOn<Model, Site extends ModelledSite>(
  kind: HostedKind<Model, Site>,
  site: Site,
  model: Model,
): { wanted: Footprint; current?: Footprint } {
  const revision = site.isRecorded ? currentOf(site.record) : undefined;
  const wanted = kind.footprintOf(model, site.place, revision);
  const current = revision && kind.footprintOf(revision.model as Model, site.place, revision);
  return { wanted, current: current && isSameKindAndName(current, wanted) ? current : undefined };
}

/** What a preview says before it lists the containers. */
function prefaceOf(inputs: Inputs, state: State | undefined): string {
  if (!state) return inputs.adopt ? "adopts what runs, or else " : "";
  if (state.phase !== "held" || inputs.finish === "hold") return "";
  return `${inputs.finish === "rollback" ? "rolls back" : "finishes"} the held upgrade; `;
}

export function onHost<Model, Site extends ModelledSite>(kind: HostedKind<Model, Site>): Deployable {
  async function open(inputs: Inputs, operation: Operation, step: Step, lock?: Lock): Promise<Site> {
    const site = await kind.open(inputs, operation, step, lock);
    // Models and logs from the host may hold secrets that the program has since replaced.
    for (const secret of withEarlier(site.record, revisionsOf(site.record)).flatMap((revision) => revision.secrets)) {
      operation.secrets.add(secret);
    }
    return site;
  }

  /** For a resource that was deployed, and so knows its containers even where the host's record is gone. */
  async function reopen(
    inputs: Inputs,
    stored: Properties | undefined,
    operation: Operation,
    step: Step,
    lock?: Lock,
  ): Promise<Site> {
    const site = await open(inputs, operation, step, lock);
    const number = (stored as State | undefined)?.revision ?? 0;
    if (!site.isRecorded && stored && number > 0) {
      await kind.recollect(site, { model: modelOf(kind, stored), number }, operation, step);
    }
    return site;
  }

  /** Before anything changes: refuses what another deployment owns, and writes a lost record again. */
  async function claim(site: Site, id: string, inputs: Inputs, operation: Operation, step: Step): Promise<void> {
    const model = modelOf(kind, inputs);
    const { wanted, current } = footprintsOn(kind, site, model);
    const claims = newClaimsOf(wanted, current);
    if (claims.length === 0) return;
    const { assertUnclaimedOn } = await import("./hosted-ownership.js");
    await assertUnclaimedOn(site.host, { wanted, claims, machine: machineOf(inputs.host), id }, operation, step);
    if (inputs.adopt && !site.isRecorded && !site.isLost) await kind.recollect(site, { model }, operation, step);
    if (!site.isLost) return;
    step.report.warn(
      `${site.directory} on ${site.host.name} has lost its record. Berth writes its own files again, but cannot bring back data that was in that folder.`,
    );
    await kind.rebuild?.(site, operation, step);
  }

  async function aftermathOf(
    inputs: Inputs,
    state: State | undefined,
    operation: Operation,
    isSettled: boolean,
  ): Promise<Properties | undefined> {
    if (isSettled && !state) return undefined;
    const look = async (step: Step): Promise<Observation<Model>> =>
      kind.observe(await reopen(inputs, state, operation, step), step);
    const observed = await runStep(operation, DIAGNOSIS, look).catch(() => undefined);
    if (isSettled && state) {
      if (!observed) return state;
      const before = { revision: state.revision, phase: state.phase === "rolled-back" ? "finished" : state.phase };
      // Recovery may have moved it on, and the restored containers may have been given other free ports.
      const isAsBefore = same(before, pick({ ...observed }, ["revision", "phase"]));
      return isAsBefore
        ? { ...state, endpoints: observed.endpoints }
        : { ...stateOf(kind, inputs, observed), ...pick(state, SETTING_KEYS) };
    }
    if (observed) return stateOf(kind, inputs, observed);
    const blind = stateOf(kind, inputs, { phase: "interrupted", revision: 0, drift: {}, endpoints: [] });
    const drift = mapValues(
      kind.describeParts(modelOf(kind, inputs)).parts,
      () => "not known, as the host does not answer",
    );
    return { ...(state ?? blind), phase: blind.phase, drift };
  }

  function lockOf(properties: Properties, { run }: Operation): Lockable {
    const inputs = properties as Inputs;
    return { ...kind.lockOf(inputs), host: run.hosts.get(inputs.host) };
  }

  return {
    lockOf,

    async check(args, previous, operation) {
      const { run, urn } = operation;
      run.lags.set(urn, undefined);
      const note = (name: unknown): unknown =>
        run.checked.set(urn, {
          kind: kind.kind,
          name: String(name),
          // Pulumi checks a replacement once more, as if it were new.
          previous: previous[kind.nameKey] === undefined ? run.checked.get(urn)?.previous : previous,
          isNameUnknown: hasUnknown(args[kind.nameKey]),
        });
      note(previous[kind.nameKey]);
      const inputs = await kind.check(args, previous, operation);
      note(inputs[kind.nameKey]);
      return inputs;
    },

    async lookAhead(change, operation) {
      const { Outlook } = await import("./hosted-outlook.js");
      await new Outlook({ ...kind, open }, operation).run(change);
    },

    catchUp: (resource, operation) =>
      catchUp(
        { ...kind, open: (inputs, _, step) => reopen(inputs, resource.state, operation, step) },
        resource,
        operation,
      ),

    diff(inputs, state, ignored, { oldInputs }) {
      assertReadable(state);
      assertIgnorable(ignored, SETTING_KEYS, { inputs, oldInputs });
      return differenceOf(kind, inputs as Inputs, state as State);
    },

    preview(properties, stored, operation) {
      const { report, member } = operation;
      const [inputs, state] = [properties as Inputs, stored as State | undefined];
      assertSomethingToRollBack(inputs, state);
      if (isUnresolved(kind, inputs)) {
        report.info("The plan depends on values that are not known before `up`.");
        return { ...inputs, ...UNKNOWN_OUTPUTS, unitName: UNKNOWN };
      }
      if (member === undefined) warnIfNothingHeld(inputs, state, report);
      const running = state && state.revision > 0 ? modelOf(kind, state) : undefined;
      const rolledBack = state?.phase === "held" ? (state.previous as Model | undefined) : running;
      const wanted = inputs.finish === "rollback" ? rolledBack : modelOf(kind, inputs);
      const plan = kind.describePlan(running, wanted, { ...state, directory: inputs.directory }, operation);
      const mayMove = state !== undefined && isMachineUnknown(inputs.host);
      const text = prefaceOf(inputs, state) + (plan?.text ?? "restarts nothing");
      report.info(mayMove ? `is replaced if the host is another machine, or else ${text}` : text);
      const predicted = stateOf(kind, inputs, {
        phase: "finished",
        revision: 0,
        model: wanted,
        drift: {},
        endpoints: [],
      });
      const isQuiet = !mayMove && !plan?.restarts && state?.phase !== "interrupted";
      const finishesNothing =
        ["hold", "rollback"].includes(inputs.finish) || (isQuiet && state?.phase !== "held" && same(running, wanted));
      return {
        ...predicted,
        ...UNKNOWN_OUTPUTS,
        ...(isQuiet && { endpoints: state?.endpoints ?? [] }),
        ...(finishesNothing && { finishedRevision: state?.finishedRevision, returned: state?.returned }),
      };
    },

    async enlist({ id, inputs: properties, state }, operation, role) {
      const { run, report, urn } = operation;
      const inputs = properties as Inputs;
      assertSomethingToRollBack(inputs, state);
      const site = await runStep({ report, signal: run.signal }, BOOKKEEPING, async (step) => {
        if (role.isLeaving || role.isUnchecked) return open(inputs, operation, step, role.lock);
        const opened = await reopen(inputs, state, operation, step, role.lock);
        if (inputs.finish !== "rollback" || opened.isLost) await claim(opened, id, inputs, operation, step);
        return opened;
      });
      // A member that another has taken over has nothing left to recover or roll back.
      if (role.isLeaving && state && !(site.isRecorded && isOwnedBy(site.record, { urn, id }))) {
        const unchanged = (): Promise<Properties> => Promise.resolve(state);
        return { target: NO_TARGET, observe: unchanged, aftermath: unchanged };
      }
      const wanted = {
        model:
          (site.record.earlier?.find(({ number }) => number === role.returnsTo)?.model as Model | undefined) ??
          modelOf(kind, inputs),
        returnsTo: role.returnsTo,
        origin: await run.origin(),
        keepRevisions: run.config.keepRevisions,
        suppliers: run.imageSuppliers,
        secrets: operation.secrets,
        claimant: { urn, id, removesData: inputs.removeDataOnDestroy },
        adopt: inputs.adopt,
        watchSeconds: inputs.watchSeconds,
      };
      return {
        target: kind.targetFor(site, wanted, operation, role),
        host: site.host.unlocked,
        observe: async (step) => stateOf(kind, inputs, await kind.observe(site, step)),
        aftermath: (isSettled) => aftermathOf(inputs, state as State | undefined, operation, isSettled),
      };
    },

    read({ id, inputs: properties, state }, operation) {
      assertReadable(state);
      const { report, run, urn } = operation;
      const inputs = properties as Inputs;
      return runStep({ report, signal: run.signal }, BOOKKEEPING, async (step) => {
        const site = await reopen(inputs, state, operation, step);
        const observed = await kind.reobserve(site, step);
        if (site.record.owner !== urn && !isOwnedBy(site.record, { urn, id })) return undefined;
        if (!observed && (state as State).revision > 0) return undefined;
        for (const [name, problem] of Object.entries(observed?.drift ?? {})) report.warn(`${name}: ${problem}`);
        return stateOf(kind, inputs, observed ?? { phase: "finished", revision: 0, drift: {}, endpoints: [] });
      });
    },

    async remove({ id, inputs: properties, state }, operation) {
      assertReadable(state);
      const { report, urn } = operation;
      const inputs = properties as Inputs;
      const limit = { seconds: Math.max(inputs.timeoutSeconds, BOOKKEEPING.seconds), setting: "timeoutSeconds" };
      let hasBegun = false;
      const remove = ({ lock }: { lock?: Lock }): Promise<void> =>
        runStep({ report }, limit, async (step) => {
          hasBegun = true;
          const site = await reopen(inputs, state, operation, step, lock);
          const own = footprintsOn(kind, site, modelOf(kind, inputs)).wanted;
          const removeData: DataRemoval = async (host) =>
            (await import("./hosted-ownership.js")).sieveFor(host, own, site.record.owner, step);
          if (isOwnedBy(site.record, { urn, id })) {
            return kind.destroy(site, inputs, inputs.removeDataOnDestroy ? removeData : undefined, step);
          }
          report.info(`${String(inputs[kind.nameKey])} stays: ${site.record.owner} has taken it over.`);
        });
      await withLock(lockOf(inputs, operation), operation, remove).catch((error: unknown) => {
        // No one has the lock, and there is no room for one. A removal may be what makes room.
        if (hasBegun || !saysDiskIsFull(messageOf(error))) throw error;
        return remove({});
      });
    },

    async recall({ inputs, state }, operation, step) {
      const site = await reopen(inputs as Inputs, state, operation, step);
      const [{ phase, drift }, parts] = await Promise.all([kind.observe(site, step), kind.partsOn(site, step)]);
      return {
        place: site.host.name,
        phase: site.isRecorded || site.isLost ? phase : "not deployed",
        drift,
        parts,
        record: site.record,
        traces: site.traces,
      };
    },

    logs: async ({ inputs }, request, operation, step) =>
      kind.logsOn(await open(inputs as Inputs, operation, step), request, step),

    placeOf: (properties) => [
      hasUnknown(properties.host) ? UNKNOWN : machineOf(properties.host as Inputs["host"]),
      properties[kind.nameKey],
    ],

    isEmpty: ({ revision, phase }) => revision === 0 && phase !== "interrupted",

    describe(stored) {
      const { drift, host, revision } = stored as State;
      const { parts, place } = kind.describeParts(modelOf(kind, stored));
      const atRest = revision > 0 ? mapValues(parts, (part) => `${part}, at revision ${revision}`) : {};
      return Object.entries({ ...atRest, ...drift }).map(
        ([name, what]) => `${name}${place} on ${host?.ssh ?? "this machine"}: ${what}`,
      );
    },
  };
}
