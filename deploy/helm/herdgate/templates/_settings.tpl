{{/* Helm reads an unquoted off as false, which coalesce does not take. */}}
{{- define "herdgate.file" -}}
{{- regexReplaceAll "(?m)^([ -]*coalesce): false$" (toYaml .Values.config) "${1}: \"off\"" -}}
{{- end -}}

{{- define "herdgate.hasRedis" -}}
{{- if or .Values.secrets.redisURL.name (get .Values.config "redis-url") }}true{{ end -}}
{{- end -}}

{{- define "herdgate.replicas" -}}
{{- if not (kindIs "invalid" .Values.replicas) }}{{ int .Values.replicas }}{{ else if include "herdgate.hasRedis" . }}2{{ else }}1{{ end -}}
{{- end -}}

{{- define "herdgate.port" -}}
{{- .Values.service.port | default (ternary 80 443 (empty .Values.secrets.tls.name)) | int -}}
{{- end -}}

{{/* After drain-delay, herdgate gives requests under way 25 s. The rest is for closing. */}}
{{- define "herdgate.gracePeriod" -}}
{{- include "herdgate.seconds" (list "config.drain-delay" (dig "drain-delay" "2s" .Values.config)) | add 30 -}}
{{- end -}}

{{- define "herdgate.resources" -}}
{{- $tier := include "herdgate.sizeBytes" (list "config.memory-size" (dig "memory-size" "256MiB" .Values.config)) -}}
{{- $object := include "herdgate.sizeBytes" (list "config.max-object-size" (dig "max-object-size" "16MiB" .Values.config)) -}}
{{- $least := divf (mulf $tier 1.5) 1048576 | ceil | int64 | add 64 -}}
{{- $usual := divf (mulf $object 2) 1048576 | ceil | int64 | add $least 32 -}}
{{- $resources := deepCopy (.Values.resources | default dict) -}}
{{- $limits := $resources.limits | default dict -}}
{{- $requests := $resources.requests | default dict -}}
{{- if $limits.memory -}}
{{- if lt (include "herdgate.quantityBytes" (list "resources.limits.memory" $limits.memory) | int64) (mul $least 1048576) -}}
{{- fail (printf "resources.limits.memory is too low for config.memory-size: want at least %dMi, or a smaller memory-size" $least) -}}
{{- end -}}
{{- else if and $requests.memory (gt (include "herdgate.quantityBytes" (list "resources.requests.memory" ($requests.memory | default 0)) | int64) (mul $usual 1048576)) -}}
{{- $_ := set $limits "memory" $requests.memory -}}
{{- else -}}
{{- $_ := set $limits "memory" (printf "%dMi" $usual) -}}
{{- end -}}
{{- $_ := set $requests "memory" ($requests.memory | default $limits.memory) -}}
{{- if get .Values.config "disk-path" -}}
{{- $disk := include "herdgate.sizeBytes" (list "config.disk-size" (dig "disk-size" "10GiB" .Values.config)) -}}
{{- $storage := divf (mulf $disk 11) 10485760 | ceil | int64 | add 64 -}}
{{- with get $limits "ephemeral-storage" -}}
{{- if lt (include "herdgate.quantityBytes" (list "resources.limits.ephemeral-storage" .) | int64) (mul $storage 1048576) -}}
{{- fail (printf "resources.limits.ephemeral-storage is too low for config.disk-size: want at least %dMi, or a smaller disk-size" $storage) -}}
{{- end -}}
{{- end -}}
{{- $_ := set $requests "ephemeral-storage" (get $requests "ephemeral-storage" | default (printf "%dMi" $storage)) -}}
{{- end -}}
{{- $_ := set $resources "limits" $limits -}}
{{- $_ := set $resources "requests" $requests -}}
{{- toYaml $resources -}}
{{- end -}}

{{/* Refuses values that would not start, or would expose a secret or the admin port. */}}
{{- define "herdgate.check" -}}
{{- $config := .Values.config -}}
{{- if not (or $config.origin $config.routes) -}}
{{- fail "config.origin is not set: want the server to cache, such as --set config.origin=http://shop:8000, or config.routes" -}}
{{- end -}}
{{- if not (and .Values.image.repository .Values.image.tag) -}}
{{- fail "image.repository and image.tag must be set: no image is published, so build the Dockerfile and push it to your registry" -}}
{{- end -}}
{{- if hasKey $config "admin-token" -}}
{{- fail "config.admin-token would be readable in a ConfigMap: put it in a Secret, and set secrets.adminToken.name" -}}
{{- end -}}
{{- if regexMatch "(?i)@|password=" (get $config "redis-url" | toString) -}}
{{- fail "config.redis-url has a password, which would be readable in a ConfigMap: put the URL in a Secret, and set secrets.redisURL.name" -}}
{{- end -}}
{{- range list "listen" "plain-listen" "admin-listen" -}}
{{- if hasKey $config . }}{{ fail (printf "config.%s is set by the chart, for its probes and Services: use service.port" .) }}{{ end -}}
{{- end -}}
{{- range .Values.env -}}
{{- if regexMatch "^HERDGATE_(CONFIG|LISTEN|ADMIN_LISTEN|MEMORY_SIZE|MAX_OBJECT_SIZE|DRAIN_DELAY|DISK_PATH|DISK_SIZE|PLAIN_LISTEN)$" .name -}}
{{- fail (printf "env has %s, which the pod's ports, volumes, resources or grace period depend on: give settings under config" .name) -}}
{{- end -}}
{{- end -}}
{{- if and .Values.service.plainPort (not .Values.secrets.tls.name) -}}
{{- fail "service.plainPort needs secrets.tls.name: without TLS, service.port is the plain one" -}}
{{- end -}}
{{- if and .Values.adminService.enabled (not .Values.secrets.adminToken.name) -}}
{{- fail "adminService.enabled needs secrets.adminToken.name, so that the admin port is guarded" -}}
{{- end -}}
{{- end -}}
