// What other targets may use of images.
export { buildImage } from "./build";
export { buildInScratch, useOwnBuilder } from "./builder";
export { contextContents, readBuildContext, scanContextFolder, type BuildContext } from "./context";
export { storedLogin } from "./logins";
export { buildOnBases, obtainImage, type Need, type Obtained } from "./obtain";
export { contentTag, REFERENCE, registryOf, repositoryOf, TAG, withTag } from "./reference";
export { Registry } from "./registry";
export { holdingsOf, imageId, imageIds, listImages, removeUnusedImage, type Holdings, type Supplier } from "./store";
export { pruneTags } from "./tags";
export { shipImage } from "./ship";
