# Cases for `promtool test rules`. Each case lists every alert that fires, so its other series are near misses
# that must not fire.
rule_files: [../monitoring/alerts.yaml]
evaluation_interval: 1m
tests:
  - name: nothing is scraped
    interval: 1m
    input_series:
      - {series: 'up{job="other"}', values: 1x5}
    promql_expr_test:
      - expr: &firing count without (alertstate, severity, job) (ALERTS{alertstate="firing"})
        eval_time: 3m
        exp_samples: [{labels: '{alertname="GrantryDown"}', value: 1}]

  - name: one replica goes, and then the other
    interval: 1m
    input_series:
      - {series: 'up{job="grantry", instance="a"}', values: 0x30}
      - {series: 'up{job="grantry", instance="b"}', values: 1x15 0x15}
    promql_expr_test:
      - {expr: *firing, eval_time: 5m, exp_samples: []}
      - expr: *firing
        eval_time: 15m
        exp_samples: [{labels: '{alertname="GrantryReplicaDown", instance="a"}', value: 1}]
      - expr: *firing
        eval_time: 20m
        exp_samples: [{labels: '{alertname="GrantryDown"}', value: 1}]

  - name: the database is away for a, full for b, and failed once for c
    interval: 1m
    input_series:
      - &up {series: 'up{job="grantry", instance="a"}', values: 1x70}
      - {series: 'grantry_database_up{job="grantry", instance="a"}', values: 0x10}
      - {series: 'grantry_database_up{job="grantry", instance="b"}', values: 1x10}
      - {series: 'grantry_database_up{job="grantry", instance="c"}', values: 1x10}
      - {series: 'grantry_database_errors_total{job="grantry", instance="a", operation="write"}', values: 0+5x10}
      - {series: 'grantry_database_errors_total{job="grantry", instance="b", operation="write"}', values: 0+5x10}
      - {series: 'grantry_database_errors_total{job="grantry", instance="c", operation="write"}', values: 0x8 1 1}
    promql_expr_test:
      - expr: *firing
        eval_time: 10m
        exp_samples:
          - {labels: '{alertname="GrantryDatabaseDown", instance="a"}', value: 1}
          - {labels: '{alertname="GrantryWritesFailing", instance="b", operation="write"}', value: 1}

  - name: a saw lost commits, b has a wrong clock, c drops log lines, and d is 2 s off
    interval: 1m
    input_series:
      - *up
      - {series: 'grantry_database_rewinds_total{job="grantry", instance="a"}', values: 0x5 1x10}
      - {series: 'grantry_database_rewinds_total{job="grantry", instance="d"}', values: 0x15}
      - {series: 'grantry_clock_skew_seconds{job="grantry", instance="b"}', values: -15x15}
      - {series: 'grantry_clock_skew_seconds{job="grantry", instance="d"}', values: 2x15}
      - {series: 'grantry_log_lines_dropped_total{job="grantry", instance="c"}', values: 0+9x15}
      - {series: 'grantry_log_lines_dropped_total{job="grantry", instance="d"}', values: 9x15}
    promql_expr_test:
      - expr: *firing
        eval_time: 15m
        exp_samples:
          - {labels: '{alertname="GrantryDatabaseLostCommits", instance="a"}', value: 1}
          - {labels: '{alertname="GrantryClockSkew", instance="b"}', value: 1}
          - {labels: '{alertname="GrantryLogLinesDropped", instance="c"}', value: 1}

  - name: server errors count, and probes and refusals do not
    interval: 1m
    input_series:
      - *up
      - {series: 'grantry_http_requests_total{job="grantry", namespace="ill", route="/token", status="200"}', values: 0+90x20}
      - {series: 'grantry_http_requests_total{job="grantry", namespace="ill", route="/token", status="503"}', values: 0+10x20}
      - {series: 'grantry_http_requests_total{job="grantry", namespace="ill", route="/healthz", status="200"}', values: 0+900x20}
      - {series: 'grantry_http_requests_total{job="grantry", namespace="well", route="/token", status="401"}', values: 0+99x20}
      - {series: 'grantry_http_requests_total{job="grantry", namespace="well", route="/token", status="500"}', values: 0+1x20}
      - {series: 'grantry_http_requests_total{job="grantry", namespace="well", route="/readyz", status="503"}', values: 0+50x20}
    promql_expr_test:
      - expr: *firing
        eval_time: 20m
        exp_samples: [{labels: '{alertname="GrantryServerErrors", namespace="ill"}', value: 1}]

  - name: slow tokens count, and slow imports do not
    interval: 1m
    input_series:
      - *up
      - {series: 'grantry_http_request_duration_seconds_bucket{job="grantry", namespace="ill", route="/token", le="1"}', values: 0+95x20}
      - {series: 'grantry_http_request_duration_seconds_bucket{job="grantry", namespace="ill", route="/token", le="2.5"}', values: 0+100x20}
      - {series: 'grantry_http_request_duration_seconds_bucket{job="grantry", namespace="ill", route="/token", le="+Inf"}', values: 0+100x20}
      - {series: 'grantry_http_request_duration_seconds_bucket{job="grantry", namespace="well", route="/api", le="2.5"}', values: 0x20}
      - {series: 'grantry_http_request_duration_seconds_bucket{job="grantry", namespace="well", route="/api", le="+Inf"}', values: 0+1x20}
    promql_expr_test:
      - expr: *firing
        eval_time: 20m
        exp_samples: [{labels: '{alertname="GrantrySlowTokens", namespace="ill"}', value: 1}]

  - name: overload counts, and a client at its own limit does not
    interval: 1m
    input_series:
      - *up
      - {series: 'grantry_shed_requests_total{job="grantry", limit="connections"}', values: 0+5x10}
      - {series: 'grantry_shed_requests_total{job="grantry", limit="concurrent_requests"}', values: 7x10}
      - {series: 'grantry_shed_requests_total{job="grantry", limit="client_rate"}', values: 0+5x10}
    promql_expr_test:
      - expr: *firing
        eval_time: 10m
        exp_samples: [{labels: '{alertname="GrantryOverloaded", limit="connections"}', value: 1}]

  - name: a plugin that only times out, beside one that seldom fails
    interval: 1m
    input_series:
      - *up
      - {series: 'grantry_plugin_calls_total{job="grantry", plugin="hung", outcome="timeout"}', values: 0+1x20}
      - {series: 'grantry_plugin_calls_total{job="grantry", plugin="fine", outcome="ok"}', values: 0+99x20}
      - {series: 'grantry_plugin_calls_total{job="grantry", plugin="fine", outcome="error"}', values: 0+1x20}
    promql_expr_test:
      - expr: *firing
        eval_time: 20m
        exp_samples: [{labels: '{alertname="GrantryPluginFailing", plugin="hung"}', value: 1}]

  - name: a rollout that is stuck, and is given its time first
    interval: 1m
    input_series:
      - *up
      - {series: 'grantry_platform_config_state{job="grantry", instance="a", state="error"}', values: 1x70}
      - {series: 'grantry_platform_config_state{job="grantry", instance="a", state="waiting"}', values: 0x70}
      - {series: 'grantry_platform_config_state{job="grantry", instance="b", state="error"}', values: 0x70}
      - {series: 'grantry_platform_config_state{job="grantry", instance="b", state="waiting"}', values: 1x70}
      - {series: 'grantry_restart_pending{job="grantry", instance="a"}', values: 0x70}
      - {series: 'grantry_restart_pending{job="grantry", instance="b"}', values: 2x70}
      - {series: 'grantry_tls_certificate_ok{job="grantry", instance="a"}', values: 0x70}
      - {series: 'grantry_tls_certificate_ok{job="grantry", instance="b"}', values: 1x70}
      - {series: 'grantry_revision_info{job="grantry", namespace="ill", instance="a", revision="1"}', values: 1x70}
      - {series: 'grantry_revision_info{job="grantry", namespace="ill", instance="b", revision="2"}', values: 1x70}
      - {series: 'grantry_revision_info{job="grantry", namespace="well", instance="c", revision="3"}', values: 1x70}
      - {series: 'grantry_revision_info{job="grantry", namespace="well", instance="d", revision="3"}', values: 1x70}
    promql_expr_test:
      - {expr: *firing, eval_time: 4m, exp_samples: []}
      - expr: *firing
        eval_time: 65m
        exp_samples:
          - {labels: '{alertname="GrantryConfigRefused", instance="a", state="error"}', value: 1}
          - {labels: '{alertname="GrantryConfigWaiting", instance="b", state="waiting"}', value: 1}
          - {labels: '{alertname="GrantryRestartPending", instance="b"}', value: 1}
          - {labels: '{alertname="GrantryCertificateRefused", instance="a"}', value: 1}
          - {labels: '{alertname="GrantryRevisionsDiffer", namespace="ill"}', value: 1}

  - name: two held-back teams on two replicas, of which one is mended, and then the platform's files break
    interval: 1m
    input_series:
      - *up
      - {series: 'grantry_config_state{job="grantry", instance="a", state="error"}', values: 1x70}
      - {series: 'grantry_platform_config_state{job="grantry", instance="a", state="error"}', values: 0x30 1x39}
      - {series: 'grantry_held_back_team_errors{job="grantry", instance="a", team="teams/shop"}', values: 2x70}
      - {series: 'grantry_held_back_team_errors{job="grantry", instance="b", team="teams/shop"}', values: 2x70}
      - {series: 'grantry_held_back_team_errors{job="grantry", instance="a", team="teams/billing"}', values: 1x15 stale}
    promql_expr_test:
      - {expr: *firing, eval_time: 4m, exp_samples: []}
      - expr: *firing
        eval_time: 10m
        exp_samples:
          - {labels: '{alertname="GrantryTeamHeldBack", team="teams/billing"}', value: 1}
          - {labels: '{alertname="GrantryTeamHeldBack", team="teams/shop"}', value: 1}
      - expr: *firing
        eval_time: 40m
        exp_samples:
          - {labels: '{alertname="GrantryConfigRefused", instance="a", state="error"}', value: 1}
          - {labels: '{alertname="GrantryTeamHeldBack", team="teams/shop"}', value: 1}
    alert_rule_test:
      - alertname: GrantryTeamHeldBack
        eval_time: 20m
        exp_alerts:
          - exp_labels: {job: grantry, team: teams/shop, severity: warning}
            exp_annotations:
              summary: The folder teams/shop has errors, so that team's changes are not applied.
              description: >-
                Its last good objects are served, and it holds up no other team. The console's Overview, `held_back` at
                /api/status and the log give each error's file and line. Mend or revert them.

  - name: a Git remote that is down for ten minutes, one that stays down, and a refused commit
    interval: 1m
    input_series:
      - *up
      - {series: 'grantry_git_state{job="grantry", instance="a", state="fetch_failed"}', values: 1x10 0x20}
      - {series: 'grantry_git_state{job="grantry", instance="b", state="fetch_failed"}', values: 1x30}
      - {series: 'grantry_git_state{job="grantry", instance="c", state="refused"}', values: 1x30}
    promql_expr_test:
      - expr: *firing
        eval_time: 10m
        exp_samples:
          - {labels: '{alertname="GrantryGitCommitRefused", instance="c", state="refused"}', value: 1}
      - expr: *firing
        eval_time: 20m
        exp_samples:
          - {labels: '{alertname="GrantryGitFetchFails", instance="b", state="fetch_failed"}', value: 1}
          - {labels: '{alertname="GrantryGitCommitRefused", instance="c", state="refused"}', value: 1}

  - name: secrets with 6 and 8 days left, and keys of 91 and 101 days
    interval: 1m
    input_series:
      - *up
      - {series: 'grantry_secret_next_expiry_timestamp_seconds{job="grantry", namespace="ill"}', values: 518400x70}
      - {series: 'grantry_secret_next_expiry_timestamp_seconds{job="grantry", namespace="well"}', values: 691200x70}
      - {series: 'grantry_signing_key_age_seconds{job="grantry", algorithm="ES256"}', values: 7862400x70}
      - {series: 'grantry_signing_key_age_seconds{job="grantry", algorithm="RS256"}', values: 8726400x70}
    promql_expr_test:
      - expr: *firing
        eval_time: 65m
        exp_samples:
          - {labels: '{alertname="GrantrySecretExpiring", namespace="ill"}', value: 1}
          - {labels: '{alertname="GrantrySigningKeyOld", algorithm="RS256"}', value: 1}
