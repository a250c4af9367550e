// What a preview learns from the host: whether another deployment is in the way, and which data would be left behind.
import { messageOf } from "../common/errors";
import { omit, same, type Properties } from "../common/json";
import { assertOwner, currentOf, inSameStack } from "../common/record";
import { lines, section } from "../common/text";
import { hasUnknown, UNKNOWN } from "../common/unknown";
import { machineNameOf, machineOf, withoutCredentials } from "../host/schema";
import { sequence, sh } from "../host/script";
import { copyCommand, dataOf, describeData, leftBehind, mountAdvice } from "../hosted/abandoned";
import { nameKeyOf, subjectOf, type Footprint, type Storage } from "../hosted/footprint";
import { isSameDeployment, newClaimsOf } from "../hosted/ownership";
import { partsOf } from ".";
import type { Deployable } from "./deployable";
import { footprintsOn, type HostedKind, type ModelledSite } from "./hosted";
import { glance } from "./hosted-lag";
import { neighbourhoodOf, type Neighbourhood, type Resident } from "./hosted-neighbours";
import { assertUnclaimed } from "./hosted-ownership";
import { renameAdvice, twinsAmong, unnamedAmong } from "./hosted-renames";
import { isMachineUnknown, isUnresolved, modelOf, mustGoFirst, type Inputs } from "./hosted-state";
import type { Operation } from "./resource";

type Change = Parameters<NonNullable<Deployable["lookAhead"]>>[0];

/** Stands for the default folder of a host that is not asked. */
const SOME_FOLDER = "/<its folder>";
const SWITCH_OFF = "To have it stay on the host, first deploy the old one with removeDataOnDestroy: false.";

function nameOf({ host }: Inputs): string {
  return machineNameOf(host) || "this machine";
}

function listed(heading: string, rows: readonly string[]): string {
  return section(heading, rows.join("\n")).trimStart().replaceAll(UNKNOWN, "(known at up)");
}

function sharesMounts(a: Footprint, b: Footprint): boolean {
  return dataOf(a.storage).some(({ target }) => dataOf(b.storage).some((each) => each.target === target));
}

/** The rows for the data of a deployment that is removed, where `isDeleting` says whether its data goes with it. */
function fatesOf(data: readonly Storage[], isDeleting: boolean | undefined): string[] {
  const own = isDeleting
    ? "DELETED, as removeDataOnDestroy is set"
    : "left behind, or deleted if it has removeDataOnDestroy";
  return data.map((each) => `${describeData(each)}: ${each.isOwn && isDeleting !== false ? own : "left behind"}`);
}

export class Outlook<Model, Site extends ModelledSite> {
  constructor(
    private readonly kind: HostedKind<Model, Site>,
    private readonly operation: Operation,
  ) {}

  async run({ inputs, state, added = [] }: Change): Promise<void> {
    const { kind, operation } = this;
    if (!inputs) return this.ofDroppedMember(state as Inputs, added as Inputs[]);
    const next = inputs as Inputs;
    if (next.finish === "rollback") return;
    const { previous, isNameUnknown } = operation.run.checked.get(operation.urn) ?? {};
    // A replacement is created with no state, and a state has no credentials. A member's release tells of its own.
    const stored = state ?? (operation.member === undefined ? previous : undefined);
    const old = stored && ({ ...stored, host: previous?.host ?? stored.host } as Inputs);
    const isHostUnknown = isMachineUnknown(next.host);
    if (isHostUnknown || isNameUnknown) return old && this.ofUnknown(old, isHostUnknown ? "host" : kind.nameKey);
    if (isUnresolved(kind, inputs)) return;
    const isInPlace = old && machineOf(old.host) === machineOf(next.host) && old[kind.nameKey] === next[kind.nameKey];
    await (isInPlace && state ? this.ofUpdate(old, next) : this.ofCreation(old, next));
  }

