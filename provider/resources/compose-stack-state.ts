import { strictObject } from "../common/validate";
import { launcherNameOf } from "../compose/boot/launcher";
import { MODEL_KEYS, writableStorageOf, type Model } from "../compose/model";
import { claimsOf } from "../compose/plan";
import { composeShape } from "../compose/schema";
import { fleetShape } from "../release/batches";
import { releaseShape } from "../release/schema";
import type { Shape } from "./hosted-state";

export const composeStackSchema = strictObject({ ...composeShape, ...fleetShape, ...releaseShape });

export const composeStackShape: Shape<Model> = {
  nameKey: "projectName",
  modelKeys: MODEL_KEYS,
  resolvedKey: "services",
  emptyModel: {
    services: {},
    networks: {},
    volumes: {},
    secrets: {},
    configs: {},
    mounts: {},
    dataPaths: [],
    jobs: [],
  },
  claimsOf: (model) => [
    ...claimsOf(model).keys(),
    ...writableStorageOf(model),
    ...[model.dataDirectory, model.boot?.name].filter((claim) => claim !== undefined),
  ],
  outputsOf: (model, directory) => ({
    unitName: model.boot?.type === "systemd" ? launcherNameOf(model, directory) : undefined,
  }),
};
