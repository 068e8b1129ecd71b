image:
  # Required. No image is published: build the Dockerfile and push it.
  repository: ""
  # Default: the chart's appVersion.
  tag: ""
  pullPolicy: IfNotPresent
  pullSecrets: []

# Required. The public URL; it may have a path.
issuer: ""

# More than one needs `postgres`.
replicas: 1

# Give `files` or `existingConfigMap`, unless you set `git.url`. A change is reloaded and restarts no pod.
config:
  # Each file's name and its text.
  files: {}
  existingConfigMap: ""
  # The `key` and `path` of each file, where that ConfigMap holds a tree.
  items: []
  # The folders of it that the server and its commands read, such as [base, production]. Default: the whole.
  # With `git.url`, they are folders of the repository, and the default is [config].
  roots: []

# A Git repository that the servers fetch the config from.
git:
  # Without a credential, such as https://git.example.com/identity.git or ssh://git@git.example.com/identity.git.
  url: ""
  # A branch or a tag. Default: the remote's HEAD.
  ref: ""
  intervalSeconds: 30
  # For HTTPS, a Secret with the keys `username` and `password`. The password may be a token.
  credentials:
    secret: ""
  # For SSH, a Secret with the keys `identity`, which is the private key, and `known_hosts`.
  ssh:
    secret: ""
  # A Secret that holds the keys that may sign commits. Without one, commits need no signature.
  signers:
    secret: ""
    key: signers
  # A Secret that holds the secret of the webhook at /webhooks/git. Without one, the webhook is closed.
  webhook:
    secret: ""
    key: webhook-secret

# A Secret that holds the postgres:// URL. Without one, state goes to SQLite.
postgres:
  secret: ""
  key: database-url

# A Secret that holds `openssl rand -base64 32`. Required with `postgres`; otherwise one is generated on the volume.
masterKey:
  secret: ""
  # Two while it is rotated. The first wraps the data key.
  keys: [master-key]

sqlite:
  size: 1Gi
  storageClass: ""
  existingClaim: ""

# For a cluster whose pods have IPv6 addresses, alone or beside IPv4. The server then listens on both.
ipv6: false

# A kubernetes.io/tls Secret, for the pods to serve HTTPS themselves. ingress-nginx is told so by an annotation.
tls:
  secret: ""

# The ingress controller's address ranges. Required with `ingress`.
trustedProxies: []

drain:
  # For the load balancer to notice. Not used with SQLite, where no other pod takes over.
  delaySeconds: 10
  timeoutSeconds: 10

service:
  type: ClusterIP
  # Default: 80, or 443 with `tls`.
  port: 0
  annotations: {}

# For the issuer's host and path.
ingress:
  enabled: false
  className: ""
  annotations: {}
  tlsSecret: ""

metrics:
  # A Secret that holds a scraper's bearer token. Without one, only private addresses outside `trustedProxies` read
  # /metrics. Required with a Service that is not ClusterIP, and for a ServiceMonitor with `trustedProxies`.
  token:
    secret: ""
    key: metrics-token
  serviceMonitor:
    enabled: false
    labels: {}
    # With `tls`. Default: the issuer's host, verified against the system's authorities.
    tlsConfig: {}
  prometheusRule:
    enabled: false
    labels: {}

# The rest goes into the pod as it is.
resources:
  requests: {cpu: 100m, memory: 128Mi}
env: []
volumes: []
volumeMounts: []
serviceAccountName: ""
# The jwt-bearer plugin needs it, to fetch the cluster's keys with `ca_file` and `bearer_file`.
automountServiceAccountToken: false
# OpenShift picks the ids itself: set these three to null.
podSecurityContext:
  runAsUser: 65532
  runAsGroup: 65532
  fsGroup: 65532
podAnnotations: {}
podLabels: {}
nodeSelector: {}
tolerations: []
affinity: {}
