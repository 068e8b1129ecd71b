{{/* What the pod depends on. Variables override the files, and also hold for `kubectl exec`. */}}
{{- define "grantry.environment" -}}
{{- if .Values.git.url }}
{{ include "grantry.gitEnvironment" . }}
{{- else }}
{{- $roots := list }}
{{- range .Values.config.roots }}
{{- $roots = append $roots (print "/etc/grantry/" .) }}
{{- end }}
GRANTRY_CONFIG: {{ $roots | default (list "/etc/grantry") | join ":" | quote }}
{{- end }}
GRANTRY_SERVER__ISSUER: {{ quote .Values.issuer }}
GRANTRY_SERVER__LISTEN: {{ if .Values.ipv6 }}"[::]:8080"{{ else }}0.0.0.0:8080{{ end }}
GRANTRY_SERVER__DATA_DIR: /var/lib/grantry
GRANTRY_SERVER__DRAIN__DELAY: {{ .delay }}s
GRANTRY_SERVER__DRAIN__TIMEOUT: {{ int .Values.drain.timeoutSeconds }}s
{{- with .Values.trustedProxies }}
GRANTRY_SERVER__TRUSTED_PROXIES: {{ toJson . | quote }}
{{- end }}
{{- if .Values.postgres.secret }}
GRANTRY_SERVER__DATABASE__FILE: /run/grantry/postgres/{{ .Values.postgres.key }}
{{- end }}
{{- if .Values.masterKey.secret }}
GRANTRY_SERVER__MASTER_KEY: '[{{ range $index, $key := .Values.masterKey.keys }}{{ if $index }},{{ end }}{file="/run/grantry/master-key/{{ $key }}"}{{ end }}]'
{{- end }}
{{- if .Values.tls.secret }}
GRANTRY_SERVER__TLS__CERT: /run/grantry/tls/tls.crt
GRANTRY_SERVER__TLS__KEY: /run/grantry/tls/tls.key
{{- end }}
{{- if .Values.metrics.token.secret }}
GRANTRY_SERVER__METRICS__TOKEN__FILE: /run/grantry/metrics/{{ .Values.metrics.token.key }}
{{- end }}
{{- end }}

{{/* Git reads its credentials from the files at each fetch, so a changed Secret needs no restart. */}}
{{- define "grantry.gitEnvironment" -}}
GRANTRY_CONFIG: {{ .Values.config.roots | default (list "config") | join ":" | quote }}
{{- with .Values.git }}
GRANTRY_GIT_URL: {{ quote .url }}
GRANTRY_GIT_INTERVAL: {{ int .intervalSeconds }}s
{{- if .ref }}
GRANTRY_GIT_REF: {{ quote .ref }}
{{- end }}
{{- if .credentials.secret }}
GIT_CONFIG_COUNT: "1"
GIT_CONFIG_KEY_0: {{ printf "credential.%s.helper" (regexFind "^https?://[^/]+" .url) | quote }}
GIT_CONFIG_VALUE_0: '!answer() { for key in username password; do printf "%s=%s\n" $key "`cat "/run/grantry/git-credentials/$key"`"; done; }; answer'
{{- end }}
{{- if .ssh.secret }}
GIT_SSH_COMMAND: ssh -o IdentitiesOnly=yes -o IdentityFile=/run/grantry/git-ssh/identity -o StrictHostKeyChecking=yes -o UserKnownHostsFile=/run/grantry/git-ssh/known_hosts
{{- end }}
{{- if .signers.secret }}
GRANTRY_GIT_SIGNERS: /run/grantry/git-signers/{{ .signers.key }}
{{- end }}
{{- if .webhook.secret }}
GRANTRY_SERVER__SECRETS__GIT_WEBHOOK__FILE: /run/grantry/git-webhook/{{ .webhook.key }}
{{- end }}
{{- end }}
{{- end }}
