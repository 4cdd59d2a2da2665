# The home domain. Required.
domain: ""
# More of the configuration file, as TOML: country, peers, PSAPs, timers. The chart itself writes
# [listen], [tls], [console], [log], [[edge]] and [[scscf]]. Put no secret here: it goes into a ConfigMap.
# A change is reloaded, unless at-start.yaml lists it.
settings: ""
# Files that the settings name, such as filter criteria and PSAP areas: name -> text.
# They share the 1 MiB of a ConfigMap with the settings, and a name can have no folder.
files: {}

image:
  repository: reprise  # build deploy/Dockerfile, and push it where your nodes can pull
  tag: ""  # left out: the chart's appVersion
  pullPolicy: IfNotPresent
  pullSecrets: []

# A Secret of your own, in place of the generated one. Needed wherever Helm cannot read the
# cluster, as under `helm template`. Keys: master.key, api-token, and nats-USER for each user.
existingSecret: ""

# A Secret of your own, made of the files that `reprise keys share --into DIR` writes. With it, each
# pod mounts only its own keys, and none has the master key.
keySharesSecret: ""

# A Secret of your own, which every pod mounts: password_file = "/run/reprise/passwords/KEY".
passwordsSecret: ""

# For every function and S-CSCF. Each can override any of these.
workers:
  replicas: 2  # with autoscaling, the least
  autoscaling: {enabled: true, maxReplicas: 8, cpuPercent: 60}
  resources:
    requests: {cpu: 250m, memory: 192Mi}
    limits: {memory: 1Gi}
  env: []
  nodeSelector: {}
  tolerations: []

functions:
  pcscf: {}
  icscf: {}
  hss: {}  # not with an [[hss]] in the settings
  mmtel: {}
  ipsmgw: {}
  ecscf: {}
  eatf: {}
  lrf: {}
  reader: {}  # the other functions read the log through it
  media: {}  # only with media.relays in the settings
  mrf:  # only if the settings need it; on the node's network for its RTP, and so one to a node
    autoscaling: {enabled: false}  # a pod that goes takes its calls with it
    resources:
      requests: {cpu: "1", memory: 256Mi}
  diameter:  # only with cx.enabled or an [[hss]]; one pod, as it is one Diameter node
    replicas: 1
    autoscaling: {enabled: false}
  policy:  # only with a [[pcrf]] or [[pcf]]; one pod, as it is one Diameter node
    replicas: 1
    autoscaling: {enabled: false}
  ut: {}  # only with ut.enabled
  smpp:  # only with smpp.enabled; one pod, so that an account's sessions and its rate meet
    replicas: 1
    autoscaling: {enabled: false}
  console:
    replicas: 1
    autoscaling: {enabled: false}
    env: []  # OTEL_* variables go here: the console exports the traces

# Each also takes `capabilities` and `group`.
scscfs:
  - name: scscf-a
  - name: scscf-b

# One pod each. Registrations name their edge, so keep a name and its address for good.
#   address       what phones and peers send to; left out: the node's address
#   nodeSelector  with hostNetwork, pin the edge to the node that has the address
# Each can also override anything under `edge`.
edges:
  - name: edge-a
edge:
  expose: hostNetwork  # or LoadBalancer, which needs `address`
  address: ""
  annotations: {}  # of the load balancer's Service
  sipPort: 5060
  trunkPort: 5080
  tlsPort: 5061  # this and the next: only with tls.secret
  trunkTlsPort: 5081
  wsPort: 0  # SIP over WebSocket, for browsers, such as 8092; 0: none
  wssPort: 0  # the same with TLS, such as 8443; needs tls.secret
  probesPort: 8081
  ipsec: false  # runs the edge as root, with NET_ADMIN and no other capability; needs hostNetwork
  resources:
    requests: {cpu: "1", memory: 256Mi}
    limits: {memory: 2Gi}
  env: []
  nodeSelector: {}
  tolerations: []

# How an upgrade replaces the edges, one after another.
upgrade:
  patienceSeconds: 180  # for each to serve again; if it does not, the others are left alone
  pauseSeconds: 10  # between two, for phones to connect again

# Of every load balancer's Service. Left out: the cluster's default. An upgrade cannot change it.
loadBalancerClass: ""

console:
  tlsSecret: ""  # a Secret of your own, with tls.crt and tls.key; the console then speaks only HTTPS
  backupClaim: ""  # a PersistentVolumeClaim of your own, for backup.folder = "/srv/backups"

# SIP over TLS.
tls:
  secret: ""  # a Secret of your own, with tls.crt and tls.key; only edges and the check mount it
  authorities: ""  # one of `files`, which sign peers' certificates; left out: the image's

# Where other CSCFs reach our HSS. Name them in the settings, under diameter.peers.
cx:
  enabled: false
  port: 3868
  address: ""  # of a load balancer; left out: a Service within the cluster
  annotations: {}

# Where handsets read and change their services, by XCAP.
ut:
  enabled: false
  port: 80
  address: ""  # of a load balancer; left out: a Service within the cluster
  annotations: {}

# Where machines hand in texts. Their accounts go in the settings, as [[smpp]].
smpp:
  enabled: false
  port: 2775
  address: ""  # of a load balancer; left out: a Service within the cluster
  annotations: {}

# Where PSAPs ask the LRF for a location. It is open only if the settings have a PSAP.
held:
  port: 8090
  address: ""  # of a load balancer; left out: this port on each LRF pod's node
  annotations: {}

# Where others ask the LRF by LoST which PSAP serves a place.
lost:
  enabled: false
  port: 8093
  address: ""  # of a load balancer; left out: a Service within the cluster
  annotations: {}

log:
  replicas: 3  # and, without nats.url, as many NATS servers
  history: 32

nats:
  url: ""  # of an outside cluster, without credentials: tls://HOST:PORT, split by commas
  # A Secret of your own, with ca.crt and, for the chart's servers, tls.crt and tls.key.
  # Left out: a generated one or, for an outside cluster, the image's public authorities.
  tlsSecret: ""
  image: ""  # left out: Reprise's, which holds the nats-server that it is tested with
  storage: {size: 10Gi, className: ""}  # an upgrade cannot change these
  resources:
    requests: {cpu: 500m, memory: 512Mi}
    limits: {memory: 4Gi}
  nodeSelector: {}
  tolerations: []

networkPolicy:
  enabled: true
  # Edges on the host's network reach NATS from these. Left out: from any address.
  nodeCidrs: []
  # Who may reach the console, as NetworkPolicy peers. Left out: this namespace's pods.
  consoleFrom: []
