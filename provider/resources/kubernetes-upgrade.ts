import { InputError } from "../common/errors";
import { strictObject } from "../common/validate";
import { KUBERNETES_VARIABLES, kubernetesConfigSchema } from "../kubernetes/config";
import { connectDirectly, connectThroughRancher, parseRancherUrl } from "../kubernetes/connect";
import { Namespace } from "../kubernetes/namespace";
import { kubernetesShape } from "../kubernetes/schema";
import { RANCHER_VARIABLES, rancherConfigSchema } from "../rancher/config";
import { releaseShape } from "../release/schema";
import { serverConfig } from "./server-config";
import { workloadsOn } from "./workloads";

export const kubernetesUpgradeSchema = strictObject({ ...kubernetesShape, ...releaseShape });

export const kubernetesUpgrade = workloadsOn({
  schema: kubernetesUpgradeSchema,
  listKey: "deployments",

  async locate({ cluster: asked, namespace = "default" }: { cluster?: string; namespace?: string }, { run }, step) {
    const direct = serverConfig(kubernetesConfigSchema, run.config.kubernetes, KUBERNETES_VARIABLES, run.secrets);
    // A CI system may set the variable for its own ends, so a cluster in the config comes before it.
    const isDirect =
      asked === undefined && (run.config.kubernetes?.url !== undefined || run.config.rancher?.cluster === undefined);
    if (isDirect && direct.url !== undefined) {
      const url = direct.url.replace(/\/+$/, "");
      return {
        url,
        place: { namespace },
        group: new Namespace(connectDirectly(direct, url, run.projectDirectory), namespace),
      };
    }
    const config = serverConfig(rancherConfigSchema, run.config.rancher, RANCHER_VARIABLES, run.secrets);
    if (config.url === undefined) {
      const plain = asked === undefined ? " Without Rancher, set berth:kubernetes.url or KUBE_URL." : "";
      throw new Error(`berth:rancher.url: is missing. Set it, or RANCHER_URL.${plain}`);
    }
    const { root, cluster: inUrl } = parseRancherUrl(config.url);
    const cluster = asked ?? config.cluster ?? inUrl;
    if (cluster === undefined) {
      throw InputError.at(["cluster"], "is missing. Name Rancher's cluster here, or in berth:rancher.cluster.");
    }
    const { api, id } = await connectThroughRancher(config, root, cluster, run.projectDirectory, step);
    return { url: root, place: { cluster: id, namespace }, group: new Namespace(api, namespace) };
  },
});
