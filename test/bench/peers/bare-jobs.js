// The floor for jobs: consume from a work queue, put the result in a bucket, acknowledge.
import { connect } from 'nats';

const nats = await connect({ servers: JSON.parse(process.argv[2]).nats });
const manager = await nats.jetstreamManager();
await manager.streams.add({ name: 'bare', subjects: ['bare.jobs'], retention: 'workqueue' });
await manager.consumers.add('bare', { durable_name: 'bare', ack_policy: 'explicit' });
const results = await nats.jetstream().views.kv('bare');
const consumer = await nats.jetstream().consumers.get('bare', 'bare');
await consumer.consume({
  max_messages: 256,
  async callback(job) {
    await results.put(String(job.seq), job.data);
    job.ack();
  },
});
console.log('ready');
