# A test network of four containers. See docs/operating.md.
#
#   CGO_ENABLED=0 GOOS=linux go build -trimpath -o dist/coincide ./cmd/coincide
#   docker compose run --rm init   # once: the keys and the genesis
#   docker compose up -d

x-image: &image
  build: .
  image: coincide
  volumes: [homes:/coincide]
  read_only: true
  cap_drop: [ALL]

x-node: &node
  <<: *image
  restart: on-failure

# The homes are written for one machine. Here each node has an address of its own, and
# finds the others by multicast on the project's private network.
x-settings: &settings
  COINCIDE_LISTEN: /ip4/0.0.0.0/tcp/4001
  COINCIDE_PEERS: ""
  COINCIDE_MDNS: "true"
  COINCIDE_HTTP: 0.0.0.0:4002
  COINCIDE_HTTP_TOKEN: ${COINCIDE_HTTP_TOKEN:-local-test-network}

services:
  init:
    <<: *image
    profiles: [init]
    command: [testnet, init, --dir, /coincide, --nodes, "4"]
  node0:
    <<: *node
    environment: {<<: *settings, COINCIDE_HOME: /coincide/node0}
    ports: ["127.0.0.1:27001:4002"]
  node1:
    <<: *node
    environment: {<<: *settings, COINCIDE_HOME: /coincide/node1}
    ports: ["127.0.0.1:27003:4002"]
  node2:
    <<: *node
    environment: {<<: *settings, COINCIDE_HOME: /coincide/node2}
    ports: ["127.0.0.1:27005:4002"]
  node3:
    <<: *node
    environment: {<<: *settings, COINCIDE_HOME: /coincide/node3}
    ports: ["127.0.0.1:27007:4002"]

volumes:
  homes:
