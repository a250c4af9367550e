// Runs a command beside a simulated Rancher that has the example's stack. Its address and keys are in the environment.
import { spawn } from "node:child_process";
import { once } from "node:events";
import { RancherSimulator } from "./rancher/simulator";

async function main([command = "", ...words]: string[]): Promise<void> {
  const rancher = await RancherSimulator.start({ tickMilliseconds: 200 });
  rancher.addService("shop/api", { image: "shop/app:1.0", scale: 2, launchConfig: { environment: { REGION: "eu" } } });
  rancher.addService("shop/worker", { image: "shop/app:1.0" });
  const { accessKey, secretKey } = rancher.environmentKey();
  const env = {
    ...process.env,
    SIMULATOR_URL: rancher.url,
    SIMULATOR_ACCESS_KEY: accessKey,
    SIMULATOR_SECRET_KEY: secretKey,
  };
  const [code] = await once(spawn(command, words, { env, stdio: "inherit" }), "exit");
  await rancher.close();
  process.exitCode = code ?? 1;
}

void main(process.argv.slice(2));
