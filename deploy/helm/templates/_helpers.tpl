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
  name: {{ print (include "paillierd.fullname" $root) (index . 1) | quote }}
  namespace: {{ $root.Release.Namespace | quote }}
  labels:
    {{- $more := index (append . dict) 2 }}
    {{- merge (include "paillierd.labels" $root | fromYaml) $more | toYaml | nindent 4 }}
{{- end }}

{{/* Takes identities by key, and gives the items of a TOML list, each on a new line. */}}
{{- define "paillierd.grants" -}}
{{- range $key, $identities := . }}
{{- range $identities }}
{{ print $key "=" . | toJson }},
{{- end }}
{{- end }}
{{- end }}

{{/* A quantity such as 250m, 2 or 512Mi, as a number. */}}
{{- define "paillierd.quantity" -}}
{{- $units := dict "m" 1e-3 "k" 1e3 "M" 1e6 "G" 1e9 "T" 1e12 "Ki" 1024 "Mi" 1048576 "Gi" 1073741824 "Ti" 1099511627776 -}}
{{- $unit := toString . | regexFind "[A-Za-z]*$" -}}
{{- toString . | trimSuffix $unit | mulf (get $units $unit | default 1) -}}
{{- end }}

{{/* The label matchers that pick this release's series, as the ServiceMonitor labels them. */}}
{{- define "paillierd.series" -}}
job="{{ include "paillierd.fullname" . }}", namespace="{{ .Release.Namespace }}"
{{- end }}

{{/*
The Deployment's count of replicas, or nothing where that is the autoscaler's alone.

Leaving out a count that the last revision stated resets it to one. So the live count is repeated,
until server-side apply shows that the autoscaler has taken the field over. Client-side apply,
which is all that Helm 3 has, never shows that.
*/}}
{{- define "paillierd.replicas" -}}
{{- if eq .Values.autoscaling.mode "none" -}}
{{- int .Values.replicaCount -}}
{{- else -}}
{{- $live := lookup "apps/v1" "Deployment" .Release.Namespace (include "paillierd.fullname" .) -}}
{{- $isTakenOver := false -}}
{{- $isClientSide := false -}}
{{- range dig "metadata" "managedFields" list $live -}}
{{- $owned := dig "fieldsV1" "f:spec" dict . -}}
{{- if and (eq .operation "Apply") (hasKey $owned "f:selector") -}}
{{- $isTakenOver = not (hasKey $owned "f:replicas") -}}
{{- else if eq .manager "helm" -}}
{{- $isClientSide = true -}}
{{- end -}}
{{- end -}}
{{- if or $isClientSide (not $isTakenOver) -}}
{{- dig "spec" "replicas" 0 $live | default "" -}}
{{- end -}}
{{- end -}}
{{- end }}
