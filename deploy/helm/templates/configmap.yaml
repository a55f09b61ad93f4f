apiVersion: v1
kind: ConfigMap
{{ include "paillierd.metadata" (list . "") }}
data:
  {{- /* JSON's scalars are also TOML's. toToml would write Helm's numbers as floats. */}}
  paillierd.toml: |
    {{- range $field, $value := .Values.config }}
    {{- if not (kindIs "invalid" $value) }}
    {{ $field }} = {{ toJson $value }}
    {{- end }}
    {{- end }}
    allow = [
      {{- range $key, $identities := .Values.access }}
      {{- range $identities }}
      {{ print $key "=" . | toJson }},
      {{- end }}
      {{- end }}
    ]
