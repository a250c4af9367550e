// What cannot carry any text refuses it, by the name of the property, before any host is asked.
import { Deployment } from "../support/deployment";

const HOSTILE = [
  "a b",
  "a'b",
  'a"b',
  "a$b",
  "$(id)",
  "a%b",
  "a\nb",
  "a;b",
  "-oProxyCommand=id",
  "größe",
  "a\\",
  "a`id`",
];
const web = { image: "busybox" };

test.each<[string, string, (text: string) => object]>([
  ["ComposeStack", "projectName", (projectName) => ({ projectName })],
  ["ComposeStack", "services", (name) => ({ services: { [name]: web } })],
  ["ComposeStack", "volumes", (name) => ({ volumes: { [name]: {} } })],
  ["ComposeStack", "env", (name) => ({ env: { [name]: "" } })],
  ["ComposeStack", "images.web", (image) => ({ images: { web: image } })],
  ["ComposeStack", "tags.web", (tag) => ({ tags: { web: tag } })],
  ["ComposeStack", "profiles[0]", (name) => ({ profiles: [name] })],
  ["ComposeStack", "boot.name", (name) => ({ boot: { name } })],
  ["ComposeStack", "host.ssh", (name) => ({ host: { ssh: `deploy@${name}` } })],
  ["ComposeStack", "host.ssh", (name) => ({ host: { ssh: `${name.replace(/\\$/, " ")}@web1` } })],
  ["ComposeStack", "verify[0].tcp", (name) => ({ verify: [{ tcp: `${name}:80` }] })],
  ["SystemdContainer", "name", (name) => ({ ...web, name })],
  ["SystemdContainer", "image", (image) => ({ image })],
  ["SystemdContainer", "network", (network) => ({ ...web, network })],
  ["SystemdContainer", "unit.name", (name) => ({ ...web, unit: { name } })],
  ["SystemdContainer", "needs[0]", (name) => ({ ...web, needs: [name] })],
  ["SystemdTarget", "name", (name) => ({ name, units: [] })],
  ["Image", "repository", (repository) => ({ repository, context: "." })],
  ["Image", "tags[0]", (tag) => ({ repository: "app", context: ".", tags: [tag] })],
  ["Release", "members", (name) => ({ members: { [name]: { compose: {} } } })],
  ["KubernetesUpgrade", "namespace", (namespace) => ({ namespace, deployments: {} })],
  ["KubernetesUpgrade", "deployments", (name) => ({ deployments: { [name]: web } })],
])("%s: %s", async (type, property, argsOf) => {
  const outcomes = [];
  for (const text of HOSTILE) {
    const error = await new Deployment(type, {}).plan(argsOf(text)).catch((thrown) => thrown);
    if (!error.message?.startsWith(property)) outcomes.push([text, error.message ?? "accepted"]);
  }
  expect(outcomes).toEqual([]);
});
