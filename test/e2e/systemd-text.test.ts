// What Docker and systemd make of the words that Berth writes.
import fc from "fast-check";
import { optionWords } from "../../provider/container/options";
import { escapePath } from "../../provider/systemd/escape";
import { secret } from "../support/deployment";
import { anyText, hex, numbered, PITFALLS, SEEDED, some } from "../support/hostile";
import { on } from "../support/hosts";
import { deployment, uniqueName, unitOn } from "../support/units";

/** What Docker cannot mount is refused by name, which a unit test shows. */
const fileName = anyText
  .map((text) => `x${text.replaceAll("/", "")}`)
  .filter((name) => !name.includes(":") || !/\r\n|[\s\u0085]$/.test(name));

test("any text in env values, arguments, labels and paths reaches the container byte for byte", async () => {
  const name = uniqueName();
  const directory = `/var/lib/berth/${name} 100% "$x" \\`;
  const app = deployment("SystemdContainer", "host2", {
    name,
    directory,
    image: "busybox:1.37",
    stopSignal: "KILL",
    watchSeconds: 0,
  });
  const property = fc.asyncProperty(some(anyText, 60), some(fileName, 8), async (random, names) => {
    const texts = [...PITFALLS, ...random];
    const paths = names.map((each, index) => `/p${index}${each}`);
    const [bound, inline] = [paths.slice(0, 4), paths.slice(4)];
    await app.up({
      entrypoint: ["sh", "-c", "sleep 3600; :"],
      command: [...texts, secret("canary '$$' %i\n")],
      env: numbered("V", texts),
      labels: numbered("label", texts),
      volumes: bound.map((path) => ({ source: `/tmp/${name}${path}`, target: path })),
      files: Object.fromEntries(inline.map((path, index) => [path, texts[index]])),
      workingDir: bound[0],
    });
    const dumped = await on(
      "host2",
      `docker exec ${name} sh -c 'for part in cmdline environ; do xxd -p /proc/1/$part | tr -d "\\n"; echo; done'`,
    );
    const [commandLine, environment] = dumped.split("\n");
    expect(commandLine).toBe(hex(["sh", "-c", "sleep 3600; :", ...texts, "canary '$$' %i\n", ""].join("\0")));
    expect(Buffer.from(environment, "hex").toString().split("\0")).toEqual(
      expect.arrayContaining(texts.map((text, index) => `V${index}=${text}`)),
    );
    const [{ Config, Mounts }] = JSON.parse(await on("host2", `docker inspect ${name}`));
    expect(Config).toMatchObject({ Labels: numbered("label", texts), WorkingDir: bound[0] });
    expect(Mounts.map(({ Source, Destination }) => [Source, Destination]).sort()).toEqual(
      [
        ...bound.map((path) => [`/tmp/${name}${path}`, path]),
        ...inline.map((path) => [`${directory}/files${path}`, path]),
      ].sort(),
    );
    expect(await unitOn("host2", `${name}_container.service`).faults()).toBe("");
  });
  await fc.assert(property, SEEDED);
});

test("a path is escaped as systemd-escape does it", async () => {
  const folder = fc
    .array(
      fileName.filter((name) => Buffer.byteLength(name) < 50),
      { minLength: 1, maxLength: 3 },
    )
    .map((names) => `/${names.join("/")}`);
  const paths = ["/", "/srv//a-b/", "/.hidden/.x", "/a.b:c_d@e", ...fc.sample(folder, { numRuns: 200, seed: 1 })];
  const escaped = await on("host2", "xargs -0 systemd-escape --path --", paths.join("\0"));
  expect(paths.map(escapePath)).toEqual(escaped.split(" "));
});

