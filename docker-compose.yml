# The CM-Bot as a master, six slaves and the simulator. See docs/containers.md.
#
#   docker compose up --build --detach
#   docker compose run --rm client stand
#   docker compose run --rm client drive --vx 100 --seconds 5

x-limbcast: &limbcast
  image: ${LIMBCAST_IMAGE:-limbcast}
  pull_policy: never  # The service `keys` builds it.
  read_only: true
  tmpfs: /tmp
  cap_drop: [ALL]
  # While a container is down, its name must fail at once, and never lead to a host outside.
  dns: 127.0.0.1

x-daemon: &daemon
  <<: *limbcast
  restart: on-failure  # Safe: after a restart, nothing moves until a fresh command.
  depends_on:
    keys:
      condition: service_completed_successfully

x-slave: &slave
  <<: *daemon
  environment:
    LIMBCAST_MASTER: tcp://master:7460
    LIMBCAST_KEY: /keys/slave/slave.secret
  volumes: ["slave-keys:/keys/slave:ro"]
  networks: [link, wires]

services:
  keys:
    image: ${LIMBCAST_IMAGE:-limbcast}
    build:
      context: .
      args:
        BASE: ${LIMBCAST_BASE:-python:3.11-slim}
        EXTRAS: ${LIMBCAST_EXTRAS-sim}
    entrypoint: make-keys
    volumes: ["master-keys:/keys/master", "slave-keys:/keys/slave", "client-keys:/keys/client"]
    network_mode: none

  master:
    <<: *daemon
    command: master cmbot --bind tcp://0.0.0.0:7460
    environment:
      LIMBCAST_KEY: /keys/master/master.secret
    volumes: ["master-keys:/keys/master:ro"]
    networks: [link]

  sim:
    <<: *daemon
    # --insecure is for the socket:// ports, which are bare wires. The controls still take keys.
    command: sim cmbot --bind tcp://0.0.0.0:7460 --tcp 7470 --insecure
    environment:
      LIMBCAST_KEY: /keys/master/master.secret
    volumes: ["master-keys:/keys/master:ro"]
    networks: [wires]

  left_front:
    <<: *slave
    command: slave --limb left_front --port socket://sim:7470
  left_middle:
    <<: *slave
    command: slave --limb left_middle --port socket://sim:7471
  left_rear:
    <<: *slave
    command: slave --limb left_rear --port socket://sim:7472
  right_front:
    <<: *slave
    command: slave --limb right_front --port socket://sim:7473
  right_middle:
    <<: *slave
    command: slave --limb right_middle --port socket://sim:7474
  right_rear:
    <<: *slave
    command: slave --limb right_rear --port socket://sim:7475

  client:
    <<: *limbcast
    profiles: [client]  # For `run`; `up` leaves it out.
    command: status
    environment:
      LIMBCAST_MASTER: tcp://master:7460
      LIMBCAST_KEY: /keys/client/client.secret
    volumes: ["client-keys:/keys/client:ro"]
    networks: [link]

networks:
  link:  # Between master, slaves and clients: authenticated and encrypted.
    internal: true
  wires:  # The emulated serial lines: whoever is on this network can turn the servos.
    internal: true

volumes:
  master-keys:
  slave-keys:
  client-keys:
