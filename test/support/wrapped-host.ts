import { Host } from "../../provider/host/host";
import { quote } from "../../provider/host/script";
import { BOOTSTRAP, runScript } from "../../provider/host/shell";
import { SSH_CONFIG } from "./hosts";

/** A test host on which a shell line, such as `busybox sh` or `env LANG=de sh`, takes the place of `sh`. */
export function hostWith(name: string, shell: string): Host {
  const remote = `exec ${shell} ${BOOTSTRAP.slice(1).map(quote).join(" ")}`;
  const attempt = (script, options) => runScript(["ssh", "-F", SSH_CONFIG, name, remote], "/", script, options);
  return Object.assign(Object.create(Host.prototype), { name, attempt });
}
