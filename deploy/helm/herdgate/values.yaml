# No image is published. Build the Dockerfile, push it to your registry, and name it here.
image:
  repository: ""
  tag: ""
  pullPolicy: IfNotPresent
imagePullSecrets: []

# herdgate's configuration file (docs/configuration.md). It needs origin or routes.
# A change replaces the pods. With disk-path, the chart mounts an emptyDir there.
config:
  # origin: http://shop:8000
  memory-size: 256MiB
  # Time for the cluster to stop sending requests to a pod. Its grace period is 30 s longer.
  drain-delay: 5s

# Names and keys of Secrets that you have made. The chart holds no secret itself.
# Pods read them at start, so after a change: kubectl rollout restart
secrets:
  # Without a token, purges and the status page work only from inside the pod, as with
  # kubectl exec or port-forward. Set one if a sidecar proxy passes requests to the pod.
  adminToken: {name: "", key: admin-token}
  redisURL: {name: "", key: redis-url}
  # A kubernetes.io/tls Secret, to serve HTTPS.
  tls: {name: ""}

# Unset means 2 with Redis and 1 without, since replicas share fetches and purges only through Redis.
replicas:

podDisruptionBudget:
  enabled: true
  maxUnavailable: 1

service:
  type: ClusterIP
  # Unset means 443 with secrets.tls, and otherwise 80.
  port:
  # With secrets.tls, a second port for plain HTTP, such as 80.
  plainPort:
  annotations: {}

# A second Service, inside the cluster only, for the admin port. It needs secrets.adminToken.
adminService:
  enabled: false

# Unless set here, the memory limit and request are 1.5 × memory-size + 2 × max-object-size + 96 MiB.
# A limit below 1.5 × memory-size + 64 MiB is refused.
# With disk-path, the ephemeral-storage request is 1.1 × disk-size + 64 MiB, and a lower limit is refused.
resources:
  requests:
    cpu: 100m

podSecurityContext:
  runAsNonRoot: true
  runAsUser: 65532
  runAsGroup: 65532
  fsGroup: 65532
  seccompProfile: {type: RuntimeDefault}
securityContext:
  allowPrivilegeEscalation: false
  readOnlyRootFilesystem: true
  capabilities: {drop: [ALL]}

# More variables, such as OTEL_*; and volumes, such as one for warm-file or origin-ca.
env: []
volumes: []
volumeMounts: []

podAnnotations: {}
podLabels: {}
nodeSelector: {}
tolerations: []
affinity: {}
