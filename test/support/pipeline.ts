// Several resources in one run, in this process, with a cache of their own.
import { createHash } from "node:crypto";
import { gzipSync } from "node:zlib";
import { pack } from "tar-stream";
import { locate } from "../../provider/resources/cached";
import { RunContext } from "../../provider/resources/run-context";
import { Deployment } from "./deployment";
import { tempFolder } from "./folder";

export const sha256 = (bytes: string | Buffer) => createHash("sha256").update(bytes).digest("hex");

/** Takes tar headers, each with its `content`. */
export async function tarOf(entries, { gzip = false } = {}) {
  const archive = pack();
  for (const { content = "", ...header } of entries) archive.entry(header, content);
  archive.finalize();
  const chunks = [];
  for await (const chunk of archive) chunks.push(chunk);
  return gzip ? gzipSync(Buffer.concat(chunks)) : Buffer.concat(chunks);
}

export class Pipeline {
  folder: string;
  run: RunContext;
  readonly resources: Record<string, Deployment> = {};

  constructor(
    files = {},
    public cache = tempFolder(),
  ) {
    this.folder = tempFolder(files);
    this.nextRun();
  }

  nextRun() {
    this.run?.hosts.close();
    process.env.BERTH_CACHE_DIR = this.cache;
    this.run = new RunContext(this.folder);
    for (const resource of Object.values(this.resources)) resource.sharedRun = this.run;
    return this;
  }

  onAnotherMachine() {
    this.cache = tempFolder();
    return this.nextRun();
  }

  resource(type: string, name = type) {
    const urn = `urn:pulumi:accept::${this.folder}::berth:index:${type}::${name}`;
    return (this.resources[name] ??= Object.assign(new Deployment(type, {}), { urn, sharedRun: this.run }));
  }

  /** Gives the resource's outputs. */
  async up(type: string, args, name = type) {
    await this.resource(type, name).up(args);
    return this.resources[name].state;
  }

  upFails = (type: string, args, name = type) => this.resource(type, name).upFails(args);
  preview = (type: string, args, name = type) => this.resource(type, name).preview(args);

  async path({ source }) {
    const silent = { status() {}, info() {}, warn() {} };
    return (await locate({ source, fill: true }, this.run, silent)).path as string;
  }
}
