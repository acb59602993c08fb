# Envoy keeps a bucket for each team, and `shadowprice gateway` sets its rate. docs/gateway.md explains it.
#   envoy -c examples/envoy-quota.yaml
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
                http_filters:
                  - name: envoy.filters.http.rate_limit_quota
                    typed_config:
                      "@type": type.googleapis.com/envoy.extensions.filters.http.rate_limit_quota.v3.RateLimitQuotaFilterConfig
                      # The network.
                      domain: default
                      rlqs_server: { envoy_grpc: { cluster_name: gateway } }
                      bucket_matchers:
                        matcher_list:
                          matchers:
                            - predicate:
                                single_predicate:
                                  input: &team
                                    name: team
                                    typed_config:
                                      "@type": type.googleapis.com/envoy.type.matcher.v3.HttpRequestHeaderMatchInput
                                      header_name: x-team
                                  value_match: { safe_regex: { google_re2: {}, regex: "[ -~]+" } }
                              on_match:
                                action:
                                  name: by-team
                                  typed_config:
                                    "@type": type.googleapis.com/envoy.extensions.filters.http.rate_limit_quota.v3.RateLimitQuotaBucketSettings
                                    bucket_id_builder: { bucket_id_builder: { group: { custom_value: *team } } }
                                    reporting_interval: 5s
                                    # Envoy's default is to allow everything until it is told otherwise.
                                    no_assignment_behavior: &deny { fallback_rate_limit: { blanket_rule: DENY_ALL } }
                        # A request with no team would otherwise pass with no limit.
                        on_no_match:
                          action:
                            name: no-team
                            typed_config:
                              "@type": type.googleapis.com/envoy.extensions.filters.http.rate_limit_quota.v3.RateLimitQuotaBucketSettings
                              bucket_id_builder: { bucket_id_builder: { team: { string_value: none } } }
                              reporting_interval: 5s
                              no_assignment_behavior: *deny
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
