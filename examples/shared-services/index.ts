import * as docker from "@pulumi/docker";
import * as pulumi from "@pulumi/pulumi";
import * as berth from "pulumi-berth";

const host = { ssh: new pulumi.Config().require("host") };

// @pulumi/docker: these belong to neither stack, and the image is pinned to the digest that it has today.
const backend = new berth.SharedNetwork("backend", { host, internal: true });
const snapshots = new berth.SharedVolume("snapshots", { host });
const redis = new docker.RemoteImage("redis", { name: "redis:8" });
const shared = { host, networks: { backend: backend.external }, volumes: { snapshots: snapshots.external } };

const store = new berth.ComposeStack("store", {
  ...shared,
  files: ["store.yaml"],
  images: { redis },
  // @pulumi/random: change the rotation for a new password.
  generate: [{ name: "REDIS_PASSWORD", rotation: "1" }],
  // @pulumi/command
  afterFinish: ['echo "The store is at revision $BERTH_REVISION."', { command: "docker image prune -f", on: "host" }],
});

new berth.ComposeStack(
  "monitor",
  {
    ...shared,
    services: {
      monitor: {
        image: redis,
        command: ["redis-cli", "-h", "redis", "--stat"],
        environment: { REDISCLI_AUTH: store.passwords.REDIS_PASSWORD ?? "" },
        networks: ["backend"],
        volumes: ["snapshots:/snapshots:ro"],
      },
    },
  },
  { dependsOn: store },
);
