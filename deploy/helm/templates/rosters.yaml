{{- /* It exists even when empty, so that the first roster and the last change no pod. */ -}}
{{- $files := dict -}}
{{- range $key, $roster := .Values.rosters -}}
{{- if $roster }}{{ $_ := set $files (print $key ".contributors") $roster }}{{ end -}}
{{- end -}}
apiVersion: v1
kind: ConfigMap
{{ include "paillierd.metadata" (list . "-rosters") }}
data:
  {{- toYaml $files | nindent 2 }}
