{{- /* Takes (list $ SERVICE). */}}
{{- define "reprise.policyFor" -}}
apiVersion: networking.k8s.io/v1
kind: NetworkPolicy
metadata:
  {{- include "reprise.metadata" . | nindent 2 }}
spec:
  podSelector: {matchLabels: {{ include "reprise.pods" . | fromYaml | toJson }}}
  policyTypes: [Ingress, Egress]
{{- end }}

{{- if .Values.networkPolicy.enabled }}
{{- $ours := include "reprise.selector" . | fromYaml | toJson }}
{{- $nats := include "reprise.pods" (list $ "nats") | fromYaml | toJson }}
{{- $onHost := false }}
# Nothing comes in, and only DNS and the bus go out, but for what the other policies add.
apiVersion: networking.k8s.io/v1
kind: NetworkPolicy
metadata:
  {{- include "reprise.metadata" (list $ "all") | nindent 2 }}
spec:
  podSelector: {matchLabels: {{ $ours }}}
  policyTypes: [Ingress, Egress]
  egress:
    - ports: [{port: 53, protocol: UDP}, {port: 53, protocol: TCP}]
    {{- range .Values.nats.url | splitList "," | compact }}
    - ports: [{port: {{ trim . | trimSuffix "/" | regexFind ":[0-9]+$" | trimPrefix ":" | default 4222 }}}]
    {{- else }}
    - to: [{podSelector: {matchLabels: {{ $nats }}}}]
      ports: [{port: 4222}]
    {{- end }}
---
{{ include "reprise.policyFor" (list $ "edge") }}
  ingress:
    - ports: [{port: sip-udp, protocol: UDP}, {port: sip-tcp}, {port: trunk-udp, protocol: UDP}, {port: trunk-tcp}]
    - ports: [{port: sip-ws}, {port: sip-wss}]  # a name that a pod lacks opens nothing
    {{- if .Values.tls.secret }}
    - ports: [{port: sip-tls}, {port: trunk-tls}]
    {{- end }}
    - from: [{podSelector: {matchLabels: {{ include "reprise.pods" (list $ "upgrade") | fromYaml | toJson }}}}]
      ports: [{port: probes}]
  egress: [{}]  # phones, peers and PSAPs
---
{{ include "reprise.policyFor" (list $ "upgrade") }}
  egress: [{ports: [{protocol: TCP}]}]  # Kubernetes, and the edges' probes
{{- $absent := include "reprise.absent" . | splitList " " }}
{{- if not (has "diameter" $absent) }}
---
{{ include "reprise.policyFor" (list $ "diameter") }}
  ingress: [{ports: [{port: cx}]}]
  {{- if has "hss" $absent }}
  egress: [{ports: [{protocol: TCP}]}]  # the outside HSS
  {{- end }}
{{- end }}
{{- if not (has "media" $absent) }}
---
{{ include "reprise.policyFor" (list $ "media") }}
  egress: [{ports: [{protocol: UDP}]}]  # rtpengine's control port
{{- end }}
{{- if not (has "policy" $absent) }}
---
{{ include "reprise.policyFor" (list $ "policy") }}
  ingress: [{ports: [{port: n5}]}]  # a PCF's reports
  egress: [{ports: [{protocol: TCP}]}]
{{- end }}
{{- if .Values.smpp.enabled }}
---
{{ include "reprise.policyFor" (list $ "smpp") }}
  ingress: [{ports: [{port: smpp}]}]
{{- end }}
{{- if .Values.ut.enabled }}
---
{{ include "reprise.policyFor" (list $ "ut") }}
  ingress: [{ports: [{port: ut}]}]
{{- end }}
---
{{ include "reprise.policyFor" (list $ "lrf") }}
  ingress: [{ports: [{port: held}{{ if .Values.lost.enabled }}, {port: lost}{{ end }}]}]
  egress: [{}]  # location servers and LoST servers
---
{{ include "reprise.policyFor" (list $ "console") }}
  ingress:
    - from: {{ .Values.networkPolicy.consoleFrom | default (list (dict "podSelector" dict)) | toJson }}
      ports: [{port: http}]
  egress: [{}]  # the collector
{{- if not .Values.nats.url }}
{{- $onHost = not (has "mrf" $absent) }}
{{- range .Values.edges }}
{{- if eq (.expose | default $.Values.edge.expose) "hostNetwork" }}{{ $onHost = true }}{{ end }}
{{- end }}
---
{{ include "reprise.policyFor" (list $ "nats") }}
  ingress:
    - from: [{podSelector: {matchLabels: {{ $nats }}}}]
      ports: [{port: 6222}]
    - from:
        - podSelector: {matchLabels: {{ $ours }}}
        {{- if $onHost }}
        {{- range .Values.networkPolicy.nodeCidrs | default (list "0.0.0.0/0") }}
        - ipBlock: {cidr: {{ quote . }}}
        {{- end }}
        {{- end }}
      ports: [{port: 4222}]
  egress:
    - to: [{podSelector: {matchLabels: {{ $nats }}}}]
      ports: [{port: 6222}]
{{- end }}
{{- end }}
