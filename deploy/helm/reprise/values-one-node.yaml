# For a lab or a trial on one node with two cores: helm install ... -f values-one-node.yaml
# It outlasts the loss of a pod, but not of the node.
workers:
  replicas: 1
  autoscaling: {enabled: false}
  resources:
    requests: {cpu: 50m, memory: 128Mi}
functions:
  mrf:
    resources:
      requests: {cpu: 100m}
edge:
  resources:
    requests: {cpu: 200m}
nats:
  resources:
    requests: {cpu: 100m, memory: 256Mi}
