import * as pulumi from "@pulumi/pulumi";
import * as berth from "pulumi-berth";

const config = new pulumi.Config();
const host = { ssh: config.require("host"), sshConfig: config.get("sshConfig") };

const dockerfile = berth
  .from("python:3.13-slim", { as: "build" })
  .workdir("/src")
  .copy("src", ".")
  .run(
    `
    python3 -m doctest primes.py
    python3 primes.py 50 >primes.txt
    `,
    { network: "none" },
  )
  .from("busybox:1.37")
  .copy("/src/primes.txt", "/srv/", { from: "build" })
  .user("nobody")
  .expose(8080)
  .healthcheck("wget -qO /dev/null http://localhost:8080/primes.txt", { intervalSeconds: 10 })
  .cmd(["httpd", "-f", "-p", "8080", "-h", "/srv"]);

const primes = new berth.Image("primes", { host, repository: "examples/primes", dockerfile });

export const image = primes.ref;
export const size = primes.size;
