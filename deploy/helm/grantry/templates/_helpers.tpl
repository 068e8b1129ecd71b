{{- define "grantry.name" -}}
{{ ternary .Release.Name (printf "%s-grantry" .Release.Name) (contains "grantry" .Release.Name) | trunc 63 | trimSuffix "-" }}
{{- end }}

{{- define "grantry.selector" -}}
app.kubernetes.io/name: grantry
app.kubernetes.io/instance: {{ .Release.Name | quote }}
{{- end }}

{{/* It ends in the labels, so that a caller can add some. */}}
{{- define "grantry.metadata" -}}
name: {{ include "grantry.name" . }}
namespace: {{ .Release.Namespace | quote }}
labels:
  {{- include "grantry.selector" . | nindent 2 }}
  app.kubernetes.io/version: {{ .Chart.AppVersion | quote }}
  app.kubernetes.io/managed-by: {{ .Release.Service }}
{{- end }}

{{- define "grantry.scheme" -}}
{{ if .Values.tls.secret }}https{{ else }}http{{ end }}
{{- end }}

{{- define "grantry.host" -}}
{{ regexReplaceAll ":[0-9]+$" (urlParse .Values.issuer).host "" | lower }}
{{- end }}

{{/* Every route stands under it, the probes and the metrics too. */}}
{{- define "grantry.path" -}}
{{ regexReplaceAll "^https?://[^/]+|/+$" .Values.issuer "" }}
{{- end }}

{{- define "grantry.probe" -}}
httpGet:
  path: {{ print (include "grantry.path" .chart) .route | quote }}
  port: {{ include "grantry.scheme" .chart }}
  scheme: {{ include "grantry.scheme" .chart | upper }}
timeoutSeconds: 3
{{- end }}
