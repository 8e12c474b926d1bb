apiVersion: v1
kind: ConfigMap
metadata:
  name: {{ include "herdgate.name" . }}
  labels: {{- include "herdgate.labels" . | nindent 4 }}
data:
  herdgate.yaml: | {{- include "herdgate.file" . | nindent 4 }}
