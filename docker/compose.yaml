# One room: STREAMSEP_DEVICE=ReSpeaker docker compose -f docker/compose.yaml up --build --detach
services:
  room:
    image: streamsep
    build:
      context: ..
      dockerfile: docker/Dockerfile
    restart: unless-stopped
    # The host's own loopback: programs on this machine can listen, and nobody else.
    network_mode: host
    environment:
      STREAMSEP_DEVICE: ${STREAMSEP_DEVICE:?set it to part of the name of your array}
      STREAMSEP_ROOM: ${STREAMSEP_ROOM:-default}
      STREAMSEP_BIND: ${STREAMSEP_BIND:-tcp://127.0.0.1:5555}
    # A mount and a rule for ALSA's devices, because `devices:` would miss an array that is plugged in again.
    volumes:
      - /dev/snd:/dev/snd
    device_cgroup_rules:
      - c 116:* rw
    # The host's audio group, from `getent group audio`. It is 29 on Debian, Ubuntu and Raspberry Pi OS.
    group_add:
      - ${AUDIO_GID:-29}
    cap_drop:
      - ALL
    security_opt:
      - no-new-privileges:true
    logging:
      driver: local
