import * as pulumi from "@pulumi/pulumi";
import * as berth from "pulumi-berth";

const config = new pulumi.Config();
const version = config.require("version");

// The server and its keys come from berth:rancher in the stack's config.
const shop = new berth.RancherUpgrade("shop", {
  stack: "shop",
  image: `shop/app:${version}`,
  services: {
    api: { environment: { VERSION: version }, startFirst: true },
    worker: {},
  },
  verify: [{ http: config.require("healthUrl"), body: version }],
  timeoutSeconds: config.getNumber("timeoutSeconds"),
  watchSeconds: 1,
});

export const image = shop.services.api.image;
