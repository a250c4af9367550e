// For jest's `globalSetup`: starts the stack in its rootDir, with the defaults of berth.yaml.
import { startShared } from "./jest-shared";

export = (_: unknown, { rootDir }: { rootDir: string }): Promise<void> => startShared({ projectDirectory: rootDir });
