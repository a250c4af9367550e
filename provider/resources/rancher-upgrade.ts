import { InputError } from "../common/errors";
import { strictObject } from "../common/validate";
import { connect, parseUrl } from "../rancher/api";
import { RANCHER_VARIABLES, rancherConfigSchema } from "../rancher/config";
import { locateStack } from "../rancher/locate";
import { rancherShape } from "../rancher/schema";
import { releaseShape } from "../release/schema";
import { partsOf } from ".";
import { serverConfig } from "./server-config";
import { workloadsOn } from "./workloads";

export const rancherUpgradeSchema = strictObject({ ...rancherShape, ...releaseShape });

export const rancherUpgrade = workloadsOn({
  schema: rancherUpgradeSchema,
  listKey: "services",
  unpublished: "any",

  async locate(asked: { environment?: string; stack?: string }, { run, urn }, step) {
    const config = serverConfig(rancherConfigSchema, run.config.rancher, RANCHER_VARIABLES, run.secrets);
    if (config.url === undefined) {
      throw new Error(
        "berth:rancher.url: is missing. Run `pulumi config set --path berth:rancher.url <URL>`, or set RANCHER_URL.",
      );
    }
    const stack = asked.stack ?? config.stack;
    if (stack === undefined) {
      throw InputError.at(["stack"], "is missing. Name Rancher's stack here, or in berth:rancher.stack.");
    }
    const { root, environment: inUrl } = parseUrl(config.url);
    const environment = asked.environment ?? run.config.rancher?.environment ?? inUrl ?? config.environment;
    const pulumi = partsOf(urn);
    const api = connect(config, root, run.projectDirectory);
    const found = await locateStack(api, { environment, stack }, `${pulumi.project}/${pulumi.stack}`, step);
    return { url: root, place: { environment: found.environmentId, stack }, group: found.group };
  },
});
