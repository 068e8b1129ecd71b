{{- if .Values.metrics.prometheusRule.enabled }}
{{- /* The operator names a job after its Service. */}}
{{- $own := printf "job=%q, namespace=%q" (include "grantry.name" .) .Release.Namespace }}
apiVersion: monitoring.coreos.com/v1
kind: PrometheusRule
metadata:
  {{- include "grantry.metadata" . | nindent 2 }}
    {{- with .Values.metrics.prometheusRule.labels }}
    {{- toYaml . | nindent 4 }}
    {{- end }}
spec:
  {{- .Files.Get "alerts.yaml" | replace `job="grantry"` $own | fromYaml | toYaml | nindent 2 }}
{{- end }}
