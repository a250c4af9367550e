// A unit whose folder has been deleted on the host. Its first line names the folder, and Pulumi's state has its model.
import type { Step } from "../common/step";
import { sh } from "../host/script";
import { pathOf, readUnit } from "../systemd/status";
import { headerFor } from "../systemd/unit-file";
import { containerOf } from "./observe";
import type { Revision } from "./record";
import type { Site } from "./site";
import { renderUnit } from "./unit";

/** Fills in the record, in memory. The next release writes it, and starts the unit anew. */
export async function recollect(site: Site, revision: Revision, step: Step): Promise<void> {
  const { host, directory, record } = site;
  const { plan } = renderUnit(revision.model, directory, revision.secrets);
  const { texts } = await readUnit(host, plan.name, [], step);
  if (!texts[pathOf(plan.name)]?.startsWith(`${headerFor(directory)}\n`)) return;
  record.installed = [plan];
  site.isLost = true;
  const id = (await containerOf(site, revision.model, step))?.Image;
  // Without a container, nothing tells which image to go back to.
  if (id === undefined) return;
  const script = sh`docker image inspect --format '{{json .Config}}' ${id}`;
  const config = JSON.parse(await host.run("inspect the running image", script, step)) as { Volumes?: object } | null;
  record.finished = { ...revision, image: { id, volumes: Object.keys(config?.Volumes ?? {}).sort() } };
}
