const pulumi = require("@pulumi/pulumi");
const berth = require("pulumi-berth");

// Each stack's settings and rules are in Pulumi.<stack>.yaml.
const config = new pulumi.Config();
const ssh = config.get("host");

const variables = (key, convert) =>
  Object.fromEntries(Object.entries(config.getObject(key) ?? {}).map(([name, value]) => [name, convert(value)]));

const app = new berth.ComposeStack("app", {
  host: ssh ? { ssh, sshConfig: config.get("sshConfig") } : undefined,
  // Volumes are named after it, so it is stored, and stays when the stack is renamed.
  // To take over a project that runs already, give its name in the config, and set adopt: true here.
  projectName: config.get("projectName"),
  files: config.requireObject("files"),
  // Variables for the Compose files: pulumi config set --path env.NAME value
  // Secret ones: pulumi config set --secret --path secrets.NAME
  env: { ...variables("env", String), ...variables("secrets", (value) => pulumi.secret(String(value))) },
  // Checks that must pass, or the release rolls back: { http: "http://localhost:8080/", on: "host" }
  verify: [],
});

exports.endpoints = app.endpoints;
