export { enclosingFolder, type HandlerLocation, locateHandler } from './handler.ts';
export type { ArchiveLimits } from './limits.ts';
export type { Tree } from './tree.ts';
export { unpackArchive } from './unpack.ts';
export { checkUpload, type UploadedCode } from './upload.ts';
