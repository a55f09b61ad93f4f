{{/* The volumes that the server reads. Each is mounted at /etc/paillierd/NAME. */}}
{{- define "paillierd.volumes" -}}
{{- $name := include "paillierd.fullname" . -}}
config:
  configMap:
    name: {{ quote $name }}
keys:
  projected:
    defaultMode: 0440
    sources:
      - secret:
          name: {{ quote .Values.keys.secretName }}
      - configMap:
          name: {{ print $name "-rosters" | quote }}
{{- with include "paillierd.ledgerFiles" . | fromYaml }}
ledger:
  projected:
    defaultMode: 0440
    sources:
      {{- range $path, $source := . }}
      - {{ include "paillierd.entry" (list $source $path) }}
      {{- end }}
{{- end }}
{{- with .Values.keys.unsealWith }}
{{- if .volume }}
identity: {{ toJson .volume }}
{{- else if .secretName }}
identity:
  projected:
    defaultMode: 0440
    sources:
      - {{ include "paillierd.entry" (list . .key) }}
{{- end }}
{{- end }}
{{- if not .Values.dangerNoAuth }}
{{- $own := dict "secretName" (.Values.tls.secretName | default (print $name "-tls")) }}
tls:
  projected:
    defaultMode: 0440
    sources:
      - secret:
          name: {{ quote $own.secretName }}
          items:
            - {key: tls.crt, path: tls.crt}
            - {key: tls.key, path: tls.key}
      - {{ include "paillierd.entry" (list (merge dict .Values.tls.clientCa $own) "client-ca.crt") }}
      {{- if include "paillierd.hasCrl" . }}
      - {{ include "paillierd.entry" (list .Values.tls.clientCrl "client.crl") }}
      {{- end }}
{{- end }}
{{- end }}

{{/*
Takes {secretName or configMapName, key} and a path, and projects that one entry. The others stay
out of the pod: a CA's Secret may hold its private key too.
*/}}
{{- define "paillierd.entry" -}}
{{- $source := first . -}}
{{- $items := list (dict "key" $source.key "path" (last .)) -}}
{{- $kind := empty $source.configMapName | ternary "secret" "configMap" -}}
{{- dict $kind (dict "name" ($source.configMapName | default $source.secretName) "items" $items) | toJson -}}
{{- end }}

{{/* The source of each file that the ledger needs, by its path. */}}
{{- define "paillierd.ledgerFiles" -}}
{{- range $path, $source := pick (.Values.ledger | default dict) "password" "ca" }}
{{- if and $source (or .secretName .configMapName) }}
{{ $path }}: {{ toJson $source }}
{{- end }}
{{- end }}
{{- end }}

{{- define "paillierd.hasCrl" -}}
{{- with .Values.tls.clientCrl }}{{ if or .secretName .configMapName }}true{{ end }}{{ end -}}
{{- end }}
