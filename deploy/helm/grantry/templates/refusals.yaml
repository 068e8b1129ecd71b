{{- with .Values }}
{{- if not .image.repository }}
{{- fail "image.repository is required: no image is published, so build the Dockerfile and push it to your registry" }}
{{- else if not .issuer }}
{{- fail "issuer is required: give the server's public URL, such as https://id.example.com" }}
{{- else if eq (empty .config.files) (empty .config.existingConfigMap) }}
{{- fail "give either config.files or config.existingConfigMap" }}
{{- else if and (gt (int .replicas) 1) (not .postgres.secret) }}
{{- fail "more than one replica needs PostgreSQL: set postgres.secret, or replicas to 1" }}
{{- else if and .postgres.secret (not .masterKey.secret) }}
{{- fail "PostgreSQL needs masterKey.secret: a Secret that holds the output of `openssl rand -base64 32`" }}
{{- end }}
{{- end }}
