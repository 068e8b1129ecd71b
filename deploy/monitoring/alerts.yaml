# Prometheus alert rules, for a scrape job named `grantry`. The chart puts its own job in.
groups:
  - name: grantry
    rules:
      - alert: GrantryDown
        expr: max by (namespace, job) (up{job="grantry"}) == 0 or absent(up{job="grantry"})
        for: 2m
        labels: {severity: critical}
        annotations:
          summary: No Grantry server answers a scrape.
          description: The log's last lines say why it did not start. If it runs, check the scraper's path and token.

      - alert: GrantryReplicaDown
        expr: up{job="grantry"} == 0 and on (namespace, job) up{job="grantry"} == 1
        for: 10m
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.instance }} does not answer, and other replicas do."
          description: Read its log. A wrong master key or an unreadable certificate stops a start.

      - alert: GrantryDatabaseDown
        expr: grantry_database_up{job="grantry"} == 0
        for: 1m
        labels: {severity: critical}
        annotations:
          summary: "{{ $labels.instance }} cannot reach its database, or finds it read-only."
          description: Logins, refreshes and introspection get 503. Bring the database back; Grantry needs no restart.

      - alert: GrantryWritesFailing
        expr: |-
          rate(grantry_database_errors_total{job="grantry", operation="write"}[2m]) > 0
          and ignoring (operation) grantry_database_up{job="grantry"} == 1
        for: 5m
        labels: {severity: critical}
        annotations:
          summary: "{{ $labels.instance }} reads its database, but writes fail."
          description: The log has the cause. Look for a full disk.

      - alert: GrantryDatabaseLostCommits
        expr: increase(grantry_database_rewinds_total{job="grantry"}[1h]) > 0
        labels: {severity: critical}
        annotations:
          summary: "The database of {{ $labels.instance }} has lost commits, as after a failover."
          description: What was revoked or disabled just before may be valid again. Repeat it from the log's `audit` lines.

      - alert: GrantryClockSkew
        expr: abs(grantry_clock_skew_seconds{job="grantry"}) > 5
        for: 10m
        labels: {severity: warning}
        annotations:
          summary: "The clock of {{ $labels.instance }} is {{ $value }} s off the database's."
          description: Synchronize both with NTP. Tokens carry the database's time, so that one matters most.

      - alert: GrantryLogLinesDropped
        expr: increase(grantry_log_lines_dropped_total{job="grantry"}[10m]) > 0
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.instance }} drops log lines."
          description: Whatever reads its standard error has stalled or is too slow. /api/audit still has every event.

      - alert: GrantryServerErrors
        expr: |-
          sum by (namespace, job) (rate(grantry_http_requests_total{job="grantry", route!~"/healthz|/readyz|/metrics", status=~"5.."}[5m]))
          / sum by (namespace, job) (rate(grantry_http_requests_total{job="grantry", route!~"/healthz|/readyz|/metrics"}[5m]))
          > 0.05
        for: 10m
        labels: {severity: critical}
        annotations:
          summary: "{{ $value | humanizePercentage }} of requests get a 5xx."
          description: The log has the cause of each. Suspect the database, a plugin or an identity provider.

      - alert: GrantrySlowTokens
        expr: |-
          histogram_quantile(0.99, sum by (namespace, job, le) (
            rate(grantry_http_request_duration_seconds_bucket{job="grantry", route="/token"}[5m])
          )) > 1
        for: 15m
        labels: {severity: warning}
        annotations:
          summary: Over 1% of token requests take more than a second.
          description: Compare the database's and the plugins' times. If both are low, slow hashes lack cores.

      - alert: GrantryOverloaded
        expr: rate(grantry_shed_requests_total{job="grantry", limit!="client_rate"}[2m]) > 0
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.instance }} turns requests away at server.limits.{{ $labels.limit }}."
          description: Find what holds requests up or who sends them; then add replicas or raise the limit.

      - alert: GrantryPluginFailing
        expr: |-
          sum by (namespace, job, plugin) (rate(grantry_plugin_calls_total{job="grantry", outcome!="ok"}[5m]))
          / sum by (namespace, job, plugin) (rate(grantry_plugin_calls_total{job="grantry"}[5m]))
          > 0.05
        for: 10m
        labels: {severity: warning}
        annotations:
          summary: "{{ $value | humanizePercentage }} of the calls of the plugin {{ $labels.plugin }} fail."
          description: Read its lines in the log. Revert its last change, or raise its `timeout` or `workers`.

      - alert: GrantryConfigRefused
        expr: grantry_platform_config_state{job="grantry", state="error"} == 1
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.instance }} refused its files, and serves the last good revision."
          description: The log and /api/status give the file and line. Mend or revert it; until then no change arrives.

      - alert: GrantryTeamHeldBack
        expr: max by (namespace, job, team) (grantry_held_back_team_errors{job="grantry"}) > 0
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: "The folder {{ $labels.team }} has errors, so that team's changes are not applied."
          description: >-
            Its last good objects are served, and it holds up no other team. The console's Overview, `held_back` at
            /api/status and the log give each error's file and line. Mend or revert them.

      - alert: GrantryGitFetchFails
        expr: grantry_git_state{job="grantry", state="fetch_failed"} == 1
        for: 15m
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.instance }} cannot fetch from its Git repository, so no merge reaches it."
          description: The last good commit is served. The log and `git.reason` at /api/status give the cause.

      - alert: GrantryGitCommitRefused
        expr: grantry_git_state{job="grantry", state="refused"} == 1
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.instance }} refuses the newest commit of its Git repository."
          description: >-
            The commit is unsigned, follows a forced push, or was overridden by `grantry apply`. The log and `git.reason`
            at /api/status say which.

      - alert: GrantryConfigWaiting
        expr: grantry_platform_config_state{job="grantry", state="waiting"} == 1
        for: 30m
        labels: {severity: warning}
        annotations:
          summary: "The files of {{ $labels.instance }} are good, but are not what is served."
          description: See `waits_because` at /api/status. Give every replica the same files, or run `grantry apply`.

      - alert: GrantryRevisionsDiffer
        expr: count by (namespace, job) (count by (namespace, job, revision) (grantry_revision_info{job="grantry"})) > 1
        for: 10m
        labels: {severity: warning}
        annotations:
          summary: Replicas serve different revisions.
          description: They should agree within a second. Check that all reach one and the same database.

      - alert: GrantryRestartPending
        expr: grantry_restart_pending{job="grantry"} > 0
        for: 1h
        labels: {severity: info}
        annotations:
          summary: "{{ $labels.instance }} has changed settings that await a restart."
          description: /readyz lists them. Restart now, while somebody watches.

      - alert: GrantryCertificateRefused
        expr: grantry_tls_certificate_ok{job="grantry"} == 0
        for: 10m
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.instance }} cannot use its TLS files, and serves the last good certificate."
          description: The log says why. Mend them before a restart, which would fail.

      - alert: GrantrySecretExpiring
        expr: min by (namespace, job) (grantry_secret_next_expiry_timestamp_seconds{job="grantry"}) - time() < 7 * 86400
        for: 10m
        labels: {severity: warning}
        annotations:
          summary: A secret or password expires within a week.
          description: /api/status names it and its last use. Move its client to a new one, then remove it.

      - alert: GrantrySigningKeyOld
        expr: max by (namespace, job, algorithm) (grantry_signing_key_age_seconds{job="grantry"}) > 100 * 86400
        for: 1h
        labels: {severity: info}
        annotations:
          summary: The {{ $labels.algorithm }} key has signed for over 100 days.
          description: Run `grantry keys rotate`, or fit this rule to your server.keys.rotate_every.
