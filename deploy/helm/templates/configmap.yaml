{{- /* Old and new pods share this file, so it holds only what the schema can vouch for. */ -}}
apiVersion: v1
kind: ConfigMap
{{ include "paillierd.metadata" (list . "") }}
data:
  paillierd.toml: |
    allow = [{{ include "paillierd.grants" .Values.access | indent 6 | trimAll " " }}
    ]
    {{- /* An image from before sum-only keys would not start with this field. */}}
    {{- with .Values.aggregators }}
    aggregator = [{{ include "paillierd.grants" . | indent 6 | trimAll " " }}
    ]
    {{- end }}
