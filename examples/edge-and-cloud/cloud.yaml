area: cloud
data-dir: .invoq/cloud
api-port: 2323
http-port: 4111
worker-port: 29134
nats-port: 5222
nats-domain: cloud
nats-config: examples/edge-and-cloud/cloud.conf
