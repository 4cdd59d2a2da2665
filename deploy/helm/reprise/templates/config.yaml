apiVersion: v1
kind: ConfigMap
metadata:
  {{- include "reprise.metadata" (list $ "config") | nindent 2 }}
data:
  network.toml: |
    {{- include "reprise.settings" (list $ "") | nindent 4 }}
  {{- range .Values.edges }}
  edge.{{ .name }}.toml: |
    {{- include "reprise.settings" (list $ .name) | nindent 4 }}
  {{- end }}
  {{- range $name, $text := .Values.files }}
  {{ quote $name }}: {{ toJson $text }}
  {{- end }}
