export {
  deployNode,
  deployPython,
  type Files,
  folderWith,
  invoke,
  metric,
  request,
  type Target,
  tarOf,
} from './api.ts';
export { type Broker, startBroker, startBrokerCluster } from './broker.ts';
export { Child, cli, INVOQ, ROOT } from './child.ts';
export { cleanupScope, onCleanup, tempDir } from './cleanup.ts';
export { type Engine, type Flags, prepare, start } from './engine.ts';
export { busInvoke, nativeWorker, natsClient } from './nats.ts';
export { freePort } from './ports.ts';
export { gate, until } from './wait.ts';
