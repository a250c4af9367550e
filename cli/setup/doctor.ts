import { readdirSync, readFileSync } from "node:fs";
import { join } from "node:path";
import { parse } from "yaml";
import { asProperties, digestOf, pick, type Properties } from "../../provider/common/json";
import { decodeText } from "../../provider/common/text";
import { strictObject, validate } from "../../provider/common/validate";
import { HostPool } from "../../provider/host/pool";
import { hostSchema, type HostSpec } from "../../provider/host/schema";
import type { Call, Command } from "../command";
import { HOST_OPTIONS, settingsOf } from "../environment/options";
import { projectOf } from "../project";
import { Pulumi } from "../pulumi";
import { paint, printJson } from "../terminal";
import { checkDeployer, checkHost, type Finding } from "./checks";

const COLOURS = { ok: "green", warning: "yellow", problem: "red" } as const;

/** As `berth init` writes them. */
function configuredHosts(directory: string, stack: string | undefined): Properties[] {
  const files = readdirSync(directory).filter(
    (name) => /^Pulumi\..+\.ya?ml$/.test(name) && (stack === undefined || name.startsWith(`Pulumi.${stack}.`)),
  );
  return files.flatMap((name) => {
    const config = Object.entries(
      asProperties(asProperties(parse(decodeText(readFileSync(join(directory, name))))).config),
    );
    const [ssh, sshConfig] = ["host", "sshConfig"].map(
      (key) => config.find(([full, value]) => full.endsWith(`:${key}`) && typeof value === "string")?.[1],
    );
    return ssh === undefined ? [] : [{ ssh, sshConfig }];
  });
}

function deployedHosts(directory: string, stack: string): unknown[] {
  const resources = new Pulumi(directory).resources(stack);
  const own = resources.filter(({ type }) => type.startsWith("berth:")).map(({ inputs = {} }) => inputs);
  const members = own.flatMap((inputs) =>
    Object.values(asProperties(inputs.members)).flatMap((member) => Object.values(asProperties(member))),
  );
  return [...own, ...members].flatMap((inputs) => asProperties(inputs).host ?? []);
}

function hostsOf(call: Call, directory: string): HostSpec[] {
  const [given, stack] = [
    validate(strictObject({ host: hostSchema }), pick(settingsOf(call), ["host"]))?.host ?? {},
    call.text("stack"),
  ];
  if (call.text("host") !== undefined) return [given];
  const found = [
    ...(given.ssh === undefined ? [] : [given]),
    ...configuredHosts(directory, stack),
    ...(stack === undefined ? [] : deployedHosts(directory, stack)),
  ];
  // One that has a secret in it cannot be read here.
  const hosts = found.flatMap((host) => hostSchema.safeParse(host).data ?? []);
  return hosts.length > 0 ? [...new Map(hosts.map((host) => [digestOf(host), host])).values()] : [given];
}

function lineOf({ subject, level, detail }: Finding): string {
  return `  ${paint(COLOURS[level], level.padEnd(8), process.stdout)} ${subject}: ${detail.replaceAll("\n", `\n${" ".repeat(13)}`)}`;
}

export const doctorCommand: Command = {
  summary: "Check Pulumi, SSH, Docker, Compose and permissions",
  synopsis: "[options]",
  description: `Checks this machine and the hosts, changes nothing, and says how to mend what is wrong. Without --host, it takes
the hosts from the stacks' config and berth.yaml. The exit code is 1 if there is a problem.`,
  options: {
    stack: { value: "name", short: "s", description: "Also check the hosts in this stack's state" },
    ...HOST_OPTIONS,
    json: { description: "Print JSON" },
  },
  async run(call) {
    call.assertNoArguments();
    const directory = projectOf(call);
    const [pool, hosts] = [new HostPool(directory), hostsOf(call, directory)];
    const asked = hosts.map(async (spec) => ({
      place: `Host: ${pool.get(spec).name}`,
      findings: await checkHost(pool.get(spec)),
    }));
    const remote = await Promise.all(asked).finally(() => pool.close());
    const places = [
      {
        place: "This machine",
        findings: await checkDeployer(
          directory,
          pool.local,
          hosts.some(({ ssh }) => ssh),
        ),
      },
      ...remote,
    ];
    if (call.isOn("json")) printJson(places);
    else console.log(places.map(({ place, findings }) => [place, ...findings.map(lineOf)].join("\n")).join("\n\n"));
    return places.some(({ findings }) => findings.some(({ level }) => level === "problem")) ? 1 : 0;
  },
};
