{{- if .Values.networkPolicy.enabled }}
{{- $rules := list }}
{{- range $port := list "grpc" "admin" }}
{{- /* A rule with no peers would admit everybody. */}}
{{- with get $.Values.networkPolicy (print $port "From") }}
{{- $number := get $.Values.listen (print $port "Port") | int }}
{{- $rules = append $rules (dict "from" . "ports" (list (dict "protocol" "TCP" "port" $number))) }}
{{- end }}
{{- end }}
apiVersion: networking.k8s.io/v1
kind: NetworkPolicy
{{ include "paillierd.metadata" (list . "") }}
spec:
  podSelector:
    matchLabels:
      {{- include "paillierd.selector" . | nindent 6 }}
  policyTypes: [Ingress, Egress]
  ingress:
    {{- toYaml $rules | nindent 4 }}
  {{- with .Values.networkPolicy.egress }}
  egress:
    {{- toYaml . | nindent 4 }}
  {{- end }}
{{- end }}
