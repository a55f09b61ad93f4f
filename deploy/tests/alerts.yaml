# Unit tests for `promtool test rules`. Samples are a minute apart.
rule_files: [../helm/monitoring/rules.yaml]
evaluation_interval: 1m
group_eval_order: [paillierd.records, paillierd.alerts]

tests:
  - name: one replica turns unready, and later the other
    interval: 1m
    input_series:
      - series: paillierd_ready{job="paillierd", instance="a"}
        values: 1x4 0x30
      - series: paillierd_ready{job="paillierd", instance="b"}
        values: 1x19 0x15
      - series: up{job="paillierd", instance="a"}
        values: 1x35
      - series: up{job="paillierd", instance="b"}
        values: 1x35
    alert_rule_test:
      - {alertname: PaillierdReplicaNotReady, eval_time: 14m}
      - alertname: PaillierdReplicaNotReady
        eval_time: 15m
        exp_alerts:
          - exp_labels: {job: paillierd, severity: warning, instance: a}
            exp_annotations:
              summary: a is not ready, or cannot be scraped
              runbook_url: docs/monitoring.md#paillierdreplicanotready
      - {alertname: PaillierdDown, eval_time: 21m}
      - alertname: PaillierdDown
        eval_time: 22m
        exp_alerts:
          - exp_labels: {job: paillierd, severity: critical}
            exp_annotations:
              summary: No replica of paillierd is ready
              runbook_url: docs/monitoring.md#paillierddown

  - name: the only replica cannot be scraped
    interval: 1m
    input_series:
      - series: paillierd_ready{job="paillierd", instance="a"}
        values: 1x4 stale
      - series: up{job="paillierd", instance="a"}
        values: 1x4 0x20
    alert_rule_test:
      - {alertname: PaillierdDown, eval_time: 4m}
      - alertname: PaillierdDown
        eval_time: 7m
        exp_alerts:
          - exp_labels: {job: paillierd, severity: critical}
            exp_annotations:
              summary: No replica of paillierd is ready
              runbook_url: docs/monitoring.md#paillierddown
      - alertname: PaillierdReplicaNotReady
        eval_time: 15m
        exp_alerts:
          - exp_labels: {job: paillierd, severity: warning, instance: a}
            exp_annotations:
              summary: a is not ready, or cannot be scraped
              runbook_url: docs/monitoring.md#paillierdreplicanotready

  - name: a wrong result is not forgotten, and a passing error is
    interval: 1m
    input_series:
      - series: paillierd_faults_total{job="paillierd", instance="a", backend="ifma", cause="check"}
        values: 0x4 1x60
      - series: paillierd_faults_total{job="paillierd", instance="a", backend="fpga", cause="error"}
        values: 0x9 1x55
    alert_rule_test:
      - {alertname: PaillierdCheckFailed, eval_time: 4m}
      - alertname: PaillierdCheckFailed
        eval_time: 60m
        exp_alerts:
          - exp_labels: {job: paillierd, severity: critical, instance: a, backend: ifma, cause: check}
            exp_annotations:
              summary: ifma on a computed a wrong result, which was withheld
              runbook_url: docs/monitoring.md#paillierdcheckfailed
      - {alertname: PaillierdBackendErrors, eval_time: 9m}
      - alertname: PaillierdBackendErrors
        eval_time: 10m
        exp_alerts:
          - exp_labels: {job: paillierd, severity: warning, instance: a, backend: fpga, cause: error}
            exp_annotations:
              summary: fpga on a failed to answer (error)
              runbook_url: docs/monitoring.md#paillierdbackenderrors
      - {alertname: PaillierdBackendErrors, eval_time: 30m}

  - name: a backend is taken out
    interval: 1m
    input_series:
      - series: paillierd_backend_up{job="paillierd", instance="a", backend="fpga"}
        values: 1x4 0x5
      - series: paillierd_backend_up{job="paillierd", instance="a", backend="ifma"}
        values: 1x10
    alert_rule_test:
      - {alertname: PaillierdBackendOut, eval_time: 4m}
      - alertname: PaillierdBackendOut
        eval_time: 5m
        exp_alerts:
          - exp_labels: {job: paillierd, severity: warning, instance: a, backend: fpga}
            exp_annotations:
              summary: a has taken fpga out of service
              runbook_url: docs/monitoring.md#paillierdbackendout

  - name: the audit file fails for a while
    interval: 1m
    input_series:
      - series: paillierd_audit_failures_total{job="paillierd", instance="a"}
        values: 0x4 3x20
    alert_rule_test:
      - {alertname: PaillierdAuditFailing, eval_time: 4m}
      - alertname: PaillierdAuditFailing
        eval_time: 5m
        exp_alerts:
          - exp_labels: {job: paillierd, severity: critical, instance: a}
            exp_annotations:
              summary: a cannot write its audit records
              runbook_url: docs/monitoring.md#paillierdauditfailing
      - {alertname: PaillierdAuditFailing, eval_time: 15m}

  - name: the log goes unread for a while
    interval: 1m
    input_series:
      - series: paillierd_dropped_log_lines_total{job="paillierd", instance="a"}
        values: 0x4 3x20
    alert_rule_test:
      - {alertname: PaillierdLogDropped, eval_time: 4m}
      - alertname: PaillierdLogDropped
        eval_time: 5m
        exp_alerts:
          - exp_labels: {job: paillierd, severity: warning, instance: a}
            exp_annotations:
              summary: a drops log lines that nobody reads
              runbook_url: docs/monitoring.md#paillierdlogdropped
      - {alertname: PaillierdLogDropped, eval_time: 15m}

  - name: 4% of calls are turned away, and then 20%
    interval: 1m
    input_series:
      - series: paillierd_requests_total{job="paillierd", method="Decrypt", code="OK"}
        values: 0+240x60
      - series: paillierd_requests_total{job="paillierd", method="Decrypt", code="RESOURCE_EXHAUSTED"}
        values: 0+10x30 360+60x29
      - series: paillierd_requests_total{job="paillierd", method="ListKeys", code="OK"}
        values: 0+9000x60
    alert_rule_test:
      - {alertname: PaillierdShedding, eval_time: 38m}
      - alertname: PaillierdShedding
        eval_time: 45m
        exp_alerts:
          - exp_labels: {job: paillierd, severity: warning}
            exp_annotations:
              summary: paillierd turns away 20% of calls for lack of room
              runbook_url: docs/monitoring.md#paillierdshedding

  - name: two workers are 75% busy, and then 95%
    interval: 1m
    input_series:
      - series: paillierd_workers{job="paillierd", instance="a"}
        values: 2x90
      - series: paillierd_stage_duration_seconds_sum{job="paillierd", instance="a", stage="check"}
        values: 0+6x90
      - series: paillierd_stage_duration_seconds_sum{job="paillierd", instance="a", stage="exponentiate"}
        values: 0+84x40 3468+108x49
    alert_rule_test:
      - {alertname: PaillierdSaturated, eval_time: 70m}
      - alertname: PaillierdSaturated
        eval_time: 80m
        exp_alerts:
          - exp_labels: {job: paillierd, severity: warning}
            exp_annotations:
              summary: The workers of paillierd are busy 95% of the time
              runbook_url: docs/monitoring.md#paillierdsaturated

  - name: calls take under 10 s, and then up to 30 s
    interval: 1m
    input_series:
      - series: paillierd_request_duration_seconds_bucket{job="paillierd", method="Decrypt", le="10"}
        values: 0+100x20 2000x39
      - series: paillierd_request_duration_seconds_bucket{job="paillierd", method="Decrypt", le="30"}
        values: 0+100x60
      - series: paillierd_request_duration_seconds_bucket{job="paillierd", method="Decrypt", le="+Inf"}
        values: 0+100x60
    alert_rule_test:
      - {alertname: PaillierdSlow, eval_time: 30m}
      - alertname: PaillierdSlow
        eval_time: 40m
        exp_alerts:
          - exp_labels: {job: paillierd, severity: warning}
            exp_annotations:
              summary: One call in a hundred to paillierd takes over 30 s
              runbook_url: docs/monitoring.md#paillierdslow

  - name: a fifth of the hints miss, and then half
    interval: 1m
    input_series:
      - series: paillierd_hints_total{job="paillierd", outcome="hit"}
        values: 0+40x90
      - series: paillierd_hints_total{job="paillierd", outcome="miss"}
        values: 0+10x40 440+40x49
      - series: paillierd_hints_total{job="paillierd", outcome="ignored"}
        values: 0+900x90
    alert_rule_test:
      - {alertname: PaillierdHintsMissing, eval_time: 65m}
      - alertname: PaillierdHintsMissing
        eval_time: 80m
        exp_alerts:
          - exp_labels: {job: paillierd, severity: info}
            exp_annotations:
              summary: 50% of the hints to paillierd are too small
              runbook_url: docs/monitoring.md#paillierdhintsmissing

  - name: a stranger tries once, and a node keeps trying
    interval: 1m
    input_series:
      - series: paillierd_refusals_total{job="paillierd", cause="unauthenticated"}
        values: 0 1x40
      - series: paillierd_refusals_total{job="paillierd", cause="permission_denied"}
        values: 0x19 1+1x20
      - series: paillierd_refusals_total{job="paillierd", cause="cancelled"}
        values: 0+5x40
    alert_rule_test:
      - {alertname: PaillierdCallersRefused, eval_time: 19m}
      - alertname: PaillierdCallersRefused
        eval_time: 36m
        exp_alerts:
          - exp_labels: {job: paillierd, severity: warning, cause: permission_denied}
            exp_annotations:
              summary: paillierd keeps refusing callers (permission_denied)
              runbook_url: docs/monitoring.md#paillierdcallersrefused

  - name: one replica takes half an hour to pick up a new key
    interval: 1m
    input_series:
      - series: paillierd_key_info{job="paillierd", instance="a", key="model", fingerprint="old"}
        values: 1x4 0x50
      - series: paillierd_key_info{job="paillierd", instance="a", key="model", fingerprint="new"}
        values: _x5 1x50
      - series: paillierd_key_info{job="paillierd", instance="b", key="model", fingerprint="old"}
        values: 1x34 0x20
      - series: paillierd_key_info{job="paillierd", instance="b", key="model", fingerprint="new"}
        values: _x35 1x20
    alert_rule_test:
      - {alertname: PaillierdKeysDiffer, eval_time: 14m}
      - alertname: PaillierdKeysDiffer
        eval_time: 15m
        exp_alerts:
          - exp_labels: {job: paillierd, severity: critical, key: model}
            exp_annotations:
              summary: Replicas of paillierd hold different keys named model
              runbook_url: docs/monitoring.md#paillierdkeysdiffer
      - {alertname: PaillierdKeysDiffer, eval_time: 40m}

  - name: a certificate is half written for a minute, and a key is damaged for good
    interval: 1m
    input_series:
      - series: paillierd_reload_failing{job="paillierd", instance="a", source="tls"}
        values: 0 1 0x20
      - series: paillierd_reload_failing{job="paillierd", instance="a", source="keys"}
        values: 0x4 1x20
    alert_rule_test:
      - {alertname: PaillierdReloadFailing, eval_time: 9m}
      - alertname: PaillierdReloadFailing
        eval_time: 10m
        exp_alerts:
          - exp_labels: {job: paillierd, severity: warning, instance: a, source: keys}
            exp_annotations:
              summary: a cannot load all of its keys
              runbook_url: docs/monitoring.md#paillierdreloadfailing

  - name: one replica's certificate has 14 days and 20 minutes left
    interval: 1m
    input_series:
      - series: paillierd_certificate_expiry_timestamp_seconds{job="paillierd", instance="a", certificate="server"}
        values: 1210800x40
      - series: paillierd_certificate_expiry_timestamp_seconds{job="paillierd", instance="b", certificate="server"}
        values: 7776000x40
      - series: paillierd_certificate_expiry_timestamp_seconds{job="paillierd", instance="a", certificate="client_ca"}
        values: 7776000x40
    alert_rule_test:
      - {alertname: PaillierdCertificateExpiring, eval_time: 25m}
      - alertname: PaillierdCertificateExpiring
        eval_time: 35m
        exp_alerts:
          - exp_labels: {job: paillierd, severity: warning, certificate: server}
            exp_annotations:
              summary: The server certificate of paillierd has 14 days left
              runbook_url: docs/monitoring.md#paillierdcertificateexpiring

  - name: one replica's revocation list has 20 minutes left
    interval: 1m
    input_series:
      - series: paillierd_crl_expiry_timestamp_seconds{job="paillierd", instance="a"}
        values: 1200x40
      - series: paillierd_crl_expiry_timestamp_seconds{job="paillierd", instance="b"}
        values: 7776000x40
    alert_rule_test:
      - {alertname: PaillierdRevocationListExpired, eval_time: 25m}
      - alertname: PaillierdRevocationListExpired
        eval_time: 35m
        exp_alerts:
          - exp_labels: {job: paillierd, severity: warning}
            exp_annotations:
              summary: A revocation list of paillierd has expired
              runbook_url: docs/monitoring.md#paillierdrevocationlistexpired

  - name: the ledger blinks, and later goes down
    interval: 1m
    input_series:
      - series: paillierd_ledger_up{job="paillierd", instance="a"}
        values: 1x3 0 1x4 0x10
    alert_rule_test:
      - {alertname: PaillierdLedgerDown, eval_time: 4m}
      - {alertname: PaillierdLedgerDown, eval_time: 11m}
      - alertname: PaillierdLedgerDown
        eval_time: 12m
        exp_alerts:
          - exp_labels: {job: paillierd, severity: critical, instance: a}
            exp_annotations:
              summary: a cannot write to its ledger, and approves no sum
              runbook_url: docs/monitoring.md#paillierdledgerdown

  - name: an aggregator looks for its replica all the time, and once asks for a second cohort
    interval: 1m
    input_series:
      - series: paillierd_refusals_total{job="paillierd", instance="a", cause="unknown_round"}
        values: 0+5x40
      - series: paillierd_refusals_total{job="paillierd", instance="a", cause="round_spent"}
        values: 0x9 1x30
    alert_rule_test:
      - {alertname: PaillierdSumRefused, eval_time: 9m}
      - alertname: PaillierdSumRefused
        eval_time: 10m
        exp_alerts:
          - exp_labels: {job: paillierd, severity: warning, cause: round_spent}
            exp_annotations:
              summary: paillierd has refused a request that could have revealed an update (round_spent)
              runbook_url: docs/monitoring.md#paillierdsumrefused
      - {alertname: PaillierdSumRefused, eval_time: 26m}

  - name: throughput adds up over replicas, and lane fill is a share
    interval: 1m
    input_series:
      - series: paillierd_decryptions_total{job="paillierd", instance="a", key="model", backend="ifma"}
        values: 0+61440x10
      - series: paillierd_decryptions_total{job="paillierd", instance="b", key="model", backend="ifma"}
        values: 0+30720x10
      - series: paillierd_lanes_total{job="paillierd", state="used"}
        values: 0+180x10
      - series: paillierd_lanes_total{job="paillierd", state="idle"}
        values: 0+60x10
    promql_expr_test:
      - expr: job_key_backend:paillierd_decryptions:rate5m
        eval_time: 10m
        exp_samples:
          - labels: job_key_backend:paillierd_decryptions:rate5m{job="paillierd", key="model", backend="ifma"}
            value: 1536
      - expr: job:paillierd_lane_fill:ratio_rate5m
        eval_time: 10m
        exp_samples:
          - labels: job:paillierd_lane_fill:ratio_rate5m{job="paillierd"}
            value: 0.75
