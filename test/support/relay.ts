// The way to a test host's sshd, which a test can cut or slow down.
import { once } from "node:events";
import { connect, createServer, type AddressInfo, type Socket } from "node:net";
import { join } from "node:path";
import { tempFolder } from "./folder";
import { addressOf, SSH_CONFIG } from "./hosts";

export class Relay {
  connections = 0;
  bytesSent = 0;
  /** How often the client has spoken after hearing from the host. */
  roundTrips = 0;
  /** Added to each round trip. */
  delayMilliseconds = 0;
  private isDown = false;
  private pairs: { near: Socket; far: Socket }[] = [];
  private readonly sshConfig: string;
  private readonly server = createServer((near) => {
    if (this.isDown) return void near.destroy();
    const far = connect(22, addressOf(this.host));
    this.connections++;
    this.pairs.push({ near, far });
    for (const socket of [near, far]) socket.setNoDelay().on("error", () => near.destroy());
    let hasHeard = true;
    near.on("data", (chunk) => {
      this.bytesSent += chunk.length;
      this.roundTrips += Number(hasHeard);
      hasHeard = false;
    });
    far.on("data", () => (hasHeard = true));
    if (this.delayMilliseconds === 0) return void near.pipe(far).pipe(near);
    near
      .on("data", (chunk) => setTimeout(() => far.write(chunk), this.delayMilliseconds))
      .on("close", () => far.destroy());
    far.pipe(near);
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
