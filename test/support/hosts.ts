import { spawn, type SpawnOptions } from "node:child_process";
import { randomBytes } from "node:crypto";
import { once } from "node:events";
import { appendFileSync, statSync } from "node:fs";
import { request } from "node:http";
import { tmpdir } from "node:os";
import { dirname, join } from "node:path";

export function required(variable: string) {
  const value = process.env[variable];
  if (!value) throw new Error(`${variable} is not set. End-to-end tests run through \`npm test\`.`);
  return value;
}

export const SSH_CONFIG = required("TESTHOSTS_SSH_CONFIG");
export const KEY = join(dirname(SSH_CONFIG), "key");
export const KNOWN_HOSTS = join(dirname(SSH_CONFIG), "known_hosts");
export const [HOST1, HOST2, HOST3] = ["10.77.0.11", "10.77.0.12", "10.77.0.13"];
/** One has Debian 13's Docker, and the other the newest. See scripts/testhosts. */
export const BOTH_HOSTS = ["host1", "host2"];

/** Whether the host has the containerd image store and the newest Compose. */
export function isNewest(host: string) {
  return Number(host.replace(/.*host/, "")) % 2 === (process.env.TESTHOSTS_NEWEST === "odd" ? 1 : 0);
}

export function hostSpec(ssh = "deploy@host1", extra = {}) {
  return { ssh, sshConfig: SSH_CONFIG, ...extra };
}

export function start(command: string, args: string[], options: SpawnOptions & { input?: string | Buffer } = {}) {
  const child = spawn(command, args, options);
  const run = { child, output: "", stdout: "", code: -1 };
  child.stdout!.on("data", (chunk) => ((run.output += chunk), (run.stdout += chunk)));
  child.stderr!.on("data", (chunk) => (run.output += chunk));
  child.stdin!.end(options.input);
  return Object.assign(run, { done: once(child, "close").then(([code]) => ((run.code = code ?? 128), run)) });
}

const SHARED_CONNECTION = [
  "-oControlMaster=auto",
  "-oControlPersist=30",
  `-oControlPath=${tmpdir()}/berth-test-${process.pid}-%r@%h`,
];

/** Runs a script on a test host, as root unless the name says otherwise, and gives its output. */
export async function on(host: string, script: string, input?: string | Buffer) {
  const run = await start("ssh", ["-F", SSH_CONFIG, ...SHARED_CONNECTION, host, `set -e\n${script}`], { input }).done;
  if (run.code !== 0) throw new Error(`${script}\nfailed on ${host}:\n${run.output}`);
  return run.stdout.trim();
}

/** A user who may use Docker, for what all of a user's deployments share, such as the crontab. */
export async function newUserOn(host: string) {
  const user = `u${randomBytes(4).toString("hex")}`;
  await on(host, `useradd -m -p '*' -G docker ${user}`);
  return `${user}@${host}`;
}

export async function testhosts(...words: string[]) {
  const { code, output } = await start(join(__dirname, "../../scripts/testhosts"), words).done;
  expect([code, output]).toEqual([0, ""]);
}

export async function cutPower(host: string, then: "reboot" | "off" = "reboot") {
  // A shared connection might not learn of it.
  for (const user of ["root", "deploy", "admin"]) {
    await start("ssh", ["-F", SSH_CONFIG, ...SHARED_CONNECTION, "-O", "exit", `${user}@${host}`]).done;
  }
  await testhosts(then, host);
}

/** Docker keeps the ports of a container that was starting at a power cut, until it is restarted. See docs/failures.md. */
export function freeLeakedPorts(host: string) {
  return on(
    host,
    `are_all_published() {
      for port in $(ss -Hltnp | awk '/docker-proxy/ { sub(/.*:/, "", $4); print $4 }'); do
        docker ps --format '{{.Ports}}' | grep -q ":$port->" || return
      done
    }
    # One that is starting now has its port before it runs.
    for _ in $(seq 20); do are_all_published && exit; sleep 0.5; done
    systemctl reset-failed docker; systemctl restart docker`,
  );
}

export const addressOf = (host: string) => `10.77.0.${10 + Number(host.replace(/.*host/, ""))}`;

/** Workers have ranges of their own. The count goes on from file to file, as a failed test may have left its port taken. */
export function freePort() {
  const worker = Number(process.env.JEST_WORKER_ID);
  const counter = join(dirname(SSH_CONFIG), `ports-${worker}`);
  appendFileSync(counter, ".");
  return 20_000 + worker * 1000 + (statSync(counter).size % 1000);
}

/** On a new connection each time: a kept one would lead to a container that is gone. */
export function get(port: number, path = "/", host = HOST1) {
  return new Promise<string>((resolve, reject) => {
    request({ host, port, path, agent: false }, async (response) => {
      resolve(
        Buffer.concat(await response.toArray())
          .toString()
          .trim(),
      );
    })
      .on("error", reject)
      .end();
  });
}
