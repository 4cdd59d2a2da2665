{{- range .Values.edges }}
{{- $own := mergeOverwrite (deepCopy $.Values.edge) . }}
{{- $labels := include "reprise.pods" (list $ "edge" .name) }}
{{- $ports := list }}
{{- range $name, $port := dict "sip" $own.sipPort "trunk" $own.trunkPort }}
{{- range list "UDP" "TCP" }}
{{- $ports = append $ports (dict "name" (print $name "-" (lower .)) "containerPort" (int $port) "protocol" .) }}
{{- end }}
{{- end }}
{{- if $.Values.tls.secret }}
{{- range $name, $port := dict "sip" $own.tlsPort "trunk" $own.trunkTlsPort }}
{{- $ports = append $ports (dict "name" (print $name "-tls") "containerPort" (int $port) "protocol" "TCP") }}
{{- end }}
{{- end }}
{{- range $name, $port := dict "sip-ws" $own.wsPort "sip-wss" $own.wssPort }}
{{- if $port }}
{{- $ports = append $ports (dict "name" $name "containerPort" (int $port) "protocol" "TCP") }}
{{- end }}
{{- end }}
{{- if and $own.wssPort (not $.Values.tls.secret) }}
{{- fail (printf "the edge %s needs `tls.secret` for its wssPort" .name) }}
{{- end }}
{{- if and $own.ipsec (ne $own.expose "hostNetwork") }}
{{- fail (printf "the edge %s needs `expose: hostNetwork` for IPsec, which passes no NAT" .name) }}
{{- end }}
{{- if gt (add (len $.Release.Name) (len .name)) 51 }}
{{- fail (printf "the names of the release and of the edge %s may have 51 characters together" .name) }}
{{- end }}
---
apiVersion: apps/v1
kind: StatefulSet
metadata:
  {{- include "reprise.metadata" (list $ .name) | nindent 2 }}
spec:
  # Two pods of one name would share its subject, and each get the other's transactions.
  replicas: 1
  serviceName: {{ $.Release.Name }}-{{ .name }}
  podManagementPolicy: Parallel
  updateStrategy: {type: OnDelete}  # upgrade.yaml deletes one edge's pod at a time
  selector:
    matchLabels:
      {{- $labels | nindent 6 }}
  template:
    {{- include "reprise.pod" (dict "root" $ "service" "edge" "name" .name "own" $own "ports" $ports "advertise" ($own.address | default "node")) | nindent 4 }}
{{- if eq $own.expose "LoadBalancer" }}
---
apiVersion: v1
kind: Service
metadata:
  {{- include "reprise.metadata" (list $ .name) | nindent 2 }}
  annotations: {{ toJson $own.annotations }}
spec:
  {{- $address := required (printf "the edge %s needs `address`: its load balancer's" .name) $own.address }}
  {{- include "reprise.balancer" (list $ $address) | nindent 2 }}
  selector:
    {{- $labels | nindent 4 }}
  ports:
    {{- range $ports }}
    - {name: {{ .name }}, port: {{ .containerPort }}, protocol: {{ .protocol }}}
    {{- end }}
{{- end }}
{{- end }}
---
{{ include "reprise.budget" (list $ "edges" (include "reprise.pods" (list $ "edge"))) }}
