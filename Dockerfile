FROM rust:1.95-bookworm AS build
WORKDIR /src
COPY . .
RUN --mount=type=cache,target=/usr/local/cargo/registry --mount=type=cache,target=/src/target,sharing=locked \
    deploy/archive.sh --output /dist \
    && tar -xzf /dist/*.tar.gz --strip-components=1 -C /dist

# Not `scratch`: plugins are loaded by the C library's dynamic linker.
FROM debian:bookworm-slim
# tini reaps what a killed plugin worker leaves behind. git, gpg and ssh are for `--git` and its signatures.
# Debian drops old versions, so none is pinned.
# hadolint ignore=DL3008
RUN apt-get update \
    && apt-get install -y --no-install-recommends ca-certificates git gpg openssh-client tini \
    && rm -rf /var/lib/apt/lists/* \
    && useradd --no-log-init --uid 65532 --user-group --home-dir /var/lib/grantry --shell /usr/sbin/nologin grantry \
    && install -d -o grantry -g grantry -m 700 /var/lib/grantry \
    && mkdir /etc/grantry
COPY --from=build /dist/bin/grantry /usr/local/bin/
COPY --from=build /dist/lib/grantry /usr/local/lib/grantry
COPY LICENSE /usr/local/share/doc/grantry/

# Variables and not flags, so that they also hold for other commands and other arguments.
ENV GRANTRY_CONFIG=/etc/grantry \
    GRANTRY_SERVER__DATA_DIR=/var/lib/grantry \
    GRANTRY_SERVER__LISTEN=0.0.0.0:8080
# All that is written. Plugins run from copies in /tmp, and imports and exports are spooled there.
VOLUME ["/var/lib/grantry", "/tmp"]
WORKDIR /var/lib/grantry
# A number, or Kubernetes cannot tell that it is not root.
USER 65532:65532
EXPOSE 8080
ENTRYPOINT ["tini", "--", "grantry"]
CMD ["serve"]
