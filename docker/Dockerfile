# Build from the project's root: docker build -f docker/Dockerfile -t lowrank .
ARG BASE=debian:bookworm-slim

FROM ${BASE} AS build
WORKDIR /src
COPY tools/install-packages tools/
COPY tools/packages/build.txt tools/packages/
RUN tools/install-packages build
COPY . .
RUN --mount=type=cache,id=lowrank-ccache,target=/ccache \
    CCACHE_DIR=/ccache ./dev build \
 && strip build/release/bin/lowrank build/release/bin/lowrank-mpi \
 && docker/runtime-packages build/release/bin/lowrank build/release/bin/lowrank-mpi > runtime-packages.txt

FROM ${BASE}
COPY --from=build /src/runtime-packages.txt /usr/share/lowrank/
RUN apt-get -qq update \
 && DEBIAN_FRONTEND=noninteractive xargs -a /usr/share/lowrank/runtime-packages.txt \
      apt-get -qq install -y --no-install-recommends ca-certificates curl openmpi-bin \
 && apt-get clean \
 && rm -rf /var/lib/apt/lists/* \
 && useradd --uid 10001 --user-group --home-dir /data --shell /usr/sbin/nologin lowrank \
 && install -d -o lowrank -g lowrank -m 700 /data
COPY --from=build /src/build/release/bin/lowrank /src/build/release/bin/lowrank-mpi /usr/local/bin/
COPY docker/healthcheck /usr/local/bin/lowrank-healthcheck

# On these addresses the server starts only with LOWRANK_TOKENS or LOWRANK_INSECURE=1.
ENV LOWRANK_GRPC=0.0.0.0:50051 LOWRANK_HTTP=0.0.0.0:8080 LOWRANK_DATA_DIR=/data
USER 10001:10001
WORKDIR /data
VOLUME /data
EXPOSE 50051 8080
HEALTHCHECK --interval=10s --timeout=5s --start-period=30s CMD ["lowrank-healthcheck"]
ENTRYPOINT ["lowrank"]
CMD ["serve"]