  /** As far as it can be told without the host. */
  private guess(inputs: Inputs): Footprint {
    const place = { directory: inputs.directory?.replace(/\/+$/, "") ?? SOME_FOLDER, home: "~" };
    return this.kind.footprintOf(modelOf(this.kind, inputs), place);
  }

  /** A preview may run where the host cannot be reached, or before there is one. */
  private async ask<T>(inputs: Inputs, work: Parameters<typeof glance<T>>[1]): Promise<T | Error> {
    if (hasUnknown([inputs.host, inputs.directory])) return new Error("it is not known before `up`");
    return glance(this.operation, work).catch((error: unknown) => new Error(messageOf(error)));
  }

  /** Refuses what `up` would. Gives nothing where the host cannot be asked. */
  private async claim(
    next: Inputs,
    old: Inputs | undefined,
  ): Promise<{ site: Site; wanted: Footprint; around?: Neighbourhood } | Error> {
    const { kind, operation } = this;
    const found = await this.ask(next, async (step) => {
      const site = await kind.open(next, operation, step);
      const { wanted, current } = footprintsOn(kind, site, modelOf(kind, next));
      const claims = newClaimsOf(wanted, current).filter(({ value }) => !hasUnknown(value));
      return {
        site,
        wanted,
        claims,
        around: claims.length > 0 ? await neighbourhoodOf(site.host, wanted, step) : undefined,
      };
    });
    if (found instanceof Error || !found.around) return found;
    const replaced = old && operation.member === undefined ? this.guess(old) : undefined;
    assertUnclaimed({ ...found, machine: machineOf(next.host), replaced }, found.around, operation);
    return found;
  }

  /** The deployment as its host has it, with those of the mounts that `select` picks which hold data. */
  private async inventory(
    old: Inputs,
    select: (from: Footprint) => Storage[],
    staying?: Model,
  ): Promise<{ from: Footprint; data: Storage[] }> {
    const { kind, operation } = this;
    const found = await this.ask(old, async (step) => {
      const site = await kind.open(old, operation, step);
      const revision = currentOf(site.record);
      const named = kind.footprintOf((revision?.model as Model) ?? modelOf(kind, old), site.place, revision);
      const anonymous = (await kind.anonymousVolumes?.leftBy(site, staying, step)) ?? [];
      const from = { ...named, storage: [...named.storage, ...anonymous] };
      const picked = select(from);
      const tests = picked.map(({ type, location }, index) => {
        // A swarm's volume may be on any node, and a folder that cannot be read is a container's own.
        const ofVolume = from.kind === "swarm" ? sh`:` : sh`docker volume inspect -- ${location}`;
        const ofPath = sh`if [ -d ${location} ]; then [ "$(ls -A ${location} || echo closed)" ]; else [ -f ${location} ]; fi`;
        return sh`if { ${type === "volume" ? ofVolume : ofPath}; } >/dev/null 2>&1; then echo ${index}; fi`;
      });
      const held = tests.length > 0 ? lines(await site.host.run("look for data", sequence(tests), step)) : [];
      return { from, data: picked.filter((_, index) => held.includes(String(index))) };
    });
    return found instanceof Error ? { from: this.guess(old), data: select(this.guess(old)) } : found;
  }

  private async ofUnknown(old: Inputs, key: string): Promise<void> {
    const { data } = await this.inventory(old, ({ storage }) => dataOf(storage));
    const value = key === "host" ? nameOf(old) : `"${String(old[key])}"`;
    const warning = `${key} is not known before \`up\`. Unless it stays ${value}, that replaces the deployment`;
    this.operation.report.warn(
      data.length === 0
        ? `${warning}.`
        : listed(`${warning}, and the new one starts without this data on ${nameOf(old)}:`, [
            ...fatesOf(data, old.removeDataOnDestroy),
            `To keep it, first run \`up\` with --target for what ${key} comes from, and preview again. If that removes a machine, copy the data off it before.`,
          ]),
    );
  }

