{{- $bytes := mul (len (include "reprise.settings" (list $ ""))) (add1 (len .Values.edges)) }}
{{- range $name, $text := .Values.files }}
{{- if or (not (regexMatch `^[-\w][-.\w]*$` $name)) (regexMatch `^(network|edge\..*)\.toml$` $name) }}
{{- fail (printf "`files` cannot have the name %s: use only letters, digits and -_. and not network.toml or edge.*.toml" $name) }}
{{- end }}
{{- $bytes = add $bytes (len $name) (len $text) }}
{{- end }}
{{- if gt $bytes 1048576 }}
{{- fail "`files` and `settings` are over the 1 MiB that a ConfigMap holds" }}
{{- end }}
{{- if and (include "reprise.sets" (list $ "backup.folder")) (not .Values.console.backupClaim) }}
{{- fail "backup.folder needs `console.backupClaim`, or the backups would go with the console's pod" }}
{{- end }}
apiVersion: v1
kind: ConfigMap
metadata:
  {{- include "reprise.metadata" (list $ "config") | nindent 2 }}
data:
  {{- include "reprise.files" . | nindent 2 }}
