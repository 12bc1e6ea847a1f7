{{- if not .Values.nats.external.url }}
{{- $name := include "invoq.name" . }}
apiVersion: v1
kind: Service
metadata:
  name: {{ $name }}-nats
  labels: {{- include "invoq.labels" (list . "nats") | nindent 4 }}
spec:
  selector: {{- include "invoq.selector" (list . "nats") | nindent 4 }}
  ports:
    - { name: client, port: 4222, targetPort: client }
---
apiVersion: v1
kind: Service
metadata:
  name: {{ $name }}-nats-peers
  labels: {{- include "invoq.labels" (list . "nats") | nindent 4 }}
spec:
  clusterIP: None
  # The servers must find each other before any of them is ready.
  publishNotReadyAddresses: true
  selector: {{- include "invoq.selector" (list . "nats") | nindent 4 }}
  ports:
    - { name: client, port: 4222, targetPort: client }
    - { name: cluster, port: 6222, targetPort: cluster }
{{- with .Values.nats.leafNodes }}
{{- if .accept }}
---
apiVersion: v1
kind: Service
metadata:
  name: {{ $name }}-nats-leaf
  labels: {{- include "invoq.labels" (list $ "nats") | nindent 4 }}
  {{- with .service.annotations }}
  annotations: {{- toYaml . | nindent 4 }}
  {{- end }}
spec:
  type: {{ .service.type }}
  selector: {{- include "invoq.selector" (list $ "nats") | nindent 4 }}
  ports:
    - { name: leaf, port: 7422, targetPort: leaf }
{{- end }}
{{- end }}
{{- end }}
