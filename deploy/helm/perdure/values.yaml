# docs/kubernetes.md explains these.

# An image that has your worker and ctl, such as the one that the Dockerfile builds. It must be set.
image: ""
imagePullPolicy: IfNotPresent
imagePullSecrets: []
command: [worker]

# A Secret with PERDURE_DATABASE_URL and PERDURE_NATS_URL. Its other keys become variables too, for ${NAME} in config.
secret: perdure
# Perdure's namespace, which is not that of Kubernetes.
namespace: default
# The tables and keys of perdure.toml.
config:
  log: {format: json}
env: []

replicas: 2
ports:
  http: 7420
  metrics: 7421
# A Secret of the type kubernetes.io/tls. With one, the port http serves HTTPS.
tlsSecret: ""

# A pod is given the sum of these to stop, and 15 s more.
drain:
  # For load balancers to stop sending requests.
  routingSeconds: 5
  # control.timeout: for the attempts at commands that are running.
  commandSeconds: 30
  # host.shutdown: for the steps and operations that are running.
  stepSeconds: 20

# Runs ctl migrate before each install and upgrade.
migration:
  enabled: true
  # A Secret with the PERDURE_DATABASE_URL of the schema's owner, if that is another role than the workers'.
  secret: ""

disruptionBudget:
  enabled: true
  maxUnavailable: 1

# Needs KEDA, and a Prometheus that scrapes the workers.
autoscaling:
  enabled: false
  prometheus: ""
  # The labels that pick these workers' series. The default is the job of the PodMonitor.
  selector: ""
  minReplicas: 2
  maxReplicas: 10
  # One worker is wanted for each so many flows that wait, and enough to keep the mean saturation here.
  backlogPerWorker: 1000
  saturation: 0.7

monitoring:
  # Needs the Prometheus Operator.
  podMonitor: false
  # A ConfigMap with dashboard.json, for Grafana's sidecar.
  dashboard: false
  # Added to both, for whatever selects them.
  labels: {}

# A worker takes work by its memory limit.
resources:
  requests: {cpu: 500m, memory: 1Gi}
  limits: {memory: 1Gi}

# These apply to the migration too.
serviceAccountName: ""
podAnnotations: {}
nodeSelector: {}
tolerations: []
volumes: []
volumeMounts: []
