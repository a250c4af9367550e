// What other targets may use of images.
export { buildImage } from "./build";
export { buildInScratch } from "./builder";
export { contextContents, readBuildContext, scanContextFolder, type BuildContext } from "./context";
export { contentTag, REFERENCE, repositoryOf, TAG, withTag } from "./reference";
export { imageId, imageIds, pullImage, removeUnusedImage, type Supplier } from "./store";
export { pruneTags } from "./tags";
export { shipImage } from "./ship";
