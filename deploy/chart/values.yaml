# The image that you built from deploy/Dockerfile and pushed. By default, shadowprice:APP_VERSION.
image: ""
imagePullSecrets: []

replicas: 3

# A secret whose key `url` is the Postgres URL. By default, RELEASE-database.
databaseSecret: ""
# A secret of type kubernetes.io/tls. By default, RELEASE-tls.
tlsSecret: ""

resources:
  requests: { cpu: "1", memory: 512Mi }
  limits: { memory: 2Gi }

# The most leases on one server. By default, 150,000 for each GiB of the memory limit, so that a
# full server refuses new sources and is not killed.
maxLeases: null

# More flags for `shadowprice serve`, such as ["--lease=30s"].
extraArgs: []
