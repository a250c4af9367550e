// What Swarm uses of Compose: the model, its images, and the checks and clean-ups that both need.
export { composeFileOf } from "./cli";
export { footprintOf } from "./footprint";
export { stageImages } from "./images";
export { Layout } from "./layout";
export { definitionOf, isAwaited, isRelative, PROJECT_KEYS, redefined, replicasOf, wavesOf } from "./model";
export type { FileSource, Grant, Model, Mount, Port, Service, Shared } from "./model";
export { describeRelease } from "./plan";
export { bytesOf, withoutMarks } from "./render";
export type { Dialect, LocalFiles } from "./resolve";
export { composeShape } from "./schema";
export { removeBuiltImages, removeNetworks } from "./teardown";
export { findObstacles, fixedVolumes, type Obstacle } from "./validation";
