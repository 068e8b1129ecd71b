{{- $name := include "grantry.name" . }}
{{- $postgres := not (empty .Values.postgres.secret) }}
{{- $delay := ternary (int .Values.drain.delaySeconds) 0 $postgres }}
{{- $secrets := dict "postgres" .Values.postgres "master-key" .Values.masterKey "tls" .Values.tls "metrics" .Values.metrics.token }}
{{- range $key := list "credentials" "ssh" "signers" "webhook" }}
{{- $_ := set $secrets (print "git-" $key) (get $.Values.git $key) }}
{{- end }}
apiVersion: apps/v1
kind: Deployment
metadata:
  {{- include "grantry.metadata" . | nindent 2 }}
spec:
  replicas: {{ .Values.replicas }}
  {{- if $postgres }}
  strategy: {type: RollingUpdate, rollingUpdate: {maxUnavailable: 0, maxSurge: 1}}
  {{- else }}
  strategy: {type: Recreate}
  {{- end }}
  selector:
    matchLabels:
      {{- include "grantry.selector" . | nindent 6 }}
  template:
    metadata:
      labels:
        {{- merge (include "grantry.selector" . | fromYaml) .Values.podLabels | toYaml | nindent 8 }}
      {{- with .Values.podAnnotations }}
      annotations: {{ toJson . }}
      {{- end }}
    spec:
      {{- /* After the drain the server still reports to the database and sends its last traces. */}}
      terminationGracePeriodSeconds: {{ add $delay .Values.drain.timeoutSeconds 10 }}
      enableServiceLinks: false
      automountServiceAccountToken: {{ .Values.automountServiceAccountToken }}
      {{- range $key, $value := pick .Values "serviceAccountName" "nodeSelector" "tolerations" "affinity" | merge (dict "imagePullSecrets" .Values.image.pullSecrets) }}
      {{- if $value }}
      {{ $key }}: {{ toJson $value }}
      {{- end }}
      {{- end }}
      securityContext:
        {{- $restricted := dict "runAsNonRoot" true "seccompProfile" (dict "type" "RuntimeDefault") }}
        {{- mergeOverwrite $restricted (.Values.podSecurityContext | default dict) | toYaml | nindent 8 }}
      {{- if $postgres }}
      topologySpreadConstraints:
        - topologyKey: kubernetes.io/hostname
          maxSkew: 1
          whenUnsatisfiable: ScheduleAnyway
          labelSelector:
            matchLabels:
              {{- include "grantry.selector" . | nindent 14 }}
      {{- end }}
      containers:
        - name: grantry
          image: "{{ .Values.image.repository }}:{{ .Values.image.tag | default .Chart.AppVersion }}"
          imagePullPolicy: {{ .Values.image.pullPolicy }}
          args: [serve]
          env:
            {{- range $variable, $value := include "grantry.environment" (dict "Values" .Values "delay" $delay) | fromYaml }}
            - {name: {{ $variable }}, value: {{ toJson $value }}}
            {{- end }}
            {{- range .Values.env }}
            - {{ toJson . }}
            {{- end }}
          ports:
            - {name: {{ include "grantry.scheme" . }}, containerPort: 8080}
          {{- /* A migration may take minutes, and must not be killed for it. */}}
          startupProbe:
            {{- include "grantry.probe" (dict "chart" . "route" "/healthz") | nindent 12 }}
            periodSeconds: 3
            failureThreshold: 200
          livenessProbe:
            {{- include "grantry.probe" (dict "chart" . "route" "/healthz") | nindent 12 }}
            periodSeconds: 10
            failureThreshold: 6
          readinessProbe:
            {{- include "grantry.probe" (dict "chart" . "route" "/readyz") | nindent 12 }}
            periodSeconds: 3
            failureThreshold: 2
          resources: {{ .Values.resources | default dict | toJson }}
          securityContext:
            allowPrivilegeEscalation: false
            readOnlyRootFilesystem: true
            capabilities: {drop: [ALL]}
          {{- /* Whole folders: Kubernetes never updates a subPath. */}}
          volumeMounts:
            {{- if not .Values.git.url }}
            - {name: config, mountPath: /etc/grantry, readOnly: true}
            {{- end }}
            - {name: data, mountPath: /var/lib/grantry}
            - {name: tmp, mountPath: /tmp}
            {{- range $volume, $source := $secrets }}
            {{- if $source.secret }}
            - {name: {{ $volume }}, mountPath: /run/grantry/{{ $volume }}, readOnly: true}
            {{- end }}
            {{- end }}
            {{- range .Values.volumeMounts }}
            - {{ toJson . }}
            {{- end }}
      volumes:
        {{- if not .Values.git.url }}
        - name: config
          configMap:
            name: {{ .Values.config.existingConfigMap | default $name | quote }}
            {{- with .Values.config.items }}
            items: {{ toJson . }}
            {{- end }}
        {{- end }}
        {{- if $postgres }}
        - {name: data, emptyDir: {}}
        {{- else }}
        - {name: data, persistentVolumeClaim: {claimName: {{ .Values.sqlite.existingClaim | default $name | quote }}}}
        {{- end }}
        - {name: tmp, emptyDir: {}}
        {{- range $volume, $source := $secrets }}
        {{- if $source.secret }}
        - {name: {{ $volume }}, secret: {secretName: {{ quote $source.secret }}}}
        {{- end }}
        {{- end }}
        {{- range .Values.volumes }}
        - {{ toJson . }}
        {{- end }}
