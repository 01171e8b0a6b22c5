# Prometheus alert rules for Tidemark. docs/monitoring.md says how to load them.
groups:
  - name: tidemark
    rules:
      - alert: TidemarkNoLeader
        expr: tidemark_has_leader == 0
        for: 1m
        labels: {severity: critical}
        annotations:
          summary: "{{ $labels.instance }} has no leader"
          remedy: Start a majority of the members, and see that they reach each other.

      - alert: TidemarkFollowerUnreachable
        expr: tidemark_follower_reachable == 0
        for: 2m
        labels: {severity: warning}
        annotations:
          summary: "The leader does not hear from member {{ $labels.member }}"
          remedy: Start or replace it before another member fails.

      # A count of commits alone would be too much for a quiet cluster and too little for a busy one.
      - alert: TidemarkFollowerLagging
        expr: >
          tidemark_follower_lag_commits
            > ignoring(member) group_left() clamp_min(10 * deriv(tidemark_commit[5m]), 100)
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: "Member {{ $labels.member }} is {{ $value }} commits behind"
          remedy: Look at its sync latency and its network.

      # A leader that has just started may find one before it is first scraped.
      - alert: TidemarkFollowerRolledBack
        expr: >
          increase(tidemark_rollbacks_total[1h]) > 0
            or (tidemark_rollbacks_total > 0 and tidemark_uptime_seconds < 3600)
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.instance }} found a follower that had lost acknowledged writes"
          remedy: Its log names the member. Restore no snapshot of a node, and check that its disk syncs.

      - alert: TidemarkManyReaders
        expr: tidemark_mvcc_reader_active > 100
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.instance }} holds {{ $value }} readers' pins"
          remedy: Find the client that leaves transactions open in /admin/mvcc/readers.

      - alert: TidemarkOldReader
        expr: tidemark_mvcc_reader_max_age_seconds > 300
        labels: {severity: warning}
        annotations:
          summary: "A reader on {{ $labels.instance }} is {{ $value | humanizeDuration }} old"
          remedy: It holds back vacuum. Find it in /admin/mvcc/readers, and release its pin.

      - alert: TidemarkVersionLogHigh
        expr: tidemark_version_log_bytes > tidemark_version_log_high_water_bytes
        for: 10m
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.instance }} keeps {{ $value | humanize1024 }}B of old versions"
          remedy: Drop old pins, or shorten vacuum.retention_window.

      - alert: TidemarkMemoryQuotaNear
        expr: tidemark_memory_bytes / tidemark_memory_quota_bytes > 0.8
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.instance }} uses {{ $value | humanizePercentage }} of its quota"
          remedy: Delete data, drop old pins, or raise max_memory. At the quota, writes are refused.

      - alert: TidemarkNodesDiffer
        expr: tidemark_verify_disagreement == 1
        labels: {severity: critical}
        annotations:
          summary: "{{ $labels.instance }} has seen nodes with different data at one commit"
          remedy: Start any node that is down, run "tidemark verify", and repair the one that differs.

      # Tools that renew certificates by themselves do so 30 days ahead.
      - alert: TidemarkCertificateExpiring
        expr: tidemark_certificate_expiry_timestamp_seconds - time() < 21 * 86400
        labels: {severity: warning}
        annotations:
          summary: "A certificate in {{ $labels.setting }} on {{ $labels.instance }} has under 21 days left"
          remedy: Replace the file, and send the node SIGHUP.

      - alert: TidemarkCertificateExpired
        expr: tidemark_certificate_expiry_timestamp_seconds <= time()
        labels: {severity: critical}
        annotations:
          summary: "A certificate in {{ $labels.setting }} on {{ $labels.instance }} has expired"
          remedy: Replace the file, and send the node SIGHUP. Do not restart it first.
