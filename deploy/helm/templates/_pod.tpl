{{- define "paillierd.image" -}}
{{- with .Values.image -}}
{{ .repository }}{{ if .digest }}@{{ .digest }}{{ else }}:{{ .tag | default $.Chart.AppVersion }}{{ end }}
{{- end }}
{{- end }}

{{/* The value "config" as flags. They belong to one revision's pods, so a bad one stops only those. */}}
{{- define "paillierd.flags" -}}
{{- $variables := list -}}
{{- range .Values.extraEnv }}{{ $variables = append $variables .name }}{{ end -}}
{{- range $field, $value := .Values.config -}}
{{- /* A variable in extraEnv beats a field, and a flag would beat the variable. */ -}}
{{- if not (or (kindIs "invalid" $value) (has (print "PAILLIERD_" (upper $field)) $variables)) }}
{{- /* toString would write a large number with an exponent, and the kubelet expands $(NAME). */}}
{{- $text := kindIs "string" $value | ternary $value (toJson $value) | replace "$" "$$" }}
- {{ print "--" (replace "_" "-" $field) "=" $text | quote }}
{{- end -}}
{{- end -}}
{{- end }}

{{- define "paillierd.ledgerFlags" -}}
{{- $files := include "paillierd.ledgerFiles" . | fromYaml -}}
{{- with $location := (.Values.ledger).location }}
{{- if $files.ca }}
{{- $location = print . (contains "?" . | ternary "&" "?") "sslrootcert=/etc/paillierd/ledger/ca" }}
{{- end }}
- {{ print "--ledger=" $location | replace "$" "$$" | quote }}
{{- end }}
{{- if $files.password }}
- --ledger-password-file=/etc/paillierd/ledger/password
{{- end }}
{{- end }}

{{/* Rounded down: one thread more than the quota allows gets all of them throttled. */}}
{{- define "paillierd.workers" -}}
{{- $resources := .Values.resources | default dict -}}
{{- $cpu := dig "limits" "cpu" "" $resources | default (dig "requests" "cpu" "" $resources) -}}
{{- if .Values.workers -}}
{{- int .Values.workers -}}
{{- else if $cpu -}}
{{- include "paillierd.quantity" $cpu | floor | max 1 -}}
{{- else -}}
{{- fail "set workers, or a CPU limit or request: the server would start a thread for each core of the node" -}}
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
{{- $label := dict "key" "feature.node.kubernetes.io/cpu-cpuid.AVX512IFMA" "operator" "In" "values" (list "true") -}}
{{- include "paillierd.prefer" (list $affinity "nodeAffinity" "preference" (dict "matchExpressions" (list $label))) -}}
{{- end -}}
{{- /* Not spread constraints: a node that lacks the label of one is left out of them all. */ -}}
{{- if not .Values.topologySpreadConstraints -}}
{{- $pods := dict "matchLabels" (include "paillierd.selector" . | fromYaml) -}}
{{- range .Values.spreadOver -}}
{{- include "paillierd.prefer" (list $affinity "podAntiAffinity" "podAffinityTerm" (dict "topologyKey" . "labelSelector" $pods)) -}}
{{- end -}}
{{- end -}}
{{- toYaml $affinity -}}
{{- end }}

{{/* Takes an affinity and one of its kinds, and adds a preferred term under the given name. */}}
{{- define "paillierd.prefer" -}}
{{- $affinity := index . 0 -}}
{{- $field := "preferredDuringSchedulingIgnoredDuringExecution" -}}
{{- $kind := get $affinity (index . 1) | default dict -}}
{{- $terms := append (get $kind $field | default list) (dict "weight" 100 (index . 2) (index . 3)) -}}
{{- $_ := set $kind $field $terms | set $affinity (index . 1) -}}
{{- end }}
