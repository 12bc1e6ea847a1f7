export { EmbeddedBroker } from './embedded-broker.ts';
export { locateNatsServer } from './locate.ts';
