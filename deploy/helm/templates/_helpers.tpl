{{/* A Service's name starts with a letter, and "-headless" must still fit in its 63. */}}
{{- define "paillierd.fullname" -}}
{{- $name := contains "paillierd" .Release.Name | ternary .Release.Name (print .Release.Name "-paillierd") -}}
{{- if regexMatch "^[0-9]" $name }}{{ $name = print "paillierd-" .Release.Name }}{{ end -}}
{{- .Values.fullnameOverride | default $name | replace "." "-" | trunc 54 | trimSuffix "-" -}}
{{- end }}

{{- define "paillierd.selector" -}}
app.kubernetes.io/name: paillierd
app.kubernetes.io/instance: {{ .Release.Name | quote }}
{{- end }}

{{- define "paillierd.labels" -}}
{{ include "paillierd.selector" . }}
app.kubernetes.io/version: {{ .Chart.AppVersion | quote }}
app.kubernetes.io/managed-by: {{ .Release.Service }}
helm.sh/chart: {{ print .Chart.Name "-" .Chart.Version | replace "+" "_" }}
{{- end }}

{{/* Takes the root, a suffix for the name and, optionally, more labels. */}}
{{- define "paillierd.metadata" -}}
{{- $root := first . -}}
metadata:
  name: {{ include "paillierd.fullname" $root }}{{ index . 1 }}
  namespace: {{ $root.Release.Namespace | quote }}
  labels:
    {{- $more := index (append . dict) 2 }}
    {{- merge (include "paillierd.labels" $root | fromYaml) $more | toYaml | nindent 4 }}
{{- end }}

{{- define "paillierd.image" -}}
{{- with .Values.image -}}
{{ .repository }}{{ if .digest }}@{{ .digest }}{{ else }}:{{ .tag | default $.Chart.AppVersion }}{{ end }}
{{- end }}
{{- end }}

{{/* Rounded down: one thread more than the quota allows gets all of them throttled. */}}
{{- define "paillierd.workers" -}}
{{- $resources := .Values.resources | default dict -}}
{{- $cpu := dig "limits" "cpu" "" $resources | default (dig "requests" "cpu" "" $resources) | toString -}}
{{- if .Values.workers -}}
{{- int .Values.workers -}}
{{- else if not $cpu -}}
{{- fail "set workers, or a CPU limit or request: the server would start a thread for each core of the node" -}}
{{- else if hasSuffix "m" $cpu -}}
{{- div (trimSuffix "m" $cpu | atoi) 1000 | max 1 -}}
{{- else -}}
{{- float64 $cpu | floor | max 1 -}}
{{- end -}}
{{- end }}

{{- define "paillierd.resources" -}}
{{- $resources := .Values.resources | default dict | deepCopy -}}
{{- $limits := $resources.limits | default dict -}}
{{- with .Values.fpga.resource }}{{ $_ := set $limits . 1 }}{{ end -}}
{{- $requests := merge ($resources.requests | default dict) $limits -}}
{{- merge (dict "limits" $limits "requests" $requests) $resources | toYaml -}}
{{- end }}

{{- define "paillierd.affinity" -}}
{{- $affinity := deepCopy .Values.affinity -}}
{{- if .Values.preferIfma -}}
{{- $field := "preferredDuringSchedulingIgnoredDuringExecution" -}}
{{- $label := dict "key" "feature.node.kubernetes.io/cpu-cpuid.AVX512IFMA" "operator" "In" "values" (list "true") -}}
{{- $term := dict "weight" 100 "preference" (dict "matchExpressions" (list $label)) -}}
{{- $node := $affinity.nodeAffinity | default dict -}}
{{- $_ := append (get $node $field | default list) $term | set $node $field | set $affinity "nodeAffinity" -}}
{{- end -}}
{{- toYaml $affinity -}}
{{- end }}

{{/* The label matchers that pick this release's series, as the ServiceMonitor labels them. */}}
{{- define "paillierd.series" -}}
job="{{ include "paillierd.fullname" . }}", namespace="{{ .Release.Namespace }}"
{{- end }}
