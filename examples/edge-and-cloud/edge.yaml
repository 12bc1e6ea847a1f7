area: edge
offload-to: cloud
# Room for one instance, so that a second call at the same time has to go elsewhere.
memory-mb: 128
data-dir: .invoq/edge
# A store of its own lets the edge start, deploy and run jobs while it is cut off.
nats-domain: edge
nats-config: examples/edge-and-cloud/edge.conf
