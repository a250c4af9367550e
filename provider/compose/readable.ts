// Mends what Compose prints and cannot read back. It is done on the way to the host, so that fingerprints stay as they are.
import { asList, asProperties, filterValues, mapValues, omit, same, type Properties } from "../common/json";
import { sh, type Script } from "../host/script";
import { SECCOMP_PROFILE, type Build } from "./model";
import { canonicalContainer, canonicalGrant } from "./resolve/canonical";

const SIZES = ["mem_limit", "mem_reservation", "mem_swappiness", "memswap_limit", "shm_size"];
/** What a `pre_start` hook may have before Compose 5.6. */
const HOOK_KEYS = ["command", "environment", "image", "per_replica", "privileged", "user", "working_dir"];

/** A size is printed as text, and Compose before 5.1.4 takes -1 only as a number. */
function withSignedSizes(container: Properties): Properties {
  return mapValues(container, (value, key) => (SIZES.includes(key) && Number(value) < 0 ? Number(value) : value));
}

/** Compose 5.6 prints a hook with all that it inherits, which older versions refuse, and with this machine's paths. */
function ownPartOf(hook: Properties, service: Properties): Properties {
  const options = asList(hook.security_opt).filter(
    (option) => !SECCOMP_PROFILE.exec(String(option))?.[0].match(/^[^/]/),
  );
  const inheritsOptions = options.every((option) => asList(service.security_opt).includes(option));
  const own = {
    ...canonicalContainer(omit(hook, ["security_opt"])),
    ...(!inheritsOptions && { security_opt: options }),
  };
  return filterValues(own, (value, key) => HOOK_KEYS.includes(key) || !same(value, service[key]));
}

export function readable(service: Properties): Properties {
  const hooks = asList(service.pre_start).map((hook) => withSignedSizes(ownPartOf(asProperties(hook), service)));
  return { ...withSignedSizes(service), ...(hooks.length > 0 && { pre_start: hooks }) };
}

/** Newer versions print a mode as text, and older ones take it only as a number. */
export function readableBuild(build: Build): Properties {
  const secrets = build.secrets?.map((grant) => ({ ...grant, mode: canonicalGrant(grant, "").mode }));
  return { ...withSignedSizes(build), secrets };
}

const TOO_OLD =
  "The host's Compose refuses what the Compose that read your files accepts. Upgrade Compose on the host, or remove that key.";

/** For a command in which the host's Compose reads a file that Berth wrote. Its own error names the key. */
export function explainingRefusal(reading: Script): Script {
  return sh`{ ${reading}\n} || { echo ${TOO_OLD} >&2; exit 1; }`;
}
