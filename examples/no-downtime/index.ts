import * as pulumi from "@pulumi/pulumi";
import * as berth from "pulumi-berth";

const config = new pulumi.Config();
const port = config.get("port") ?? "8080";

new berth.ComposeStack("site", {
  host: { ssh: config.get("host"), sshConfig: config.get("sshConfig") },
  env: { PORT: port, VERSION: config.get("version") ?? "1" },
  strategy: { web: "start-first" },
  drainSeconds: 3,
  verify: [{ http: `http://localhost:${port}/`, on: "host" }, { command: config.get("check") ?? "true" }],
});
