import * as pulumi from "@pulumi/pulumi";
import * as berth from "pulumi-berth";

const config = new pulumi.Config();
const port = config.requireNumber("port");

// With neither, the shop runs on this machine's Docker.
const ssh = config.get("host") ?? process.env.SHOP_HOST;
const host = ssh ? { ssh, sshConfig: process.env.SHOP_SSH_CONFIG } : undefined;

const app = new berth.Image("app", { repository: "shop/app", context: "stacks/shop/app", host });

// Each of these three needs one of Pulumi's own providers: see docs/official-providers.md.
const isGenerated = config.getBoolean("generatePassword") === true;
const announce = config.get("announce");
const network = config.getBoolean("sharedNetwork") ? new berth.SharedNetwork("front", { host }) : undefined;

const shop = new berth.ComposeStack("shop", {
  host,
  projectName: config.get("projectName") ?? `shop-${pulumi.getStack()}`,
  files: ["stacks/shop/compose.yaml"],
  env: { PORT: String(port), ...(!isGenerated && { REDIS_PASSWORD: config.requireSecret("redisPassword") }) },
  generate: isGenerated ? ["REDIS_PASSWORD"] : [],
  afterFinish: announce ? [announce] : [],
  ...(network && { networks: { front: network.external }, services: { proxy: { networks: ["default", "front"] } } }),
  images: { web: app.ref },
  verify: [{ http: `http://127.0.0.1:${port}/products`, body: "anchor", on: "host", timeoutSeconds: 10 }],
  finish: config.get<"auto" | "hold" | "finish" | "rollback">("finish"),
  removeDataOnDestroy: config.getBoolean("removeDataOnDestroy"),
});

export const image = app.ref;
export const url = shop.endpoints.apply(([proxy]) => proxy && `http://${proxy.host}:${proxy.port}/`);
