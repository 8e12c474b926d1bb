apiVersion: v1
kind: Service
metadata:
  name: {{ include "herdgate.name" . }}
  labels: {{- include "herdgate.labels" . | nindent 4 }}
  {{- with .Values.service.annotations }}
  annotations: {{- toYaml . | nindent 4 }}
  {{- end }}
spec:
  type: {{ .Values.service.type }}
  selector: {{- include "herdgate.selector" . | nindent 4 }}
  ports:
    - {name: {{ if .Values.secrets.tls.name }}https{{ else }}http{{ end }}, port: {{ include "herdgate.port" . }}, targetPort: client}
    {{- with .Values.service.plainPort }}
    - {name: http, port: {{ int . }}, targetPort: plain}
    {{- end }}
{{- if .Values.adminService.enabled }}
---
apiVersion: v1
kind: Service
metadata:
  name: {{ include "herdgate.name" . }}-admin
  labels: {{- include "herdgate.labels" . | nindent 4 }}
spec:
  type: ClusterIP
  selector: {{- include "herdgate.selector" . | nindent 4 }}
  ports:
    - {name: http-admin, port: 9180, targetPort: admin}
{{- end }}
