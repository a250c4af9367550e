// The way to a test host's sshd, which a test can cut or slow down.
import { once } from "node:events";
import { connect, createServer, type AddressInfo, type Socket } from "node:net";
import { join } from "node:path";
import { tempFolder } from "./folder";
import { addressOf, SSH_CONFIG } from "./hosts";

export class Relay {
  /** How many connections it has carried. */
  connections = 0;
  private isDown = false;
  private pairs: { near: Socket; far: Socket }[] = [];
  private readonly sshConfig: string;
  private readonly server = createServer((near) => {
    if (this.isDown) return void near.destroy();
    const far = connect(22, addressOf(this.host));
    this.connections++;
    this.pairs.push({ near, far });
    for (const socket of [near, far]) socket.setNoDelay().on("error", () => near.destroy());
    near.pipe(far).pipe(near);
  });

  constructor(private readonly host: string) {
    this.sshConfig = join(
      tempFolder({ config: `HostKeyAlias ${addressOf(host)}\nInclude "${SSH_CONFIG}"\n` }),
      "config",
    );
  }

  async listen() {
    await once(this.server.listen(0, "127.0.0.1"), "listening");
    return this;
  }

  spec(user: string) {
    return { ssh: `${user}@127.0.0.1`, port: (this.server.address() as AddressInfo).port, sshConfig: this.sshConfig };
  }

  /** Both ends learn of it, and the next connection works. */
  cut() {
    for (const { near, far } of this.pairs.splice(0)) for (const socket of [near, far]) socket.destroy();
  }

  /** The host hears nothing more, not even that the connection is gone. */
  partition() {
    this.isDown = true;
    for (const { near, far } of this.pairs) {
      near.unpipe(far).destroy();
      far.unpipe(near).resume();
    }
  }

  heal() {
    this.isDown = false;
  }

  close() {
    this.cut();
    this.server.close();
  }
}
