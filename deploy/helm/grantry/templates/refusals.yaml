{{- with .Values }}
{{- if not .image.repository }}
{{- fail "image.repository is required: no image is published, so build the Dockerfile and push it to your registry" }}
{{- else if not .issuer }}
{{- fail "issuer is required: give the server's public URL, such as https://id.example.com" }}
{{- else if ne (len (compact (list .config.files .config.existingConfigMap .git.url))) 1 }}
{{- fail "give either config.files or config.existingConfigMap or git.url" }}
{{- else if and (not .git.url) (or .git.ref .git.credentials.secret .git.ssh.secret .git.signers.secret .git.webhook.secret) }}
{{- fail "the values under git need git.url" }}
{{- else if regexMatch "^https?://.*@" .git.url }}
{{- fail "git.url has a credential, which everybody who can read the Deployment would see: put it into git.credentials.secret" }}
{{- else if and .git.credentials.secret (not (regexMatch "^https?://" .git.url)) }}
{{- fail "git.credentials.secret needs an https:// URL: for SSH, set git.ssh.secret" }}
{{- else if and (regexMatch "^(ssh://|[^/:]+@[^/:]+:)" .git.url) (not .git.ssh.secret) }}
{{- fail "an SSH URL needs git.ssh.secret: a Secret with the keys identity and known_hosts" }}
{{- else if and .git.url (regexMatch "(^|:)/|(^|[:/])[.][.]($|[:/])" (join ":" .config.roots)) }}
{{- fail "with git.url, config.roots are folders inside the repository: remove the leading / and any .." }}
{{- else if and (gt (int .replicas) 1) (not .postgres.secret) }}
{{- fail "more than one replica needs PostgreSQL: set postgres.secret, or replicas to 1" }}
{{- else if and .postgres.secret (not .masterKey.secret) }}
{{- fail "PostgreSQL needs masterKey.secret: a Secret that holds the output of `openssl rand -base64 32`" }}
{{- else if contains ":" (join "" .config.roots) }}
{{- fail "a folder in config.roots has a colon, which separates the folders in GRANTRY_CONFIG: rename it" }}
{{- else if and .ingress.enabled (not .trustedProxies) }}
{{- fail "the ingress needs trustedProxies, or all users share one count of wrong passwords: give the address ranges of the ingress controller's pods" }}
{{- else if and (ne .service.type "ClusterIP") (not .metrics.token.secret) }}
{{- fail "a Service that is not ClusterIP needs metrics.token.secret, since callers from outside may arrive with a node's private address: give a Secret that holds the output of `openssl rand -hex 32`" }}
{{- else if and .metrics.serviceMonitor.enabled .trustedProxies (not .metrics.token.secret) }}
{{- fail "with trustedProxies the ServiceMonitor needs metrics.token.secret, since an address in those ranges gets no metrics without a token: give a Secret that holds the output of `openssl rand -hex 32`" }}
{{- end }}
{{- end }}
