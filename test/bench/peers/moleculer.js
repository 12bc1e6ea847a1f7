// The baseline: moleculer-web in one process and an echo service in another, on default settings without logging.
import Moleculer from 'moleculer';
import ApiGateway from 'moleculer-web';

const { nats, port } = JSON.parse(process.argv[2]);
const broker = new Moleculer.ServiceBroker({ nodeID: port ? 'web' : 'service', transporter: nats, logger: false });

if (port) {
  const route = { path: '/', aliases: { 'POST echo': 'bench.echo' }, bodyParsers: { json: true }, logging: false };
  broker.createService({ mixins: [ApiGateway], settings: { ip: '127.0.0.1', port, routes: [route] } });
} else {
  broker.createService({ name: 'bench', actions: { echo: (context) => context.params } });
}
await broker.start();
await broker.waitForServices('bench', 0, 50);
console.log('ready');
