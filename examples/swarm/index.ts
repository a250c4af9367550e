import * as pulumi from "@pulumi/pulumi";
import * as berth from "pulumi-berth";

const config = new pulumi.Config();
const [port, version] = [config.get("port") ?? "8080", config.get("version") ?? "1"];
const reach = (ssh: string | undefined): berth.HostArgs => ({ ssh, sshConfig: config.get("sshConfig") });

export const { endpoints } = new berth.SwarmStack("site", {
  host: reach(config.get("host")),
  nodes: config.get("nodes")?.split(",").map(reach),
  env: { PORT: port, VERSION: version },
  strategy: { web: "start-first" },
  verify: [{ http: `http://localhost:${port}/`, on: "host", body: version }],
});
