# From the top of the repository:  docker build -f deploy/Dockerfile -t shadowprice .
FROM rust:1.95-bookworm AS build
WORKDIR /src
COPY . .
RUN cargo build --release --locked

FROM debian:bookworm-slim
COPY --from=build /etc/ssl/certs/ca-certificates.crt /etc/ssl/certs/
COPY --from=build /src/target/release/shadowprice /usr/local/bin/
RUN install -d -o 10001 -g 10001 /var/lib/shadowprice
USER 10001:10001
# Without DATABASE_URL, the SQLite file is kept here.
WORKDIR /var/lib/shadowprice
EXPOSE 50051
ENTRYPOINT ["shadowprice"]
# A container's host name changes with each run, so the server is given one that does not.
CMD ["serve", "--listen", "0.0.0.0:50051", "--auth", "--instance", "container"]
