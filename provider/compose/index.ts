// What Swarm uses of Compose: the model, and the images that it names.
export { composeFileOf } from "./cli";
export { stageImages } from "./images";
export { Layout } from "./layout";
export { definitionOf, isAwaited, isRelative, redefined, replicasOf, wavesOf } from "./model";
export type { FileSource, Grant, Model, Mount, Port, Service, Shared } from "./model";
export { describeRelease } from "./plan";
export { bytesOf, withoutMarks } from "./render";
export type { Dialect, LocalFiles } from "./resolve";
export { composeShape } from "./schema";
