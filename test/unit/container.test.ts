// What a SystemdContainer, and a stack's boot settings, refuse before any host is asked.
import { composeStackSchema } from "../../provider/resources/compose-stack-state";
import { validate } from "../../provider/common/validate";
import { applyStartOrder } from "../../provider/compose/resolve/start-order";
import { wordsOf } from "../../provider/container/forms";
import { fingerprintOf } from "../../provider/container/record";
import { UNKNOWN } from "../../provider/common/unknown";
import { Outlook } from "../../provider/resources/hosted-outlook";
import { Deployment, secret } from "../support/deployment";
import { writeFiles } from "../support/folder";

// The host is this machine, whose own deployments are none of a test's business.
jest.spyOn(Outlook.prototype, "run").mockResolvedValue();

async function preview(args, files = {}) {
  const app = new Deployment("SystemdContainer", {}, { image: "redis:8" });
  writeFiles(app.folder, files);
  await app.preview(args);
  return app.output;
}

test.each([
  [{ kernelMemory: "1g" }, "kernelMemory: is no longer supported by Docker"],
  [{ cpuPercent: 5, isolation: "hyperv" }, /cpuPercent: is for Windows containers only.*\nisolation: is for Windows/],
  [
    { extraArgs: ["--kernel-memory=1g", "-d", "--name"] },
    /\[0\]: is no longer.*\n.*\[1\]: would hide.*\n.*\[2\]: is set by name/,
  ],
  [{ memroy: "1g" }, 'Did you mean "memory"?'],
  [{ memory: "much", cpusetCpus: "a" }, /memory: is not a size.*\ncpusetCpus: is not a set/],
  [{ ports: ["80:99999"] }, "ports[0]: has a port above 65535"],
  [{ volumes: ["../up:/data", "/a:b"] }, /volumes\[0\]: has a source that is no.*\nvolumes\[1\]: is not a mount/],
  [{ volumes: [{ source: "/a:b ", target: "/b" }] }, "which Docker cannot mount"],
  [{ volumes: ["/a:/etc/x"], files: { "/etc/x": "" } }, "/etc/x is mounted twice"],
  [{ files: { "/etc/../x": "" } }, "is not a plain path"],
  [{ command: "echo 'open" }, "command: has a quote that is not closed"],
  [{ env: { PATH: "a\nb" } }, "env.PATH: has several lines"],
  [{ image: undefined }, "image: is missing"],
  [{ ready: { path: "/" } }, "ready.port: is missing"],
  [{ needs: ["app"] }, "names the container itself"],
  [{ unit: { masked: true, started: true } }, "unit.started: cannot be true for a masked unit"],
  [{ unit: { description: "a\nExecStart=x" } }, "holds a line break"],
  [{ unit: { extra: { Service: { User: "a\\" } } } }, "would eat the next line"],
  [{ unit: { description: secret("password") } }, "unit.description: holds a secret"],
  [{ unit: { after: ["network"] } }, "unit.after[0]: is not a unit"],
  [{ configFolder: "absent" }, "configFolder: does not exist"],
  [{ folder: "." }, "folder: has no service.json"],
])("%j is refused", async (args, message) => {
  await expect(preview(args)).rejects.toThrow(message);
});

test.each([
  ["{}", "service.json: tag: is missing"],
  ['{ "tag": "a/b", "mount": {} }', 'Did you mean "mounts"?'],
  ['{ "tag": "a/b", }', "service.json cannot be read"],
  ['{ "tag": "a/bc", "configs": { "etc": {} } }', "/etc is not a folder in the config folder"],
])("service.json %s is refused", async (json, message) => {
  await expect(preview({ folder: ".", image: undefined }, { "service.json": json })).rejects.toThrow(message);
});

test("service.json gives the name, ports and dependencies, also as Windows saves it", async () => {
  const service = {
    tag: "host:5000/people/player:2",
    ports: [80],
    deps: ["a"],
    optDeps: ["b"],
    dept: ["c"],
    optDept: ["d"],
  };
  const output = await preview(
    { folder: ".", image: undefined },
    { "service.json": Buffer.from(`\ufeff${JSON.stringify(service)}\r\n`, "utf16le") },
  );
  expect(output.match(/\S*(player_|=[a-d]_|publish)\S*/g)).toEqual([
    ...[
      "player_container.service",
      "/etc/systemd/system/player_container.service:",
      "Requires=a_container.service",
      "Wants=b_container.service",
    ],
    ...[
      "After=a_container.service",
      "After=b_container.service",
      "Before=c_container.service",
      "Before=d_container.service",
    ],
    ...["--publish=80:80", "RequiredBy=c_container.service", "WantedBy=d_container.service"],
  ]);
});

test("a preview masks a secret that a command line splits, and takes a value that is not known yet", async () => {
  const output = await preview({ image: UNKNOWN, command: secret("login 'canary one' canary-two") });
  expect(output).toContain("(known at up)");
  expect(output).not.toContain("canary");
  expect(await preview({ memory: UNKNOWN })).toContain("depends on values that are not known");
});

test("a command line is split as a shell would", () => {
  expect(wordsOf(String.raw` a  'b "c' "d \"e\" \n $f"g h\ i '' `)).toEqual(["a", 'b "c', 'd "e" \\n $fg', "h i", ""]);
});

test("the fingerprint that hosts have stored stays as it is, or every container would restart", () => {
  const model = {
    name: "db",
    image: "redis:8",
    env: { A: "1" },
    ready: { port: 1 },
    unit: { description: "a", beforeStart: ["b"] },
  };
  expect(fingerprintOf({ model, image: { id: "sha256:1", volumes: [] } })).toBe(
    "9de73ca9e99e65cc6a57216be1b5f11b7e70891334706784b6c3a520610d640c",
  );
});

test.each([
  [{ boot: "sytemd" }, 'boot: is not an allowed value. Did you mean "systemd"?'],
  [{ boot: { type: "cron", after: ["a.service"] } }, "boot.after: does not apply to cron"],
  [{ boot: { name: "a", template: "b" } }, "boot.name: does not apply with a template"],
])("%j is refused", (args, message) => {
  expect(() => validate(composeStackSchema, args)).toThrow(message);
});

test("startOrder refuses an unknown service, and an order against depends_on", () => {
  const services = () => ({ db: {}, web: { depends_on: { db: { condition: "service_started" } } } });
  expect(() => applyStartOrder(services(), ["db", "webb"])).toThrow(
    'startOrder[1]: "webb" is not a service that runs. Did you mean "web"?',
  );
  expect(() => applyStartOrder(services(), ["web", "db"])).toThrow("makes a cycle");
});
