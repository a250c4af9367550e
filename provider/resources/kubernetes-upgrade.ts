import { InputError } from "../common/errors";
import { omit } from "../common/json";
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
  unpublished: "none",

  async locate({ cluster: asked, namespace = "default" }: { cluster?: string; namespace?: string }, { run }, step) {
    const { kubernetes, rancher } = run.config;
    // A CI system may set the variables for its own ends, so whatever the config says comes before them.
    const variables = kubernetes?.clientCertificate ? omit(KUBERNETES_VARIABLES, ["token"]) : KUBERNETES_VARIABLES;
    const direct = serverConfig(kubernetesConfigSchema, kubernetes, variables as Record<string, string>, run.secrets);
    const configured = rancher?.cluster ?? (rancher?.url && parseRancherUrl(rancher.url).cluster);
    if (
      asked === undefined &&
      direct.url !== undefined &&
      (kubernetes?.url !== undefined || configured === undefined)
    ) {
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