test("the options, short and structured, become what Docker was asked for", async () => {
  const [name, other] = [uniqueName(), uniqueName()];
  const idle = { image: "busybox:1.37", command: "sleep 3600", init: true, watchSeconds: 0, removeDataOnDestroy: true };
  await deployment("SystemdContainer", "host2", idle).up({
    name: other,
    network: "host",
    pid: "host",
    privileged: true,
    volumes: ["/shared"],
  });
  await deployment("SystemdContainer", "host2", idle).up({
    name,
    user: 1,
    groups: [2, "nogroup"],
    hostname: "box",
    tty: true,
    attach: ["stdout"],
    ports: [80, "127.0.0.1::81/udp", { target: 82, hostIp: "127.0.0.1" }],
    expose: ["83-84"],
    publishAll: true,
    binds: ["/etc/docker:/host:ro"],
    volumes: [{ source: `${name}-v`, target: "/v" }],
    volumesFrom: [`${other}:ro`],
    volumeDriver: "local",
    tmpfs: { "/t": "size=1m" },
    readOnly: true,
    networkAliases: ["alias"],
    extraHosts: { there: "10.77.0.99" },
    dns: ["10.77.0.1"],
    dnsSearch: ["example.com"],
    dnsOptions: ["ndots:2"],
    macAddress: "02:42:ac:11:00:77",
    shmSize: "2m",
    oomScoreAdj: 100,
    ipc: "private",
    userns: "host",
    ulimits: { nofile: { soft: 100, hard: 200 }, core: 0 },
    sysctls: { "net.ipv4.ip_unprivileged_port_start": 10 },
    capAdd: ["NET_ADMIN"],
    capDrop: ["MKNOD"],
    devices: [{ source: "/dev/null", target: "/dev/void", permissions: "r" }],
    securityOptions: ["no-new-privileges"],
    stopSignal: "SIGINT",
    stopTimeout: 2,
    logDriver: "local",
    logOptions: { "max-size": "1m" },
    healthcheck: { command: "true", interval: "200ms", timeout: 9, retries: 4 },
    extraArgs: ["--domainname", "example.org"],
  });
  const [own, theirs] = JSON.parse(await on("host2", `docker inspect ${name} ${other}`));
  expect(theirs.HostConfig).toMatchObject({ NetworkMode: "host", PidMode: "host", Privileged: true });
  expect(own.Config).toMatchObject({
    User: "1",
    Hostname: "box",
    Domainname: "example.org",
    Tty: true,
    AttachStderr: false,
    ExposedPorts: { "84/tcp": {} },
    StopSignal: "SIGINT",
    StopTimeout: 2,
    Healthcheck: { Test: ["CMD-SHELL", "true"], Interval: 2e8, Timeout: 9e9, Retries: 4 },
  });
  expect(own.NetworkSettings.Networks.berth).toMatchObject({
    Aliases: expect.arrayContaining(["alias"]),
    MacAddress: "02:42:ac:11:00:77",
  });
  expect(own.HostConfig).toMatchObject({
    GroupAdd: ["2", "nogroup"],
    PortBindings: {
      "80/tcp": [{ HostIp: "" }],
      "81/udp": [{ HostIp: "127.0.0.1" }],
      "82/tcp": [{ HostIp: "127.0.0.1" }],
    },
    PublishAllPorts: true,
    Binds: expect.arrayContaining(["/etc/docker:/host:ro", `${name}-v:/v`]),
    VolumesFrom: [`${other}:ro`],
    VolumeDriver: "local",
    Tmpfs: { "/t": "size=1m" },
    ReadonlyRootfs: true,
    ExtraHosts: ["there:10.77.0.99"],
    Dns: ["10.77.0.1"],
    DnsSearch: ["example.com"],
    DnsOptions: ["ndots:2"],
    ShmSize: 2 << 20,
    OomScoreAdj: 100,
    UsernsMode: "host",
    Ulimits: expect.arrayContaining([{ Name: "nofile", Soft: 100, Hard: 200 }]),
    Sysctls: { "net.ipv4.ip_unprivileged_port_start": "10" },
    CapAdd: [expect.stringContaining("NET_ADMIN")],
    CapDrop: [expect.stringContaining("MKNOD")],
    Devices: [{ PathOnHost: "/dev/null", PathInContainer: "/dev/void", CgroupPermissions: "r" }],
    SecurityOpt: ["no-new-privileges"],
    LogConfig: { Type: "local", Config: { "max-size": "1m" } },
  });
});

// The test hosts enforce no limits, and their Docker drops these. So this looks at what the Docker client sends.
test("the resource limits reach Docker's API", async () => {
  const limit = [{ path: "/dev/sda", value: 100 }];
  const words = optionWords({
    ...{
      memory: "64m",
      memorySwap: -1,
      memoryReservation: 1 << 25,
      memorySwappiness: 0,
      oomKillDisable: true,
      pidsLimit: 9,
    },
    ...{
      cpus: 0.5,
      cpuShares: 2,
      cpuPeriod: 2000,
      cpuQuota: 1000,
      cpusetCpus: "0-1",
      cpusetMems: "0",
      cgroupParent: "a.slice",
    },
    ...{ blkioWeight: 10, blkioWeightDevice: limit, deviceReadBps: ["/dev/sda:1kb"], deviceWriteBps: limit },
    ...{ deviceReadIops: limit, deviceWriteIops: limit, storageOptions: { size: "1g" }, links: ["db:database"] },
  });
  const recorder = `
import http.server, subprocess, sys, threading
class Api(http.server.BaseHTTPRequestHandler):
    def do_POST(self): print(self.rfile.read(int(self.headers["Content-Length"])).decode()); self.send_error(500)
server = http.server.HTTPServer(("127.0.0.1", 0), Api)
threading.Thread(target=server.serve_forever, daemon=True).start()
subprocess.run(["docker", "-H", "tcp://127.0.0.1:%d" % server.server_port, "create", *sys.argv[1:], "image"])`;
  // The client of Docker 26 takes the four rate limits, and then sends none of them.
  expect(
    JSON.parse(await on("host2", `DOCKER_API_VERSION=1.45 python3 - ${words.join(" ")}`, recorder)).HostConfig,
  ).toMatchObject({
    ...{
      Memory: 64 << 20,
      MemorySwap: -1,
      MemoryReservation: 1 << 25,
      MemorySwappiness: 0,
      OomKillDisable: true,
      PidsLimit: 9,
    },
    ...{
      NanoCpus: 5e8,
      CpuShares: 2,
      CpuPeriod: 2000,
      CpuQuota: 1000,
      CpusetCpus: "0-1",
      CpusetMems: "0",
      CgroupParent: "a.slice",
    },
    ...{
      BlkioWeight: 10,
      BlkioWeightDevice: [{ Weight: 100 }],
    },
    ...{ StorageOpt: { size: "1g" }, Links: ["db:database"] },
  });
});
