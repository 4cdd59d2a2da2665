{{- /* Each value is made once. An upgrade reads it back, and an uninstall leaves it. */}}
{{- if not .Values.existingSecret }}
{{- if .Values.nats.url }}
{{- fail "an outside NATS cluster needs existingSecret, with its users' passwords" }}
{{- end }}
{{- $kept := (lookup "v1" "Secret" .Release.Namespace (include "reprise.secret" .)).data | default dict }}
{{- if and .Release.IsUpgrade (not (get $kept "master.key")) }}
{{- fail "the master key's Secret cannot be read, and a new key could not open the log; put it back, or set existingSecret" }}
{{- end }}
apiVersion: v1
kind: Secret
metadata:
  {{- include "reprise.metadata" (list $ "secrets") | nindent 2 }}
  annotations: {helm.sh/resource-policy: keep}
data:
  master.key: {{ get $kept "master.key" | default (randBytes 32 | sha256sum | b64enc) | quote }}
  api-token: {{ get $kept "api-token" | default (randAlphaNum 43 | b64enc) | quote }}
  {{- range include "reprise.natsUsers" . | splitList " " }}
  nats-{{ . }}: {{ get $kept (print "nats-" .) | default (randAlphaNum 43 | b64enc) | quote }}
  {{- end }}
{{- end }}
{{- if not (or .Values.nats.url .Values.nats.tlsSecret) }}
{{- $data := (lookup "v1" "Secret" .Release.Namespace (include "reprise.tlsSecret" .)).data }}
{{- if not $data }}
{{- $ca := genCA "Reprise bus authority" 3650 }}
{{- $cert := genSignedCert "Reprise bus" nil (list (print "*." (include "reprise.natsDomain" .))) 3650 $ca }}
{{- $data = dict "ca.crt" (b64enc $ca.Cert) "tls.crt" (b64enc $cert.Cert) "tls.key" (b64enc $cert.Key) }}
{{- end }}
---
apiVersion: v1
kind: Secret
metadata:
  {{- include "reprise.metadata" (list $ "nats-tls") | nindent 2 }}
  annotations: {helm.sh/resource-policy: keep}
type: kubernetes.io/tls
data:
  {{- toYaml $data | nindent 2 }}
{{- end }}
