{{- $settings := .Values.tls.certManager }}
{{- if $settings.enabled }}
{{- $name := include "paillierd.fullname" . }}
{{- $namespace := .Release.Namespace }}
{{- $issuer := $settings.issuerRef | default (dict "kind" "Issuer" "name" (print $name "-ca")) }}
apiVersion: cert-manager.io/v1
kind: Certificate
{{ include "paillierd.metadata" (list . "-tls") }}
spec:
  secretName: {{ $name }}-tls
  issuerRef: {{ toJson $issuer }}
  duration: {{ $settings.duration }}
  privateKey: {algorithm: ECDSA, size: 256, encoding: PKCS8, rotationPolicy: Always}
  usages: [digital signature, server auth]
  dnsNames:
    {{- range $service := list $name (print $name "-headless") }}
    - {{ $service }}
    - {{ $service }}.{{ $namespace }}
    - {{ $service }}.{{ $namespace }}.svc
    - {{ $service }}.{{ $namespace }}.svc.{{ $settings.clusterDomain }}
    {{- end }}
    {{- range $settings.dnsNames }}
    - {{ quote . }}
    {{- end }}
  {{- with $settings.ipAddresses }}
  ipAddresses: {{ toJson . }}
  {{- end }}

{{- range $settings.clients }}
---
apiVersion: cert-manager.io/v1
kind: Certificate
{{ include "paillierd.metadata" (list $ (print "-client-" .)) }}
spec:
  secretName: {{ $name }}-client-{{ . }}
  issuerRef: {{ toJson $issuer }}
  duration: {{ $settings.duration }}
  privateKey: {algorithm: ECDSA, size: 256, encoding: PKCS8, rotationPolicy: Always}
  usages: [digital signature, client auth]
  dnsNames: [{{ quote . }}]
{{- end }}

{{- if not $settings.issuerRef }}
---
apiVersion: cert-manager.io/v1
kind: Issuer
{{ include "paillierd.metadata" (list . "-self-signed") }}
spec:
  selfSigned: {}
---
apiVersion: cert-manager.io/v1
kind: Certificate
{{ include "paillierd.metadata" (list . "-ca") }}
spec:
  secretName: {{ $name }}-ca
  issuerRef: {kind: Issuer, name: {{ $name }}-self-signed}
  isCA: true
  commonName: {{ $name }} CA
  duration: 87600h
  # A new key would make every certificate that the old one signed worthless at once.
  privateKey: {algorithm: ECDSA, size: 256, rotationPolicy: Never}
---
apiVersion: cert-manager.io/v1
kind: Issuer
{{ include "paillierd.metadata" (list . "-ca") }}
spec:
  ca:
    secretName: {{ $name }}-ca
{{- end }}
{{- end }}
