import { asList } from "../common/json";
import { lines } from "../common/text";
import { execWord, plainValue } from "./escape";
import { unitsOf, type UnitSettings } from "./schema";

export const UNIT_FOLDER = "/etc/systemd/system";
const BOOT = "multi-user.target";
export const DOCKER = "docker.service";

/** A directive with no value is left out, and a list makes a line for each item. */
export type Section = Record<string, string | number | boolean | undefined | readonly (string | number | boolean)[]>;
export type Sections = Partial<Record<"Unit" | "Service" | "Install", Section>>;

/** A unit as it is to be on a host. */
export interface UnitPlan {
  readonly name: string;
  /** By path: its file, its drop-ins, and drop-ins that it gives to others. */
  readonly files: Record<string, string>;
  /** A template's file, which goes with the last of its instances. */
  readonly template?: { readonly path: string; readonly text: string };
  readonly isEnabled: boolean;
  readonly isMasked?: boolean;
}

export const HEADER_START = "# Written by Berth";

/** Says whose the file is. JSON keeps any folder's name on one line. */
export function headerFor(directory: string): string {
  return `${HEADER_START} for ${JSON.stringify(directory)}. \`pulumi up --refresh\` undoes changes.`;
}

export function execLine(words: readonly string[], ownLinesFrom = words.length): string {
  return words
    .map((word, index) => (index === 0 ? "" : index < ownLinesFrom ? " " : " \\\n  ") + execWord(word))
    .join("");
}

/** The layers' sections are written one after the other, so a later directive wins as it does in systemd. */
export function unitText(header: string, ...layers: (Sections | undefined)[]): string {
  const sections = (["Unit", "Service", "Install"] as const).flatMap((title) => {
    const entries = layers.flatMap((layer) => Object.entries(layer?.[title] ?? {}));
    const written = entries.flatMap(([key, value]) => asList(value).map((item) => `${key}=${String(item)}\n`));
    return written.length > 0 ? [`[${title}]\n${written.join("")}`] : [];
  });
  return `${header}\n${sections.join("\n")}`;
}

export const NEEDS_DOCKER: Sections = {
  Unit: { Requires: DOCKER, Wants: "network-online.target", After: [DOCKER, "network-online.target"] },
};

/** What starts at boot is also wanted by Docker, whose stop takes it down and whose start would not bring it back. */
export function sectionsOf(unit: UnitSettings, description: string): Sections {
  const [requires, wants, wantedBy] = [unitsOf(unit.requires), unitsOf(unit.wants), unitsOf(unit.wantedBy ?? [BOOT])];
  return {
    Unit: {
      Description: plainValue(unit.description ?? description),
      Requires: requires,
      Wants: wants,
      After: [...new Set([...requires, ...wants, ...unitsOf(unit.after)])],
      Before: unitsOf(unit.before),
      PartOf: unitsOf(unit.partOf),
    },
    Install: {
      WantedBy: [
        ...new Set([
          ...wantedBy,
          ...(wantedBy.some((target) => [BOOT, "default.target", "graphical.target"].includes(target)) ? [DOCKER] : []),
        ]),
      ],
    },
  };
}

/** The lines that only one of two plans has, under each file's path. */
export function changedLines(before: Record<string, string>, after: Record<string, string>): string[] {
  return Object.keys({ ...before, ...after }).flatMap((path) => {
    const [from = [], to = []] = [before, after].map((files) =>
      lines(files[path] ?? "").map((line) => line.replace(/ \\$/, "")),
    );
    const changed = [
      ...from.filter((line) => !to.includes(line)).map((line) => `  - ${line}`),
      ...to.filter((line) => !from.includes(line)).map((line) => `  + ${line}`),
    ];
    return changed.length > 0 ? [`${path}:`, ...changed] : [];
  });
}
