// The options of `berth test` and `berth env`, laid over the defaults in berth.yaml.

import { relative, resolve } from "node:path";
import { asProperties, filterValues, omit, type Properties } from "../../provider/common/json";
import { mergeSettings, readDefaults } from "../../provider/environment/config-file";
import { UsageError, type Call, type Command } from "../command";
import { DIRECTORY_OPTION, directoryOf } from "../project";

export const HOST_OPTIONS: Command["options"] = {
  host: { value: "user@host", description: 'The machine whose Docker runs it. Default, or "": this one' },
  "ssh-config": { value: "file", description: "In place of ~/.ssh/config" },
  "ssh-port": { value: "port", description: "The host's SSH port" },
  "identity-file": { value: "file", description: "A private key" },
  sudo: { description: "Run Docker through sudo" },
  ...DIRECTORY_OPTION,
  config: { value: "file", description: "The file of defaults. Default: berth.yaml in that folder" },
};

export const STACK_OPTIONS: Command["options"] = {
  file: { value: "file", short: "f", description: "A Compose file. Repeat it to merge. Default: Compose's own" },
  profile: { value: "name", description: "A profile to run" },
  service: { value: "name", short: "s", description: "Run only this service, and what it depends on" },
  "project-name": { value: "name", short: "p", description: "The start of its name. Default: the folder's" },
  suffix: { value: "text", description: "The end of its name. Default: a random one" },
  tags: { value: "service:tag", description: "Run a service's image with this tag. Commas part several" },
  image: { value: "service=image", description: "Run a service from this image" },
  env: {
    value: "name[=value]",
    short: "e",
    description: "A variable for the Compose files. Without a value: the shell's",
  },
  "env-file": { value: "file", description: "In place of .env" },
  "free-ports": { description: "Swap fixed host ports for free ones" },
  timeout: { value: "seconds", description: "The deadline for start and health together. Default: 120" },
  compose: { value: "option", description: "A further option for `docker compose up`, like --scale=web=2" },
  quiet: { short: "q", description: "Print only warnings and errors" },
};

function pairs(
  option: string,
  values: string[] | undefined,
  separator: string,
  example: string,
): Properties | undefined {
  const split = (pair: string): [string, string] => {
    const at = pair.indexOf(separator);
    if (at <= 0) throw new UsageError(`--${option}: "${pair}" names no service. Write it like ${example}.`);
    return [pair.slice(0, at), pair.slice(at + 1)];
  };
  return values && Object.fromEntries(values.map(split));
}

function variables(written: string[] | undefined): Properties | undefined {
  const split = (pair: string): [string, string | undefined] => {
    const [name = "", ...value] = pair.split("=");
    return [name, value.length > 0 ? value.join("=") : process.env[name]];
  };
  return written && filterValues(Object.fromEntries(written.map(split)), (value) => value !== undefined);
}

function hostOf(call: Call, configured: Properties): Properties | undefined {
  const ssh = call.text("host");
  const path = (name: string): string | undefined =>
    call.text(name)?.replace(/^(?!~\/).*/s, (written) => resolve(written));
  // The configured port is that of the configured host.
  const inherited =
    ssh === "" ? {} : ssh === undefined || ssh === configured.ssh ? configured : { ...configured, port: undefined };
  const given = {
    ssh: ssh || undefined,
    sshConfig: path("ssh-config"),
    identityFile: path("identity-file"),
    port: call.number("ssh-port"),
    sudo: call.isOn("sudo"),
  };
  return mergeSettings(inherited, given);
}

/** The settings for a stack in `directory`, which is the project's folder or, with `--each`, one below it. */
export function settingsOf(call: Call, directory = directoryOf(call)): Properties {
  const [top, config] = [directoryOf(call), call.text("config")];
  const defaults = mergeSettings(
    readDefaults(top, config && resolve(config)),
    directory === top ? {} : readDefaults(directory),
  );
  // In one spelling, since the files are part of a kept environment's name.
  const paths = (name: string): string[] | undefined =>
    call.all(name)?.map((file) => relative(directory, resolve(directory, file)));
  const composeOptions = call.all("compose")?.map((option) => option.replace(/^(--[\w-]+) +/, "$1="));
  const images = pairs("image", call.all("image"), "=", "web=shop/app:1.2");
  // A configured tag would be put on the image that the option names.
  const tags = defaults.tags && omit(asProperties(defaults.tags), Object.keys(images ?? {}));
  return mergeSettings(
    { freePorts: false },
    { ...defaults, tags },
    {
      host: hostOf(call, asProperties(defaults.host)),
      files: paths("file"),
      envFiles: paths("env-file"),
      profiles: call.list("profile"),
      only: call.list("service"),
      projectName: call.text("project-name"),
      suffix: call.text("suffix"),
      tags: pairs("tags", call.list("tags"), ":", "web:1.2"),
      images,
      env: variables(call.all("env")),
      freePorts: call.isOn("free-ports"),
      timeoutSeconds: call.number("timeout"),
      composeOptions,
    },
  );
}
