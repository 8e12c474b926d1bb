{{/* Each of these takes a list of a value's name and the value, and gives a whole number. */}}

{{/* Bytes in a size as herdgate reads it: 256m and 256MiB are binary, 256MB is decimal. */}}
{{- define "herdgate.sizeBytes" -}}
{{- $text := last . | toJson | trimAll "\"" | lower | nospace -}}
{{- $units := dict "" 1 "b" 1 "kb" 1e3 "mb" 1e6 "gb" 1e9 "tb" 1e12 -}}
{{- range $prefix, $bytes := dict "k" 1024 "m" 1048576 "g" 1073741824 "t" 1099511627776 -}}
{{- range list "" "i" "ib" }}{{ $_ := set $units (print $prefix .) $bytes }}{{ end -}}
{{- end -}}
{{- include "herdgate.scaled" (list (first .) $text $units "a size such as 256MiB") -}}
{{- end -}}

{{/* Bytes in a Kubernetes quantity. */}}
{{- define "herdgate.quantityBytes" -}}
{{- $units := dict "" 1 "k" 1e3 "M" 1e6 "G" 1e9 "T" 1e12 "Ki" 1024 "Mi" 1048576 "Gi" 1073741824 "Ti" 1099511627776 -}}
{{- include "herdgate.scaled" (list (first .) (last . | toJson | trimAll "\"") $units "a quantity such as 512Mi") -}}
{{- end -}}

{{/* Seconds in a duration such as 5, 5s or 1m30s, with each part rounded up. */}}
{{- define "herdgate.seconds" -}}
{{- $text := last . | toJson | trimAll "\"" | lower -}}
{{- $seconds := 0 -}}
{{- range regexFindAll "[0-9.]+[^0-9.]*|[^0-9.]+" $text -1 -}}
{{- $seconds = include "herdgate.scaled" (list (first $) . (dict "" 1 "ms" 0.001 "s" 1 "m" 60 "h" 3600) "a duration such as 5s") | add $seconds -}}
{{- end -}}
{{- $seconds -}}
{{- end -}}

{{/* Takes a name, a number with its unit, the units, and what to ask for if that fails. */}}
{{- define "herdgate.scaled" -}}
{{- $text := index . 1 -}}
{{- $number := regexFind "^([0-9]+[.]?[0-9]*|[.][0-9]+)" $text -}}
{{- $scale := get (index . 2) (trimPrefix $number $text) -}}
{{- if not (and $number $scale) }}{{ fail (printf "%s has %q: want %s" (first .) $text (last .)) }}{{ end -}}
{{- mulf $number $scale | ceil | int64 -}}
{{- end -}}
