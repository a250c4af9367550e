import { readFileSync } from "node:fs";
import { join } from "node:path";
import { SshHost } from "../../provider/host/ssh";
import { probeTcp } from "../../provider/release/probes";
import { freePort, get, HOST1, on } from "../support/hosts";
import { idle, Project, web } from "../support/project";
import { Relay } from "../support/relay";

test("HTTP, TCP and command checks pass, from here and on the host, and wait for a slow start", async () => {
  const [open, loopback] = [freePort(), freePort()];
  const slow = ["sh", "-c", "sleep 4; mkdir /www; echo build 42 >/www/index.html; exec httpd -f -p 80 -h /www"];
  const project = new Project().stack({
    services: { web: idle({ command: slow, ports: [`${open}:80`, `127.0.0.1:${loopback}:80`] }) },
    verify: [
      { tcp: `127.0.0.1:${loopback}`, on: "host" },
      { http: `http://localhost:${loopback}/`, on: "host", body: "build" },
      { tcp: `${HOST1}:${open}` },
      { http: `http://${HOST1}:${open}/`, bodyMatches: "^build \\d+" },
      { http: `http://${HOST1}:${open}/absent`, status: [404, 410] },
      { command: "! env | grep ^PULUMI_CONFIG=" },
      { command: "echo once >>tries; test $(wc -l <tries) -ge 3", retry: true },
      { command: 'test "$(id -un)@$(hostname)" = deploy@host1', on: "host" },
    ],
  });
  await project.up();
  expect(readFileSync(join(project.folder, "tries"), "utf8")).toBe("once\nonce\nonce\n");
  expect(project.state.endpoints.map(({ host, port }) => `${host}:${port}`)).toEqual([
    `${HOST1}:${open}`,
    `127.0.0.1:${loopback}`,
  ]);
});

test("each kind of check can fail the release", async () => {
  const [port, silent] = [freePort(), freePort()];
  const stack = (version, verify = []) => ({
    services: { web: web(version, port), mute: idle({ ports: [`${silent}:80`] }) },
    verify,
  });
  const project = new Project().stack(stack("v1"));
  await project.up();
  const failWith = async (check) => {
    const output = await project.stack(stack("v2", [{ timeoutSeconds: 4, ...check }])).upFails();
    expect(await get(port)).toBe("v1");
    return output;
  };
  expect(await failWith({ http: `http://${HOST1}:${port}/absent` })).toMatch(/verify\[0\].*status 404, expected 2xx/);
  expect(await failWith({ tcp: `127.0.0.1:${silent}`, on: "host" })).toContain("the connection was closed at once");
  expect(await failWith({ command: "echo try >>tries; echo smoke >&2; exit 7" })).toMatch(
    /exit code 7\s+Its last output:\s+smoke/,
  );
  expect(readFileSync(join(project.folder, "tries"), "utf8")).toBe("try\n");

  expect(await failWith({ command: `sleep 9${port}`, on: "host" })).toContain("timed out after 4 s");
  expect(
    await on("host1", `grep -lsa 'sleep.9[${String(port)[0]}]${String(port).slice(1)}' /proc/*/cmdline || true`),
  ).toBe("");

  const kill = `docker kill ${project.name}-web-1 && sleep 3600`;
  expect(await failWith({ command: kill, on: "host", timeoutSeconds: 3600 })).toContain("web exited with code 137");
});

test("a TCP check on the host tells a server from a port with nothing behind it, however slow the link", async () => {
  const [served, silent] = [freePort(), freePort()];
  const id = await on("host1", `docker run -d --init -p ${served}:80 -p ${silent}:81 busybox:1.37 httpd -f`);
  const relay = Object.assign(await new Relay("host1").listen(), { delayMilliseconds: 1 });
  const host = new SshHost("deploy@127.0.0.1", relay.spec("deploy"), "/");
  const probe = (port) => probeTcp("127.0.0.1", port, host, new AbortController().signal);
  try {
    expect(await probe(served)).toBeUndefined();
    relay.delayMilliseconds = 1500;
    expect([await probe(silent), await probe(served)]).toEqual(["the connection was closed at once", undefined]);
  } finally {
    host.close();
    relay.close();
    await on("host1", `docker rm --force ${id}`);
  }
});
