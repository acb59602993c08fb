# Envoy asks `shadowprice gateway` about each request. docs/gateway.md explains it.
#   envoy -c examples/envoy-rate-limit.yaml
# Clients call port 8080, the gateway is on 8081, and the API behind Envoy is on 9000.
static_resources:
  listeners:
    - address: { socket_address: { address: 127.0.0.1, port_value: 8080 } }
      filter_chains:
        - filters:
            - name: http
              typed_config:
                "@type": type.googleapis.com/envoy.extensions.filters.network.http_connection_manager.v3.HttpConnectionManager
                stat_prefix: api
                route_config:
                  virtual_hosts:
                    - name: api
                      domains: ["*"]
                      routes:
                        - match: { prefix: / }
                          route: { cluster: api }
                      typed_per_filter_config:
                        envoy.filters.http.ratelimit:
                          "@type": type.googleapis.com/envoy.extensions.filters.http.ratelimit.v3.RateLimitPerRoute
                          rate_limits:
                            # The fixed entry makes Envoy ask even if the header is missing. It would otherwise let
                            # such a request through with no limit.
                            - actions:
                                - generic_key: { descriptor_key: asks, descriptor_value: always }
                                - &team
                                  request_headers: { header_name: x-team, descriptor_key: group, skip_if_absent: true }
                            # What the client expects to take of the link `tokens`, if it says.
                            - actions: [{ generic_key: { descriptor_key: link, descriptor_value: tokens } }]
                              hits_addend: { format: "%REQ(x-estimated-tokens)%" }
                            # After the response: what it really took, and what had been estimated.
                            - actions: [{ generic_key: { descriptor_key: settle, descriptor_value: tokens } }, *team]
                              hits_addend: { format: "%RESP(x-used-tokens)%" }
                              apply_on_stream_done: true
                            - actions: [{ generic_key: { descriptor_key: estimate, descriptor_value: tokens } }]
                              hits_addend: { format: "%REQ(x-estimated-tokens)%" }
                              apply_on_stream_done: true
                http_filters:
                  - name: envoy.filters.http.ratelimit
                    typed_config:
                      "@type": type.googleapis.com/envoy.extensions.filters.http.ratelimit.v3.RateLimit
                      # The network.
                      domain: default
                      # It must be over a second, and over the gateway's --max-wait.
                      timeout: 5s
                      failure_mode_deny: true
                      enable_x_ratelimit_headers: DRAFT_VERSION_03
                      rate_limit_service:
                        transport_api_version: V3
                        grpc_service: { envoy_grpc: { cluster_name: gateway } }
                  - name: router
                    typed_config: { "@type": type.googleapis.com/envoy.extensions.filters.http.router.v3.Router }
  clusters:
    - name: gateway
      typed_extension_protocol_options:
        envoy.extensions.upstreams.http.v3.HttpProtocolOptions:
          "@type": type.googleapis.com/envoy.extensions.upstreams.http.v3.HttpProtocolOptions
          explicit_http_config: { http2_protocol_options: {} }
      load_assignment:
        cluster_name: gateway
        endpoints:
          - lb_endpoints: [{ endpoint: { address: { socket_address: { address: 127.0.0.1, port_value: 8081 } } } }]
    - name: api
      load_assignment:
        cluster_name: api
        endpoints:
          - lb_endpoints: [{ endpoint: { address: { socket_address: { address: 127.0.0.1, port_value: 9000 } } } }]
