# From the top of the repository:  docker build -f deploy/Dockerfile -t shadowprice .
# Both images must be of the same Debian release, since the binary links to its C library.
ARG BUILD_IMAGE=rust:1.95-bookworm
ARG BASE_IMAGE=debian:bookworm-slim

FROM ${BUILD_IMAGE} AS build
WORKDIR /src
COPY . .
RUN cargo build --release --locked

# To skip compiling, put these two files in a folder and add:  --build-context binary=FOLDER
FROM scratch AS binary
COPY --from=build /src/target/release/shadowprice /etc/ssl/certs/ca-certificates.crt /

FROM ${BASE_IMAGE}
COPY --from=binary /ca-certificates.crt /etc/ssl/certs/
COPY --from=binary /shadowprice /usr/local/bin/
COPY deploy/entrypoint /usr/local/bin/shadowprice-entrypoint
RUN install -d -o 10001 -g 10001 /var/lib/shadowprice
USER 10001:10001
# Without DATABASE_URL, the SQLite file is kept here. With Postgres, the server's name is.
WORKDIR /var/lib/shadowprice
EXPOSE 50051
ENTRYPOINT ["shadowprice-entrypoint"]
