// Compose applies a secret's uid, gid and mode only to one that it copies. For one that is mounted, Berth does.
import { same } from "../common/json";
import { revisionsOf } from "../common/record";
import type { Reporter } from "../common/step";
import { asRoot } from "../docker/as-root";
import { PATH_FUNCTIONS } from "../docker/permissions";
import { sequence, sh, type Script } from "../host/script";
import { modeOf, type Grant, type Model } from "./model";
import { bytesOf, render } from "./render";
import type { Site } from "./site";

interface MountedSecret {
  readonly path: string;
  readonly grants: readonly Grant[];
  /** As `stat` prints them. All its services share the one file, so they must agree. */
  readonly stated?: { readonly owner: string; readonly mode: string };
}

function isStated({ uid, gid, mode }: Grant): boolean {
  return (uid ?? gid ?? mode) !== undefined;
}

function grantsIn({ services }: Model): Grant[] {
  return Object.values(services).flatMap(({ secrets = [] }) => secrets);
}

function mountedSecrets({ layout, record }: Site, model: Model): MountedSecret[] {
  return Object.entries(render(model, {}, layout, record.salt).secretFiles).map(([name, bytes]) => {
    const grants = grantsIn(model).filter(({ source }) => bytesOf(model.secrets[source] ?? {})?.equals(bytes));
    const [first, ...others] = grants.map((grant) => ({
      owner: `${grant.uid}:${grant.gid ?? 0}`,
      mode: (modeOf(grant) ?? 0o444).toString(8),
    }));
    const isAgreed = /^\d+:\d+$/.test(first?.owner ?? "") && others.every((other) => same(other, first));
    return { path: `${layout.path("secrets")}/${name}`, grants, stated: isAgreed ? first : undefined };
  });
}

export function warnOfSharedSecrets(site: Site, model: Model, report: Reporter): void {
  if (!grantsIn(model).some(isStated)) return;
  for (const { grants, stated } of mountedSecrets(site, model)) {
    const ignored = stated ? undefined : grants.find(isStated);
    if (!ignored) continue;
    report.warn(
      `secrets.${ignored.source}: every user in the container can read it, as it is mounted. Give it the same uid, gid and mode in each service.`,
    );
  }
}

/** `from` is a model that the record may not have yet. A file that another revision has made private is opened again. */
export function setSecretOwners(site: Site, model: Model, from?: Model): Script | undefined {
  const models = [model, ...revisionsOf(site.record).map((each) => each.model), ...(from ? [from] : [])];
  if (!models.flatMap(grantsIn).some(({ uid }) => uid !== undefined)) return undefined;
  const changes = mountedSecrets(site, model).map(({ path, stated }) => {
    const change = stated
      ? sh`${PATH_FUNCTIONS}\ngive ${stated.owner} ${path}; chmod ${stated.mode} ${path}`
      : sh`chmod 644 ${path}`;
    const isDone = stated ? sh`[ "$owner $mode" = ${`${stated.owner} ${stated.mode}`} ]` : sh`[ "$mode" = 644 ]`;
    return sh`look ${path}; [ ! -e ${path} ] || ${isDone} || ${asRoot(sh`${path}`, change)}`;
  });
  return changes.length > 0 ? sequence([PATH_FUNCTIONS, ...changes]) : undefined;
}
