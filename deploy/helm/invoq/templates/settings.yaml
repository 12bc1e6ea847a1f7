apiVersion: v1
kind: ConfigMap
metadata:
  name: {{ include "invoq.name" . }}-settings
  labels: {{- include "invoq.labels" (list . "") | nindent 4 }}
data:
  invoq.yaml: | {{- toYaml .Values.settings | nindent 4 }}
