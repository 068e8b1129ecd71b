{{- $scheme := include "grantry.scheme" . }}
apiVersion: v1
kind: Service
metadata:
  {{- include "grantry.metadata" . | nindent 2 }}
  {{- with .Values.service.annotations }}
  annotations: {{ toJson . }}
  {{- end }}
spec:
  type: {{ .Values.service.type }}
  selector:
    {{- include "grantry.selector" . | nindent 4 }}
  ports:
    - name: {{ $scheme }}
      appProtocol: {{ $scheme }}
      port: {{ int .Values.service.port | default (ternary 443 80 (eq $scheme "https")) }}
      targetPort: {{ $scheme }}
