# For "promtool test rules". In each case node "ill" crosses the line, and node "well" stays just
# short of it or crosses it briefly.
rule_files: [../alerts.yml]

tests:
  - name: an election is no alarm, and a lasting lack of a leader is
    interval: 1m
    input_series:
      - {series: 'tidemark_has_leader{instance="ill"}', values: 1 0 0 1}
      - {series: 'tidemark_has_leader{instance="well"}', values: 1 1 0 1}
    alert_rule_test:
      - alertname: TidemarkNoLeader
        eval_time: 2m
        exp_alerts:
          - exp_labels: {instance: ill, severity: critical}
            exp_annotations:
              summary: ill has no leader
              remedy: Start a majority of the members, and see that they reach each other.
      - {alertname: TidemarkNoLeader, eval_time: 3m}

  - name: a restart of a follower is no alarm, and its absence is
    interval: 1m
    input_series:
      - {series: 'tidemark_follower_reachable{member="2"}', values: 1 0 0 0}
      - {series: 'tidemark_follower_reachable{member="3"}', values: 1 1 0 0}
    alert_rule_test:
      - alertname: TidemarkFollowerUnreachable
        eval_time: 3m
        exp_alerts:
          - exp_labels: {member: "2", severity: warning}
            exp_annotations:
              summary: The leader does not hear from member 2
              remedy: Start or replace it before another member fails.

  - name: lag is held against the cluster's pace
    interval: 1m
    input_series:
      - {series: 'tidemark_commit{instance="busy"}', values: 0+60000x10}
      - {series: 'tidemark_follower_lag_commits{instance="busy", member="2"}', values: 11000x10}
      - {series: 'tidemark_follower_lag_commits{instance="busy", member="3"}', values: 9000x10}
      - {series: 'tidemark_commit{instance="quiet"}', values: 500x10}
      - {series: 'tidemark_follower_lag_commits{instance="quiet", member="2"}', values: 101x10}
      - {series: 'tidemark_follower_lag_commits{instance="quiet", member="3"}', values: 100x10}
    alert_rule_test:
      - {alertname: TidemarkFollowerLagging, eval_time: 4m}
      - alertname: TidemarkFollowerLagging
        eval_time: 10m
        exp_alerts:
          - exp_labels: {instance: busy, member: "2", severity: warning}
            exp_annotations:
              summary: Member 2 is 11000 commits behind
              remedy: Look at its sync latency and its network.
          - exp_labels: {instance: quiet, member: "2", severity: warning}
            exp_annotations:
              summary: Member 2 is 101 commits behind
              remedy: Look at its sync latency and its network.

  - name: over a hundred readers
    interval: 1m
    input_series:
      - {series: 'tidemark_mvcc_reader_active{instance="ill"}', values: 101x5}
      - {series: 'tidemark_mvcc_reader_active{instance="well"}', values: 100x5}
    alert_rule_test:
      - {alertname: TidemarkManyReaders, eval_time: 4m}
      - alertname: TidemarkManyReaders
        eval_time: 5m
        exp_alerts:
          - exp_labels: {instance: ill, severity: warning}
            exp_annotations:
              summary: ill holds 101 readers' pins
              remedy: Find the client that leaves transactions open in /admin/mvcc/readers.

  - name: a reader older than five minutes
    interval: 1m
    input_series:
      - {series: 'tidemark_mvcc_reader_max_age_seconds{instance="ill"}', values: 1+60x5}
      - {series: 'tidemark_mvcc_reader_max_age_seconds{instance="well"}', values: 0+60x5}
    alert_rule_test:
      - alertname: TidemarkOldReader
        eval_time: 5m
        exp_alerts:
          - exp_labels: {instance: ill, severity: warning}
            exp_annotations:
              summary: A reader on ill is 5m 1s old
              remedy: It holds back vacuum. Find it in /admin/mvcc/readers, and release its pin.

  - name: a version log that vacuum does not bring down
    interval: 1m
    input_series:
      - {series: 'tidemark_version_log_high_water_bytes{instance="ill"}', values: 1024x10}
      - {series: 'tidemark_version_log_bytes{instance="ill"}', values: 2048x10}
      - {series: 'tidemark_version_log_high_water_bytes{instance="well"}', values: 1024x10}
      - {series: 'tidemark_version_log_bytes{instance="well"}', values: 2048x4 1000 2048x4}
    alert_rule_test:
      - alertname: TidemarkVersionLogHigh
        eval_time: 10m
        exp_alerts:
          - exp_labels: {instance: ill, severity: warning}
            exp_annotations:
              summary: ill keeps 2kiB of old versions
              remedy: Drop old pins, or shorten vacuum.retention_window.

  - name: memory near the quota
    interval: 1m
    input_series:
      - {series: 'tidemark_memory_quota_bytes{instance="ill"}', values: 100x5}
      - {series: 'tidemark_memory_bytes{instance="ill"}', values: 81x5}
      - {series: 'tidemark_memory_quota_bytes{instance="well"}', values: 100x5}
      - {series: 'tidemark_memory_bytes{instance="well"}', values: 80x5}
    alert_rule_test:
      - alertname: TidemarkMemoryQuotaNear
        eval_time: 5m
        exp_alerts:
          - exp_labels: {instance: ill, severity: warning}
            exp_annotations:
              summary: ill uses 81% of its quota
              remedy: Delete data, drop old pins, or raise max_memory. At the quota, writes are refused.

  - name: nodes differ
    interval: 1m
    input_series:
      - {series: 'tidemark_verify_disagreement{instance="ill"}', values: 0 1}
      - {series: 'tidemark_verify_disagreement{instance="well"}', values: 1 0}
    alert_rule_test:
      - alertname: TidemarkNodesDiffer
        eval_time: 1m
        exp_alerts:
          - exp_labels: {instance: ill, severity: critical}
            exp_annotations:
              summary: ill has seen nodes with different data at one commit
              remedy: Start any node that is down, run "tidemark verify", and repair the one that differs.

  - name: a rollback is an alarm for an hour, also if the first scrape has it
    interval: 1m
    input_series:
      - {series: 'tidemark_rollbacks_total{instance="ill"}', values: 0 0 1x70}
      - {series: 'tidemark_uptime_seconds{instance="ill"}', values: 9000+60x72}
      - {series: 'tidemark_rollbacks_total{instance="new"}', values: 1x72}
      - {series: 'tidemark_uptime_seconds{instance="new"}', values: 10+60x72}
      - {series: 'tidemark_rollbacks_total{instance="well"}', values: 1x72}
      - {series: 'tidemark_uptime_seconds{instance="well"}', values: 9000+60x72}
    alert_rule_test:
      - alertname: TidemarkFollowerRolledBack
        eval_time: 2m
        exp_alerts:
          - exp_labels: {instance: ill, severity: warning}
            exp_annotations:
              summary: ill found a follower that had lost acknowledged writes
              remedy: Its log names the member. Restore no snapshot of a node, and check that its disk syncs.
          - exp_labels: {instance: new, severity: warning}
            exp_annotations:
              summary: new found a follower that had lost acknowledged writes
              remedy: Its log names the member. Restore no snapshot of a node, and check that its disk syncs.
      - {alertname: TidemarkFollowerRolledBack, eval_time: 65m}

  - name: a certificate is an alarm from 21 days before its end, and until it is renewed
    interval: 1m
    input_series:
      - series: 'tidemark_certificate_expiry_timestamp_seconds{instance="ill",setting="tls.cert"}'
        values: 1814490x3 300x3 9000000
      - series: 'tidemark_certificate_expiry_timestamp_seconds{instance="well",setting="tls.cert"}'
        values: 1815000x8
    alert_rule_test:
      - {alertname: TidemarkCertificateExpiring, eval_time: 1m}
      - alertname: TidemarkCertificateExpiring
        eval_time: 2m
        exp_alerts:
          - exp_labels: {instance: ill, setting: tls.cert, severity: warning}
            exp_annotations:
              summary: A certificate in tls.cert on ill has under 21 days left
              remedy: Replace the file, and send the node SIGHUP.
      - {alertname: TidemarkCertificateExpired, eval_time: 4m}
      - alertname: TidemarkCertificateExpired
        eval_time: 5m
        exp_alerts:
          - exp_labels: {instance: ill, setting: tls.cert, severity: critical}
            exp_annotations:
              summary: A certificate in tls.cert on ill has expired
              remedy: Replace the file, and send the node SIGHUP. Do not restart it first.
      - {alertname: TidemarkCertificateExpiring, eval_time: 8m}
      - {alertname: TidemarkCertificateExpired, eval_time: 8m}
