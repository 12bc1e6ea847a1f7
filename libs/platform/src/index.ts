export { assetPath } from './assets.ts';
export { createListener, listen } from './listener.ts';
export { Node } from './node.ts';
export { createPlatform, type Platform, type Service, type StartService } from './platform.ts';
export { answerProbe } from './probes.ts';
