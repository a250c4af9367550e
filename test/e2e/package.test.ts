import { execFileSync, spawnSync } from "node:child_process";
import { copyFileSync, readFileSync } from "node:fs";
import { join } from "node:path";
import { listImages } from "../../provider/image/store";
import { ROOT } from "../support/folder";
import { freePort, get, hostSpec, on, required } from "../support/hosts";
import { js, Project, web } from "../support/project";

const folder = required("PACKED_PROJECT");

test("the packed package deploys a TypeScript program from another folder", async () => {
  const port = freePort();
  const project = new Project();
  project.folder = folder;
  project.isLaunched = true;
  project.write({
    "Pulumi.yaml": {
      name: project.name,
      runtime: "nodejs",
      plugins: { providers: [{ name: "berth", path: "node_modules/pulumi-berth/bin" }] },
    },
    "tsconfig.json": {
      compilerOptions: {
        strict: true,
        target: "ES2020",
        module: "commonjs",
        moduleResolution: "node",
        skipLibCheck: true,
      },
      files: ["index.ts"],
    },
    "app/Dockerfile": "FROM busybox:1.37",
    "index.ts": `
      import * as berth from "pulumi-berth";
      const host: berth.HostArgs = ${js(hostSpec())};
      const app = new berth.Image("app", { repository: "${project.name}", context: "app", host });
      const shop = new berth.ComposeStack("shop", { host, services: { web: ${js(web("packed", port))} }, images: { web: app.ref } });
      export const port = shop.endpoints[0].port;`,
  });
  expect(await project.up()).toMatch(new RegExp(`port: ${port}`));
  expect(await get(port)).toBe("packed");
  await project.destroy();
});

test("its types take outputs anywhere, and refuse a misspelt key", () => {
  copyFileSync(join(ROOT, "test/fixtures/types.ts"), join(folder, "types.ts"));
  const options = ["--noEmit", "--strict", "--skipLibCheck", "--target", "es2020", "--module", "node16"];
  const { status, stdout } = spawnSync(join(folder, "node_modules/.bin/tsc"), [...options, "types.ts"], {
    cwd: folder,
    encoding: "utf8",
  });
  expect([status, stdout]).toEqual([0, ""]);
});

test("a feature whose optional peer is not installed says what to install", () => {
  const script = 'new (require("pulumi-berth").ComposeStack)("a", { generate: ["A"] })';
  expect(spawnSync("node", ["-e", script], { cwd: folder, encoding: "utf8" }).stderr).toContain(
    "generate needs @pulumi/random, which is not installed. Run `npm install @pulumi/random`.",
  );
});

test("its command tells the version", () => {
  const said = execFileSync(join(folder, "node_modules/.bin/berth"), ["--version"], { encoding: "utf8" });
  expect(said.trim()).toBe(JSON.parse(readFileSync(join(ROOT, "package.json"), "utf8")).version);
});

test("importing it loads none of the plugin", () => {
  const script = 'require("pulumi-berth"); console.log(Object.keys(require.cache).join("\\n"))';
  const loaded = execFileSync("node", ["-e", script], { cwd: folder, encoding: "utf8" });
  expect(loaded).toContain("pulumi-berth/dist/components/compose-stack.js");
  expect(loaded).not.toMatch(/pulumi-berth\/dist\/provider|node_modules\/zod/);
});

test("the demo deploys, upgrades and rolls back the sample shop on a reachable Docker, and leaves nothing behind", async () => {
  const output = await on("host2", "PATH=/mnt/pulumi:$PATH /mnt/berth/scripts/demo 2>&1");
  expect(output.match(/^shop v\d, visit \d$/gm)).toEqual(["shop v1, visit 1", "shop v2, visit 2", "shop v2, visit 3"]);
  const left = await on(
    "host2",
    `docker ps --all; docker volume ls; docker network ls; ${listImages([]).source}; ls /var/lib/berth`,
  );
  expect(left).not.toMatch(/berth-demo|shop\/app/);
});
