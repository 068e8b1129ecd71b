{{- if .Values.config.files }}
apiVersion: v1
kind: ConfigMap
metadata:
  {{- include "grantry.metadata" . | nindent 2 }}
data:
  {{- toYaml .Values.config.files | nindent 2 }}
{{- end }}
