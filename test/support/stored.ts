// Puts back what a released Berth has stored, from a folder of test/fixtures.
import { chmodSync, cpSync, mkdirSync, readFileSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { sequence, sh } from "../../provider/host/script";
import { ROOT } from "./folder";
import { on, SSH_CONFIG } from "./hosts";
import type { Project } from "./project";
import { startKubernetes, startRancher, startServer } from "./servers";

export type Files = Record<string, { mode?: string; owner?: string; text?: string; link?: string }>;

export class Stored {
  readonly folder: string;
  /** What differs from run to run, such as addresses and ids: the present text by the stored one. */
  readonly replacements = new Map<string, string>();

  constructor(name: string) {
    this.folder = join(ROOT, "test/fixtures", name);
  }

  read(name: string) {
    return this.adapted(JSON.parse(readFileSync(join(this.folder, name), "utf8")));
  }

  adapted<T>(value: T): T {
    return JSON.parse([...this.replacements].reduce((text, pair) => text.replaceAll(...pair), JSON.stringify(value)));
  }

  /** Simulators whose `shop/api` has this image and the stored marks, and a download that is gone. */
  async startServers(image: string) {
    const { urls, marks } = this.read("world.json");
    const [rancher, kubernetes] = [await startRancher({ isEmpty: true }), await startKubernetes()];
    const download = await startServer((_, response) => response.writeHead(410).end());
    rancher.addService("shop/api", { image, scale: 2, launchConfig: { labels: { "berth.release": marks.rancher } } });
    kubernetes.edit("shop/api", ({ metadata, spec }) => {
      metadata.annotations["berth.release"] = marks.kubernetes;
      spec.template.spec.containers[0].image = image;
    });
    const servers = { rancher, kubernetes, download };
    for (const [name, { url }] of Object.entries(servers)) this.replacements.set(urls[name], url);
    return servers;
  }

  async restoreFiles(host: string, files: Files) {
    const steps = Object.entries(this.adapted(files)).map(([path, { mode, owner = "0:0", text, link }]) => {
      if (link !== undefined) return sh`mkdir -p "$(dirname ${path})"; ln -sfn ${link} ${path}`;
      const make = text === undefined ? sh`mkdir -p ${path}` : sh`printf %s ${text} >${path}`;
      return sh`${make}; chown ${owner} ${path}; chmod ${mode} ${path}`;
    });
    await on(host, "sh -e; systemctl daemon-reload", sequence(steps).source);
  }

  /** Gives the project the program, the cache and the state. */
  async restoreProject(project: Project, { rancher, kubernetes, download }: Servers) {
    cpSync(join(this.folder, "program"), project.folder, { recursive: true });
    cpSync(SSH_CONFIG, join(project.folder, "ssh_config"));
    for (const [name, { mode, text }] of Object.entries<Files[string]>(this.read("cache.json"))) {
      const path = join(project.backend, "cache", name);
      if (text === undefined) mkdirSync(path, { recursive: true });
      else writeFileSync(path, text);
      chmodSync(path, parseInt(mode, 8));
    }
    const { accessKey, secretKey } = rancher.environmentKey();
    project.isLaunched = true;
    Object.assign(project.env, {
      DOWNLOAD_URL: download.url,
      RANCHER_URL: rancher.url,
      RANCHER_ACCESS_KEY: accessKey,
      RANCHER_SECRET_KEY: secretKey,
    });
    const config = JSON.stringify({ url: kubernetes.url, token: kubernetes.token });
    await project.succeeds("config", "set", "berth:kubernetes", config);

    this.replacements.set('"/backend', `"${project.backend}`).set('"/program', `"${project.folder}`);
    const state = this.read("state.json");
    const empty = JSON.parse((await (await project.start("stack", "export")).done).stdout);
    state.deployment.secrets_providers = empty.deployment.secrets_providers;
    await project.write({ "state.json": state }).succeeds("stack", "import", "--file=state.json");
  }
}

type Servers = Awaited<ReturnType<Stored["startServers"]>>;
