{{/* The rules that span values. The schema checks each value alone. */}}
{{- define "paillierd.check" -}}
{{- $tls := .Values.tls -}}
{{- $scaling := .Values.autoscaling -}}
{{- $hasTls := or $tls.secretName $tls.certManager.enabled -}}
{{- $clientCa := or $tls.clientCa.secretName $tls.clientCa.configMapName -}}

{{- if not .Values.keys.secretName -}}
{{- fail "set keys.secretName to a Secret of key files: kubectl create secret generic NAME --from-file=keys/" -}}
{{- end -}}
{{- with .Values.keys.unsealWith -}}
{{- if and .secretName .volume -}}
{{- fail "set only one of keys.unsealWith.secretName and keys.unsealWith.volume" -}}
{{- end -}}
{{- if eq (.secretName | default "") $.Values.keys.secretName -}}
{{- fail "keys.unsealWith needs a Secret of its own: beside the keys, the identity would undo their sealing" -}}
{{- end -}}
{{- end -}}
{{- if not .Values.image.repository -}}
{{- fail "set image.repository to where you pushed the image" -}}
{{- end -}}

{{- if not (or $hasTls .Values.dangerNoAuth) -}}
{{- fail "mutual TLS needs tls.secretName or tls.certManager.enabled; dangerNoAuth lets anyone who can connect decrypt" -}}
{{- end -}}
{{- if and .Values.dangerNoAuth (or $hasTls $clientCa (include "paillierd.hasCrl" .) .Values.access .Values.aggregators) -}}
{{- fail "dangerNoAuth cannot be combined with tls, access or aggregators, which it would ignore" -}}
{{- end -}}
{{- if and $tls.secretName $tls.certManager.enabled -}}
{{- fail "set only one of tls.secretName and tls.certManager.enabled" -}}
{{- end -}}
{{- range $value, $source := pick $tls "clientCa" "clientCrl" -}}
{{- if and .secretName .configMapName -}}
{{- fail (printf "set only one of tls.%s.secretName and tls.%[1]s.configMapName" $value) -}}
{{- end -}}
{{- end -}}
{{- if and $tls.certManager.clients (not $tls.certManager.enabled) -}}
{{- fail "tls.certManager.clients needs tls.certManager.enabled" -}}
{{- end -}}

{{- $ledger := (.Values.ledger).location | default "" -}}
{{- if regexMatch "://[^@]*:[^@]*@|password=" $ledger -}}
{{- fail "ledger.location has a password, which Helm and the pod's command line would show: use ledger.password.secretName" -}}
{{- end -}}
{{- if and $ledger (not (regexMatch "^(/|postgres(ql)?://)" $ledger)) -}}
{{- fail "ledger.location must be a postgres:// URL or an absolute path" -}}
{{- end -}}
{{- if and (include "paillierd.ledgerFiles" .) (not (hasPrefix "postgres" $ledger)) -}}
{{- fail "ledger.password and ledger.ca need a postgres:// URL in ledger.location" -}}
{{- end -}}
{{- if and ((.Values.ledger).ca).secretName ((.Values.ledger).ca).configMapName -}}
{{- fail "set only one of ledger.ca.secretName and ledger.ca.configMapName" -}}
{{- end -}}
{{- range $key, $roster := .Values.rosters -}}
{{- if contains "PRIVATE KEY" ($roster | default "") -}}
{{- fail (printf "rosters.%s has a private key: a roster takes the lines of .pub files" $key) -}}
{{- end -}}
{{- end -}}

{{- if and .Values.fpga.resource (ne .Values.backend "auto") -}}
{{- fail "fpga.resource selects the fpga backend, so leave backend at auto" -}}
{{- end -}}
{{- if eq (int .Values.listen.grpcPort) (int .Values.listen.adminPort) -}}
{{- fail "listen.grpcPort and listen.adminPort must differ" -}}
{{- end -}}

{{- if and .Values.service.loadBalancerSourceRanges (ne .Values.service.type "LoadBalancer") -}}
{{- fail "service.loadBalancerSourceRanges needs service.type=LoadBalancer" -}}
{{- end -}}
{{- if and .Values.service.externalTrafficPolicy (eq .Values.service.type "ClusterIP") -}}
{{- fail "service.externalTrafficPolicy needs service.type=LoadBalancer or NodePort" -}}
{{- end -}}

{{- $resources := include "paillierd.resources" . | fromYaml -}}
{{- range $resource, $limit := $resources.limits -}}
{{- $request := get $resources.requests $resource -}}
{{- if and $limit (gt (include "paillierd.quantity" $request | float64) (include "paillierd.quantity" $limit | float64)) -}}
{{- fail (printf "resources.requests.%s is %v, above its limit of %v" $resource $request $limit) -}}
{{- end -}}
{{- end -}}

{{- if gt (int $scaling.minReplicas) (int $scaling.maxReplicas) -}}
{{- fail "autoscaling.minReplicas is above autoscaling.maxReplicas" -}}
{{- end -}}
{{- if and (eq $scaling.mode "hpa") (not $resources.requests.cpu) -}}
{{- fail "autoscaling.mode=hpa measures against the CPU request, so set one, or a limit" -}}
{{- end -}}
{{- if and (eq $scaling.mode "keda") (not $scaling.keda.prometheusUrl) -}}
{{- fail "autoscaling.mode=keda needs autoscaling.keda.prometheusUrl" -}}
{{- end -}}

{{- range $field, $_ := .Values.config -}}
{{- $owners := dict
  "keys" "keys.secretName" "dev" "keys.secretName" "unseal_with" "keys.unsealWith" "client_crl" "tls.clientCrl"
  "aggregator" "aggregators" "ledger" "ledger.location" "ledger_password_file" "ledger.password"
  "allow" "access" "danger_no_auth" "dangerNoAuth"
  "tls_cert" "tls" "tls_key" "tls" "client_ca" "tls.clientCa" "listen" "listen" "admin_listen" "listen"
  "backend" "backend" "workers" "workers" "shutdown_delay" "shutdown" "drain_timeout" "shutdown" -}}
{{- with get $owners $field -}}
{{- fail (printf "config.%s is the chart's to set; use the value %s" $field .) -}}
{{- end -}}
{{- end -}}
{{- end }}