  private async ofUpdate(old: Inputs, next: Inputs): Promise<void> {
    const { kind } = this;
    const [model, before, after] = [modelOf(kind, next), this.guess(old), this.guess(next)];
    const mayLeave =
      !same(before.storage, after.storage) || kind.anonymousVolumes?.mayBeLeft(modelOf(kind, old), model) === true;
    const isSameLogin = same(withoutCredentials(old.host), withoutCredentials(next.host));
    if (!mayLeave && isSameLogin && newClaimsOf(after, before).length === 0) return;
    const found = await this.claim(next, old);
    if (!mayLeave) return;
    const to = found instanceof Error ? after : found.wanted;
    const { from, data } =
      found instanceof Error
        ? { from: before, data: leftBehind(before, to) }
        : await this.inventory({ ...old, host: next.host }, (each) => leftBehind(each, to), model);
    if (data.length === 0) return;
    const rows = data.map((each) => `${describeData(each)}. To keep it, ${mountAdvice(each, from, to)}.`);
    const verb = hasUnknown(to.storage) ? "may" : "would";
    this.operation.report.warn(listed(`This change ${verb} leave data behind on ${nameOf(next)}:`, rows));
  }

  private async ofCreation(old: Inputs | undefined, next: Inputs): Promise<void> {
    const { urn, member, report } = this.operation;
    const found = await this.claim(next, old);
    if (found instanceof Error) {
      if (old) return this.ofRemoval(old, next, undefined);
      if (dataOf(this.guess(next).storage).length === 0) return;
      return report.warn(
        `The preview cannot tell whether ${nameOf(next)} has this data under an earlier name, as it cannot be asked: ${found.message}`,
      );
    }
    const { site, wanted, around } = found;
    // A member is known by an id, which a preview is not given.
    if (member === undefined || !inSameStack(site.record.owner, urn)) {
      const subject = `${nameKeyOf(wanted)}: ${subjectOf(wanted)} on ${site.host.name}`;
      assertOwner(site.record, { urn, id: "" }, next.adopt, subject);
    }
    if (old) return this.ofRemoval(old, next, found);
    if (around) await this.ofRename(next, wanted, around);
  }

  private async ofDroppedMember(old: Inputs, added: readonly Inputs[]): Promise<void> {
    const { kind, operation } = this;
    const known = added.filter((each) => !isUnresolved(kind, each) && !hasUnknown([each.host, each[kind.nameKey]]));
    const alike = known.filter(
      (each) => sharesMounts(this.guess(old), this.guess(each)) || this.sharesImage(old, each),
    );
    const next = alike.find(({ host }) => machineOf(host) === machineOf(old.host)) ?? alike[0];
    if (!next) return this.ofRemoval(old, undefined, undefined);
    const found = await this.ask(next, async (step) => {
      const site = await kind.open(next, operation, step);
      return { site, wanted: footprintsOn(kind, site, modelOf(kind, next)).wanted };
    });
    return this.ofRemoval(old, next, found instanceof Error ? undefined : found);
  }

  private sharesImage(a: Properties, b: Properties): boolean {
    const imagesOf = (each: Properties): string[] =>
      Object.values(this.kind.describeParts(modelOf(this.kind, each)).parts).map((image) =>
        image.replace(/(:[^/]*)?(@.*)?$/, ""),
      );
    return imagesOf(a).some((image) => imagesOf(b).includes(image));
  }

