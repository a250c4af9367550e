import * as pulumi from "@pulumi/pulumi";
import * as berth from "pulumi-berth";

const config = new pulumi.Config();

const home = new berth.ComposeStack("home", {
  host: { ssh: config.require("host"), sshConfig: config.get("sshConfig"), sudo: true },
  projectName: "home",
  dataDirectory: "/srv/home",
  boot: "systemd",
  // Each waits for the port of the one before, so the images need no healthcheck.
  startOrder: [{ service: "mqtt", port: 1883 }, { service: "assistant", port: 8123, path: "/" }, "flows"],
  timeoutSeconds: 600,
});

export const unit = home.unitName;
