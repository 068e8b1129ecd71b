{{- if .Values.metrics.serviceMonitor.enabled }}
apiVersion: monitoring.coreos.com/v1
kind: ServiceMonitor
metadata:
  {{- include "grantry.metadata" . | nindent 2 }}
    {{- with .Values.metrics.serviceMonitor.labels }}
    {{- toYaml . | nindent 4 }}
    {{- end }}
spec:
  selector:
    matchLabels:
      {{- include "grantry.selector" . | nindent 6 }}
  endpoints:
    - port: {{ include "grantry.scheme" . }}
      scheme: {{ include "grantry.scheme" . }}
      path: {{ print (include "grantry.path" .) "/metrics" | quote }}
      {{- if .Values.tls.secret }}
      tlsConfig: {{ mergeOverwrite (dict "serverName" (include "grantry.host" .)) .Values.metrics.serviceMonitor.tlsConfig | toJson }}
      {{- end }}
      {{- if .Values.metrics.token.secret }}
      authorization:
        credentials: {name: {{ quote .Values.metrics.token.secret }}, key: {{ quote .Values.metrics.token.key }}}
      {{- end }}
{{- end }}
