{{/* What selects the pods of this release. A StatefulSet's selector can never be changed. */}}
{{- define "shadowprice.labels" -}}
{ app.kubernetes.io/name: {{ .Release.Name | quote }} }
{{- end }}

{{/* The value of --max-leases. It is empty if neither it nor a memory limit is set. */}}
{{- define "shadowprice.maxLeases" -}}
{{- $limit := dig "limits" "memory" "" (.Values.resources | default dict) | default "" | toString }}
{{- if .Values.maxLeases }}
{{- int64 .Values.maxLeases }}
{{- else if $limit }}
{{- $bytesIn := dict "M" 1e6 "G" 1e9 "Mi" 1048576 "Gi" 1073741824 }}
{{- if not (regexMatch "^[0-9]+([.][0-9]+)?[MG]i?$" $limit) }}
{{- fail (printf "resources.limits.memory is %s: write it in Mi, Gi, M or G, or set maxLeases" $limit) }}
{{- end }}
{{- $bytes := mulf (regexFind "^[0-9.]+" $limit) (get $bytesIn (regexFind "[MG]i?$" $limit)) }}
{{- divf (mulf $bytes 150000) $bytesIn.Gi | int64 }}
{{- end }}
{{- end }}
