{{- $components := include "invoq.components" . | fromYaml | keys | sortAlpha }}
{{- if not .Values.nats.external.url }}{{ $components = append $components "nats" }}{{ end }}
{{- range $component := $components }}
---
apiVersion: policy/v1
kind: PodDisruptionBudget
metadata:
  name: {{ include "invoq.name" $ }}-{{ $component }}
  labels: {{- include "invoq.labels" (list $ $component) | nindent 4 }}
spec:
  # Unlike minAvailable, this lets a node be drained where there is only one replica.
  maxUnavailable: 1
  selector:
    matchLabels: {{- include "invoq.selector" (list $ $component) | nindent 6 }}
{{- end }}
