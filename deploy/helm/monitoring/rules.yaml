# Recording rules and alerts for a scrape job named paillierd. Every selector names that job, and the
# Helm chart puts its release's job and namespace in that place. An alert is one query and one
# threshold, which lets a test check that the query finds data on a healthy server.
groups:
  - name: paillierd.records
    rules:
      - record: job_key_backend:paillierd_decryptions:rate5m
        expr: sum by (namespace, job, key, backend) (rate(paillierd_decryptions_total{job="paillierd"}[5m]))

      - record: job_code:paillierd_decrypt_requests:rate5m
        expr: |
          sum by (namespace, job, code) (
            rate(paillierd_requests_total{job="paillierd", method=~"Decrypt|PartialDecrypt"}[5m]))

      - record: job_cause:paillierd_refusals:rate5m
        expr: sum by (namespace, job, cause) (rate(paillierd_refusals_total{job="paillierd"}[5m]))

      - record: job:paillierd_decrypt_duration_seconds:p99_5m
        expr: |
          histogram_quantile(0.99, sum by (namespace, job, le) (
            rate(paillierd_request_duration_seconds_bucket{job="paillierd", method=~"Decrypt|PartialDecrypt"}[5m])))

      - record: job:paillierd_worker_use:ratio_rate5m
        expr: |
          sum by (namespace, job) (rate(paillierd_stage_duration_seconds_sum{job="paillierd"}[5m]))
          / sum by (namespace, job) (paillierd_workers{job="paillierd"})

      - record: job:paillierd_lane_fill:ratio_rate5m
        expr: |
          sum by (namespace, job) (rate(paillierd_lanes_total{job="paillierd", state="used"}[5m]))
          / sum by (namespace, job) (rate(paillierd_lanes_total{job="paillierd"}[5m]))

      - record: job:paillierd_hint_misses:ratio_rate5m
        expr: |
          sum by (namespace, job) (rate(paillierd_hints_total{job="paillierd", outcome="miss"}[5m]))
          / sum by (namespace, job) (rate(paillierd_hints_total{job="paillierd", outcome=~"hit|miss"}[5m]))

  - name: paillierd.alerts
    rules:
      - alert: PaillierdDown
        expr: |
          (
            sum by (namespace, job) (paillierd_ready{job="paillierd"})
            or 0 * absent(paillierd_ready{job="paillierd"})
          ) < 1
        for: 2m
        labels: {severity: critical}
        annotations:
          summary: No replica of {{ $labels.job }} is ready
          runbook_url: docs/monitoring.md#paillierddown

      - alert: PaillierdReplicaNotReady
        expr: (paillierd_ready{job="paillierd"} or up{job="paillierd"}) < 1
        for: 10m
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.instance }} is not ready, or cannot be scraped"
          runbook_url: docs/monitoring.md#paillierdreplicanotready

      # On the count and not its increase: the machine is suspect for as long as the process runs.
      - alert: PaillierdCheckFailed
        expr: paillierd_faults_total{job="paillierd", cause="check"} > 0
        labels: {severity: critical}
        annotations:
          summary: "{{ $labels.backend }} on {{ $labels.instance }} computed a wrong result, which was withheld"
          runbook_url: docs/monitoring.md#paillierdcheckfailed

      - alert: PaillierdBackendErrors
        expr: increase(paillierd_faults_total{job="paillierd", cause!="check"}[15m]) > 0
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.backend }} on {{ $labels.instance }} failed to answer ({{ $labels.cause }})"
          runbook_url: docs/monitoring.md#paillierdbackenderrors

      - alert: PaillierdBackendOut
        expr: paillierd_backend_up{job="paillierd"} < 1
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.instance }} has taken {{ $labels.backend }} out of service"
          runbook_url: docs/monitoring.md#paillierdbackendout

      - alert: PaillierdAuditFailing
        expr: increase(paillierd_audit_failures_total{job="paillierd"}[5m]) > 0
        labels: {severity: critical}
        annotations:
          summary: "{{ $labels.instance }} cannot write its audit records"
          runbook_url: docs/monitoring.md#paillierdauditfailing

      - alert: PaillierdLogDropped
        expr: increase(paillierd_dropped_log_lines_total{job="paillierd"}[5m]) > 0
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.instance }} drops log lines that nobody reads"
          runbook_url: docs/monitoring.md#paillierdlogdropped

      - alert: PaillierdShedding
        expr: |
          sum by (namespace, job) (job_code:paillierd_decrypt_requests:rate5m{job="paillierd", code="RESOURCE_EXHAUSTED"})
          / sum by (namespace, job) (job_code:paillierd_decrypt_requests:rate5m{job="paillierd"})
          > 0.05
        for: 10m
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.job }} turns away {{ $value | humanizePercentage }} of calls for lack of room"
          runbook_url: docs/monitoring.md#paillierdshedding

      - alert: PaillierdSaturated
        expr: job:paillierd_worker_use:ratio_rate5m{job="paillierd"} > 0.9
        for: 30m
        labels: {severity: warning}
        annotations:
          summary: The workers of {{ $labels.job }} are busy {{ $value | humanizePercentage }} of the time
          runbook_url: docs/monitoring.md#paillierdsaturated

      - alert: PaillierdSlow
        expr: job:paillierd_decrypt_duration_seconds:p99_5m{job="paillierd"} > 10
        for: 15m
        labels: {severity: warning}
        annotations:
          summary: One call in a hundred to {{ $labels.job }} takes over {{ $value | printf "%.0f" }} s
          runbook_url: docs/monitoring.md#paillierdslow

      - alert: PaillierdHintsMissing
        expr: job:paillierd_hint_misses:ratio_rate5m{job="paillierd"} > 0.25
        for: 30m
        labels: {severity: info}
        annotations:
          summary: "{{ $value | humanizePercentage }} of the hints to {{ $labels.job }} are too small"
          runbook_url: docs/monitoring.md#paillierdhintsmissing

      - alert: PaillierdCallersRefused
        expr: |
          job_cause:paillierd_refusals:rate5m{job="paillierd",
            cause=~"handshake_failed|unauthenticated|permission_denied|unknown_key|wrong_fingerprint"} > 0
        for: 15m
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.job }} keeps refusing callers ({{ $labels.cause }})"
          runbook_url: docs/monitoring.md#paillierdcallersrefused

      - alert: PaillierdLedgerDown
        expr: paillierd_ledger_up{job="paillierd"} < 1
        for: 2m
        labels: {severity: critical}
        annotations:
          summary: "{{ $labels.instance }} cannot write to its ledger, and approves no sum"
          runbook_url: docs/monitoring.md#paillierdledgerdown

      # An honest round never meets these two, so one is enough.
      - alert: PaillierdSumRefused
        expr: |
          sum by (namespace, job, cause) (
            increase(paillierd_refusals_total{job="paillierd", cause=~"round_spent|wrong_receipt"}[15m])
          ) > 0
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.job }} has refused a request that could have revealed an update ({{ $labels.cause }})"
          runbook_url: docs/monitoring.md#paillierdsumrefused

      - alert: PaillierdKeysDiffer
        expr: |
          count by (namespace, job, key) (
            count by (namespace, job, key, fingerprint) (paillierd_key_info{job="paillierd"} == 1)
          ) > 1
        for: 10m
        labels: {severity: critical}
        annotations:
          summary: Replicas of {{ $labels.job }} hold different keys named {{ $labels.key }}
          runbook_url: docs/monitoring.md#paillierdkeysdiffer

      - alert: PaillierdReloadFailing
        expr: paillierd_reload_failing{job="paillierd"} > 0
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.instance }} cannot load all of its {{ $labels.source }}"
          runbook_url: docs/monitoring.md#paillierdreloadfailing

      - alert: PaillierdCertificateExpiring
        expr: |
          (
            min by (namespace, job, certificate) (paillierd_certificate_expiry_timestamp_seconds{job="paillierd"})
            - time()
          ) / 86400 < 14
        for: 10m
        labels: {severity: warning}
        annotations:
          summary: The {{ $labels.certificate }} certificate of {{ $labels.job }} has {{ $value | printf "%.0f" }} days left
          runbook_url: docs/monitoring.md#paillierdcertificateexpiring

      - alert: PaillierdRevocationListExpired
        expr: |
          time() - min by (namespace, job) (paillierd_crl_expiry_timestamp_seconds{job="paillierd"}) > 0
        for: 10m
        labels: {severity: warning}
        annotations:
          summary: A revocation list of {{ $labels.job }} has expired
          runbook_url: docs/monitoring.md#paillierdrevocationlistexpired
