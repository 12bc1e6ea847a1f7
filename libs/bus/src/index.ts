export { type Address, Bus } from './bus.ts';
export type { NatsOptions } from './connect.ts';
export { Connection, type Message, type Unsubscribe } from './connection.ts';
export { type IncomingCall, overMaxPayload } from './incoming.ts';
export { Bucket, type Entry } from './jetstream/bucket.ts';
export { JetStream } from './jetstream/jetstream.ts';
export { Objects } from './jetstream/objects.ts';
export { type ConsumerState, type Delivery, WorkQueue, type WorkQueueLimits } from './jetstream/work-queue.ts';
export { Requester, type Silence } from './requester.ts';
