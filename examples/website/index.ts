import * as pulumi from "@pulumi/pulumi";
import * as berth from "pulumi-berth";

const config = new pulumi.Config();
const host = { ssh: config.require("host"), sshConfig: config.get("sshConfig") };

const base = new berth.Image("base", {
  host,
  repository: "website/base",
  dockerfile: berth
    .from("nginx:1.26")
    .file("/etc/nginx/conf.d/default.conf", "server { listen 80; root /srv/site; }\n")
    .expose(80),
});

// It runs while the base is being built. Python is needed neither on this machine nor in the result.
const site = new berth.BuildStep("site", {
  host,
  image: "python:3.13-slim",
  inputs: ["generate.py", "pages/*.txt"],
  command: "python3 generate.py pages public",
  outputs: "public",
});

const website = new berth.Image("website", {
  host,
  repository: "website/site",
  dockerfile: berth.from(base).copy(site, "/srv/site"),
  latest: true,
});

export const image = website.ref;
export const folder = site.path;
