{{- include "herdgate.check" . -}}
{{- $secrets := .Values.secrets -}}
{{- $diskPath := get .Values.config "disk-path" -}}
apiVersion: apps/v1
kind: Deployment
metadata:
  name: {{ include "herdgate.name" . }}
  labels: {{- include "herdgate.labels" . | nindent 4 }}
spec:
  replicas: {{ include "herdgate.replicas" . }}
  strategy:
    rollingUpdate: {maxUnavailable: 0, maxSurge: 1}
  selector:
    matchLabels: {{- include "herdgate.selector" . | nindent 6 }}
  template:
    metadata:
      labels:
        {{- include "herdgate.labels" . | nindent 8 }}
        {{- with .Values.podLabels }}{{ toYaml . | nindent 8 }}{{ end }}
      annotations:
        checksum/config: {{ include "herdgate.file" . | sha256sum | quote }}
        {{- with .Values.podAnnotations }}{{ toYaml . | nindent 8 }}{{ end }}
    spec:
      automountServiceAccountToken: false
      {{- /* Otherwise a Service named herdgate-redis would set HERDGATE_REDIS_PORT, and so on. */}}
      enableServiceLinks: false
      terminationGracePeriodSeconds: {{ include "herdgate.gracePeriod" . }}
      securityContext: {{- toYaml .Values.podSecurityContext | nindent 8 }}
      topologySpreadConstraints:
        - maxSkew: 1
          topologyKey: kubernetes.io/hostname
          whenUnsatisfiable: ScheduleAnyway
          labelSelector:
            matchLabels: {{- include "herdgate.selector" . | nindent 14 }}
      {{- range $key, $value := pick .Values "imagePullSecrets" "nodeSelector" "tolerations" "affinity" }}
      {{- if $value }}
      {{ $key }}: {{- toYaml $value | nindent 8 }}
      {{- end }}
      {{- end }}
      containers:
        - name: herdgate
          image: {{ printf "%s:%s" .Values.image.repository .Values.image.tag | quote }}
          imagePullPolicy: {{ .Values.image.pullPolicy }}
          {{- /* Variables rather than flags, so that `kubectl exec ... herdgate purge` has them too. */}}
          env:
            - {name: HERDGATE_CONFIG, value: /etc/herdgate/config/herdgate.yaml}
            - {name: HERDGATE_LISTEN, value: ":8080"}
            - {name: HERDGATE_ADMIN_LISTEN, value: ":9180"}
            {{- range $variable, $secret := dict "HERDGATE_ADMIN_TOKEN" $secrets.adminToken "HERDGATE_REDIS_URL" $secrets.redisURL }}
            {{- if $secret.name }}
            - name: {{ $variable }}
              valueFrom:
                secretKeyRef: {name: {{ quote $secret.name }}, key: {{ quote $secret.key }}}
            {{- end }}
            {{- end }}
            {{- if $secrets.tls.name }}
            - {name: HERDGATE_TLS_CERT, value: /etc/herdgate/tls/tls.crt}
            - {name: HERDGATE_TLS_KEY, value: /etc/herdgate/tls/tls.key}
            {{- end }}
            {{- if .Values.service.plainPort }}
            - {name: HERDGATE_PLAIN_LISTEN, value: ":8081"}
            {{- end }}
            {{- with .Values.env }}{{ toYaml . | nindent 12 }}{{ end }}
          ports:
            - {name: client, containerPort: 8080}
            {{- if .Values.service.plainPort }}
            - {name: plain, containerPort: 8081}
            {{- end }}
            - {name: admin, containerPort: 9180}
          {{- /* The ports open only after the disk tier has been read. */}}
          startupProbe:
            httpGet: {path: /healthz, port: admin}
            periodSeconds: 1
            failureThreshold: 300
          livenessProbe:
            httpGet: {path: /healthz, port: admin}
            periodSeconds: 10
            timeoutSeconds: 5
          readinessProbe:
            httpGet: {path: /readyz, port: admin}
            periodSeconds: 2
            timeoutSeconds: 2
          resources: {{- include "herdgate.resources" . | nindent 12 }}
          securityContext: {{- toYaml .Values.securityContext | nindent 12 }}
          terminationMessagePolicy: FallbackToLogsOnError
          volumeMounts:
            - {name: config, mountPath: /etc/herdgate/config, readOnly: true}
            {{- if $secrets.tls.name }}
            - {name: tls, mountPath: /etc/herdgate/tls, readOnly: true}
            {{- end }}
            {{- if $diskPath }}
            - {name: disk, mountPath: {{ quote $diskPath }}}
            {{- end }}
            {{- with .Values.volumeMounts }}{{ toYaml . | nindent 12 }}{{ end }}
      volumes:
        - name: config
          configMap: {name: {{ include "herdgate.name" . }}}
        {{- if $secrets.tls.name }}
        - name: tls
          secret: {secretName: {{ quote $secrets.tls.name }}}
        {{- end }}
        {{- if $diskPath }}
        - name: disk
          emptyDir: {}
        {{- end }}
        {{- with .Values.volumes }}{{ toYaml . | nindent 8 }}{{ end }}
