// Kubernetes has no unfinished upgrades of its own, so the annotation also holds the phase and the rollback.
import { digestOf, omit } from "../common/json";
import { MARK_KEY, parseMark, type Mark } from "../workload/mark";
import type { View } from "../workload/platform";
import type { Container, Deployment, Template } from "./api";
import type { Rewrite } from "./rewrites";
import { isObserved, revisionOf } from "./rollout";

type Variable = NonNullable<Container["env"]>[number] & { isOmitted?: true };

export interface Saved {
  /** Monitoring tools export annotations, so it lacks the values of secrets, and of variables that stay the same. */
  readonly template: Template;
  /** Of the whole template. */
  readonly digest: string;
  readonly mark?: Mark;
}

export interface KubernetesMark extends Mark {
  readonly unfinished?: View["unfinished"];
  readonly saved?: Saved;
  /** The revision that the controller gives the upgrade. A higher one is someone else's, or the rollback. */
  readonly revision?: number;
  /** A digest of the template that a rollback restored and that could not roll out, as it was unhealthy before. */
  readonly restored?: string;
  readonly rewritten?: readonly Rewrite[];
}

function mapVariables(template: Template, change: (variable: Variable, container: string) => Variable): Template {
  const inContainer = (container: Container): Container => ({
    ...container,
    env: container.env?.map((each) => change(each, container.name)),
  });
  const { containers, initContainers } = template.spec;
  return {
    ...template,
    spec: {
      ...template.spec,
      containers: containers.map(inContainer),
      initContainers: initContainers?.map(inContainer),
    },
  };
}

function valueIn({ spec }: Template, container: string, variable: string): string | undefined {
  const { env } = [...spec.containers, ...(spec.initContainers ?? [])].find(({ name }) => name === container) ?? {};
  return env?.find(({ name }) => name === variable)?.value;
}

export function save(template: Template, next: Template, isSecret: (text: string) => boolean): Omit<Saved, "mark"> {
  const withoutSecret = (variable: Variable, container: string): Variable => {
    const { name, value } = variable;
    const isOmitted =
      value !== undefined && (value === valueIn(next, container, name) || isSecret(value.replaceAll("$$", "$")));
    return isOmitted ? { name, isOmitted } : variable;
  };
  return { template: mapVariables(template, withoutSecret), digest: digestOf(template) };
}

/** The saved template, if one of `donors` has the values that it lacks. */
export function restore({ template, digest }: Saved, donors: readonly Template[]): Template | undefined {
  const filledFrom = (donor: Template): Template =>
    mapVariables(template, (variable, container) =>
      variable.isOmitted ? { name: variable.name, value: valueIn(donor, container, variable.name) } : variable,
    );
  return donors.map(filledFrom).find((filled) => digestOf(filled) === digest);
}

export function revisionAfter(live: Deployment, next: Template): number | undefined {
  return isObserved(live) ? revisionOf(live) + Number(digestOf(next) !== digestOf(live.spec.template)) : undefined;
}

function closed(mark: KubernetesMark): KubernetesMark {
  return {
    ...mark,
    unfinished: undefined,
    saved: undefined,
    restore: undefined,
    holder: undefined,
    revision: undefined,
  };
}

export function storedMarkOf({ metadata }: Deployment): KubernetesMark | undefined {
  return parseMark<KubernetesMark>(metadata.annotations?.[MARK_KEY], `Deployment ${metadata.name}`);
}

/** An upgrade that someone has built on counts as finished: rolling it back would undo their work too. */
export function markOf(deployment: Deployment): KubernetesMark | undefined {
  const mark = storedMarkOf(deployment);
  if (!mark?.saved || revisionOf(deployment) <= (mark.revision ?? Infinity)) return mark;
  return digestOf(deployment.spec.template) === mark.saved.digest ? mark : closed(mark);
}

export function withMark(deployment: Deployment, mark: KubernetesMark | undefined): Deployment {
  const annotations = {
    ...omit(deployment.metadata.annotations ?? {}, [MARK_KEY]),
    ...(mark && { [MARK_KEY]: JSON.stringify(mark) }),
  };
  return { ...deployment, metadata: { ...deployment.metadata, annotations } };
}

export function finished(deployment: Deployment): Deployment {
  const mark = storedMarkOf(deployment);
  return mark?.unfinished ? withMark(deployment, closed(mark)) : deployment;
}