  /** `next` takes the place of `old`, under another name or on another host. */
  private async ofRemoval(
    old: Inputs,
    next: Inputs | undefined,
    found: { site: Site; wanted: Footprint } | undefined,
  ): Promise<void> {
    const { kind, operation } = this;
    const to = found?.wanted ?? (next && this.guess(next));
    const isMoving = next !== undefined && machineOf(old.host) !== machineOf(next.host);
    // Another name for the same machine.
    if (isMoving && found?.site.record.owner === operation.urn && currentOf(found.site.record)) return;
    // What the new one is to mount too has no owner yet when the old one goes.
    const deletesAll = old.removeDataOnDestroy && next !== undefined && mustGoFirst(kind, next, old);
    const { from, data } = await this.inventory(old, (each) =>
      dataOf([
        ...leftBehind(each, isMoving ? undefined : to),
        ...each.storage.filter(({ isOwn }) => isOwn && deletesAll),
      ]),
    );
    if (data.length === 0) return;
    const advice = [];
    if (next && to && isMoving) {
      const hosts = { from: old.host, to: next.host };
      const copies = data.flatMap((each) => copyCommand(each, from, to, hosts) ?? []);
      const usable = copies.filter((command) => !command.includes(SOME_FOLDER));
      advice.push(
        `To keep it, stay on ${nameOf(old)}, or stop the containers there and copy it to ${nameOf(next)} before \`up\`${usable.length > 0 ? ":" : "."}`,
        ...usable.map((command) => `  ${command}`),
      );
    } else if (next) {
      const folder = old.directory === next.directory ? "" : ` and directory to "${from.directory}"`;
      advice.push(`To keep it, set ${kind.nameKey} to "${from.name}"${folder}.`);
    }
    if (old.removeDataOnDestroy) advice.push(SWITCH_OFF);
    const consequence = next
      ? "is replaced, and the new one starts without this data"
      : "is removed, and has this data";
    const rows = [...fatesOf(data, old.removeDataOnDestroy), ...advice];
    operation.report.warn(listed(`The ${subjectOf(from)} on ${nameOf(old)} ${consequence}:`, rows));
  }

  /** The data of a deployment that this resource may have been, if it is like this one. */
  private async dataUnder(other: Resident, next: Inputs, to: Footprint): Promise<Storage[]> {
    const revision = currentOf(other.record);
    const isAlike = sharesMounts(other, to);
    if (other.kind !== to.kind) return isAlike ? leftBehind(other, to) : [];
    const model = revision?.model as Properties;
    if (!isAlike && !this.sharesImage(model, next)) return [];
    const old = { ...omit(next, this.kind.modelKeys), ...model, directory: other.directory } as Inputs;
    // One image in common says little, but for the volumes that the image itself declares.
    const select = (from: Footprint): Storage[] =>
      leftBehind(from, to).filter(({ source }) => isAlike || source === undefined);
    return (await this.inventory(old, select)).data;
  }

  private async ofRename(next: Inputs, wanted: Footprint, { residents, real }: Neighbourhood): Promise<void> {
    const { operation } = this;
    const others = residents.filter((other) => !isSameDeployment(wanted, other, real));
    for (const other of unnamedAmong(others, operation)) {
      const data = await this.dataUnder(other, next, wanted);
      // The program may have come to it meanwhile.
      if (data.length === 0 || unnamedAmong([other], operation).length === 0) continue;
      for (const secret of currentOf(other.record)?.secrets ?? []) operation.secrets.add(secret);
      const isDeleting = other.record?.removesData;
      const advice =
        other.kind === wanted.kind
          ? [`To keep it, ${renameAdvice(other, operation)}.`]
          : data.map((each) => `To keep ${each.location}, ${mountAdvice(each, other, wanted)}.`);
      const heading = `If this resource takes the place of ${partsOf(other.owner ?? "").name}, it starts without the data of the ${subjectOf(other)} on ${nameOf(next)}:`;
      operation.report.warn(
        listed(heading, [...fatesOf(data, isDeleting), ...advice, ...(isDeleting ? [SWITCH_OFF] : [])]),
      );
    }
    const stacks = twinsAmong(others, wanted, operation)
      .filter((other) => sharesMounts(other, wanted))
      .map(({ owner = "" }) => partsOf(owner).stack);
    if (stacks.length === 0) return;
    operation.report.info(
      `starts without the data that the stack ${stacks.join(" or ")} has on ${nameOf(next)} (to give a stack another name, use \`pulumi stack rename\`)`,
    );
  }
}
