# Real servos instead of the simulator. Name each leg's adapter in `.env`; see docs/containers.md.
#
#   docker compose -f docker-compose.yml -f docker/hardware.yml up --build --detach

x-serial: &serial
  group_add: ["${SERIAL_GID:-20}"]  # The group that owns the devices: dialout, on Debian.

services:
  sim:
    profiles: [sim]  # Not started.

  left_front:
    <<: *serial
    command: slave --limb left_front --port /dev/servos
    devices: ["${LEFT_FRONT:?name its serial device in .env}:/dev/servos"]
  left_middle:
    <<: *serial
    command: slave --limb left_middle --port /dev/servos
    devices: ["${LEFT_MIDDLE:?name its serial device in .env}:/dev/servos"]
  left_rear:
    <<: *serial
    command: slave --limb left_rear --port /dev/servos
    devices: ["${LEFT_REAR:?name its serial device in .env}:/dev/servos"]
  right_front:
    <<: *serial
    command: slave --limb right_front --port /dev/servos
    devices: ["${RIGHT_FRONT:?name its serial device in .env}:/dev/servos"]
  right_middle:
    <<: *serial
    command: slave --limb right_middle --port /dev/servos
    devices: ["${RIGHT_MIDDLE:?name its serial device in .env}:/dev/servos"]
  right_rear:
    <<: *serial
    command: slave --limb right_rear --port /dev/servos
    devices: ["${RIGHT_REAR:?name its serial device in .env}:/dev/servos"]
