{{- if not (or .Values.postgres.secret .Values.sqlite.existingClaim) }}
apiVersion: v1
kind: PersistentVolumeClaim
metadata:
  {{- include "grantry.metadata" . | nindent 2 }}
  {{- /* It holds the signing keys and every grant. */}}
  annotations: {helm.sh/resource-policy: keep}
spec:
  accessModes: [ReadWriteOnce]
  {{- with .Values.sqlite.storageClass }}
  storageClassName: {{ quote . }}
  {{- end }}
  resources: {requests: {storage: {{ quote .Values.sqlite.size }}}}
{{- end }}
