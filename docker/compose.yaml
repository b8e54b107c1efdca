# docker compose -f docker/compose.yaml up --build
#
# The ports are published to this machine alone. Before opening them further, replace LOWRANK_INSECURE with
# tokens and TLS: see docs/deployment.md.
services:
  lowrank:
    image: lowrank
    build:
      context: ..
      dockerfile: docker/Dockerfile
    environment:
      LOWRANK_INSECURE: "1"
    ports:
      - "127.0.0.1:50051:50051" # gRPC
      - "127.0.0.1:8080:8080" # REST
    volumes:
      - data:/data
    restart: unless-stopped
    stop_grace_period: 30s
    read_only: true
    tmpfs:
      - /tmp
    cap_drop:
      - ALL
    security_opt:
      - no-new-privileges:true

volumes:
  data:
