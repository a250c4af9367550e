import * as pulumi from "@pulumi/pulumi";
import * as berth from "pulumi-berth";

const config = new pulumi.Config();
const host = { ssh: config.require("host"), sshConfig: config.get("sshConfig"), sudo: true };
const password = config.requireSecret("dbPassword");

const db = new berth.SystemdContainer("db", {
  host,
  image: "redis:8",
  command: ["redis-server", "/etc/redis.conf"],
  files: { "/etc/redis.conf": pulumi.interpolate`appendonly yes\nappendfsync always\nrequirepass ${password}\n` },
  volumes: ["./db:/data"],
  ready: { port: 6379 },
});

// app/service.json gives the image, the port and the dependency on db.
const app = new berth.SystemdContainer("app", {
  host,
  folder: "app",
  env: { DB_HOST: db.name, DB_PASSWORD: password },
  ready: { port: 8000, path: "/health" },
  hostTimezone: true,
});

new berth.SystemdTarget("guestbook", { host, units: [db.unitName, app.unitName] });

export const url = app.endpoints.apply(([web]) => web && `http://${web.host}:${web.port}/`);
