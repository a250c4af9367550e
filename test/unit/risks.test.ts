import { servicesOf } from "../../provider/resources/exposures";
import { judgeRisks } from "../../provider/risks";
import { Outlook } from "../../provider/resources/hosted-outlook";
import { Deployment } from "../support/deployment";

// The host is this machine, whose own deployments are none of a test's business.
jest.spyOn(Outlook.prototype, "run").mockResolvedValue();

function rulesBrokenBy(service) {
  const said = [];
  judgeRisks(servicesOf({ services: { web: { image: "a:1", ...service } }, volumes: {} }), {}, "auto", {
    warn: (text) => said.push(text),
  });
  return said.map((text) => /berth:risks\.(\w+)/.exec(text)[1]);
}
const bind = (source, read_only = false) => ({ volumes: [{ type: "bind", source, read_only }] });

test.each([
  [
    { privileged: true, cap_add: ["NET_ADMIN"], security_opt: ["seccomp=unconfined"] },
    ["privileged", "addedCapabilities", "unconfined"],
  ],
  [{ network_mode: "host", pid: "host", ipc: "host" }, ["hostNetwork", "hostPid", "hostNamespace"]],
  [bind("/var/run/docker.sock", true), ["dockerSocket"]],
  [bind("/srv/../run/"), ["dockerSocket"]],
  [bind("/", true), ["dockerSocket", "sensitiveMount"]],
  [bind("/home/deploy", true), ["sensitiveMount"]],
  [bind("/library"), []],
  [bind("~/.ssh", true), ["sensitiveMount"]],
  [bind("/etc/cron.d"), ["sensitiveMount"]],
  [bind("/etc/localtime", true), []],
  [bind("/srv/data"), []],
  [bind("./etc"), []],
  [{ image: "registry:5000/app" }, ["unpinnedImage"]],
  [{ image: "app:latest" }, ["unpinnedImage"]],
  [{ image: "app:latest@sha256:abc" }, []],
])("%j breaks %j", (service, rules) => {
  expect(rulesBrokenBy(service)).toEqual(rules);
});

test("a stack's config silences a rule, or refuses but for exceptions, and extraArgs count", async () => {
  const args = { image: "app", network: "host", extraArgs: ["--privileged", "-v", "/var/run/docker.sock:/s"] };
  const container = new Deployment("SystemdContainer", {
    risks: JSON.stringify({ unpinnedImage: "ignore", privileged: { level: "refuse", except: ["agent"] } }),
  });
  await expect(container.preview(args)).rejects.toThrow(
    "app is privileged, which gives it root on the host, and berth:risks.privileged refuses that",
  );
  await container.preview({ ...args, name: "agent" });
  expect(container.output.match(/(?<=berth:risks\.)\w+/g)).toEqual(["dockerSocket", "hostNetwork"]);
  container.config = { risks: { privilegd: "refuse" } };
  await expect(container.preview(args)).rejects.toThrow(
    'berth:risks.privilegd: is not a known property. Did you mean "privileged"?',
  );
});
