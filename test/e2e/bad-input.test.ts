import { hostSpec } from "../support/hosts";
import { idle, Project } from "../support/project";

test("all faults in the arguments come at once, by property, with suggestions", async () => {
  const output = await new Project()
    .stack({
      projectName: "My.App",
      profile: ["a"],
      host: { ssh: "-oProxyCommand=x" },
      services: { web: { imgae: "busybox:1.37", ports: "80" } },
      verify: [{ http: "web1/health" }, { tcp: "a:1", command: "true" }],
      finish: "hodl",
      timeoutSeconds: "60",
    })
    .fails("preview");
  for (const message of [
    "projectName: is not a Compose project name",
    'profile: is not a known property. Did you mean "profiles"?',
    "host.ssh: is not an SSH destination",
    'services.web.imgae: is not a known property. Did you mean "image"?',
    "services.web.ports: is a string. Give a list.",
    "verify[0].http: is not a URL",
    "verify[1]: has tcp and command",
    'finish: is not an allowed value. Did you mean "hold"?',
    "timeoutSeconds: is a string. Give a number.",
  ]) {
    expect(output).toContain(message);
  }
});

test.each([
  [{}, { files: ["absent.yaml"] }, ["files[0]: absent.yaml does not exist"]],
  [{}, {}, ["the project's folder has no compose.yaml"]],
  [{ "compose.yaml": "services:\n  web: [" }, {}, ["Compose refuses the project", "expected node content"]],
  [{ "compose.yaml": { services: { web: idle({ env_file: "conf/web.env" }) } } }, {}, [" conf/web.env not found"]],
  [{ "compose.yaml": { services: { web: { image: "${IMAGE:?name the image}" } } } }, {}, ["name the image"]],
  [
    { ".env": Buffer.from("A=1\nB=größe", "latin1") },
    { services: { web: idle() } },
    [".env cannot be read: line 2 is not valid UTF-8"],
  ],
  [
    {},
    { services: { web: idle() }, images: { wbe: "a" }, startServices: ["worker"] },
    [
      'images.wbe: the project has no service "wbe". Did you mean "web"?',
      'startServices[0]: the project has no service "worker"',
    ],
  ],
  [
    { "empty/file": "" },
    {
      services: {
        a: { build: "absent" },
        b: { build: "empty" },
        c: idle({ volumes: ["./nginx.conf:/x"], secrets: ["key"] }),
      },
      secrets: { key: { file: "db/password.txt" } },
    },
    [
      "services.a.build: absent does not exist",
      "empty/Dockerfile does not exist",
      "mounts ./nginx.conf, which does not exist",
      "db/password.txt does not exist",
    ],
  ],
  [
    {},
    { services: { web: idle() }, host: hostSpec("deploy@host1", { port: 9 }) },
    ["Cannot reach deploy@host1 over SSH", "Connection refused"],
  ],
])("a preview refuses bad project %#", async (files, args, messages) => {
  const output = await new Project(files).stack(args).fails("preview");
  for (const message of messages) expect(output).toContain(message);
  expect(output).not.toContain("/tmp/berth.");
});
