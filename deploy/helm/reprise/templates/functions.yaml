{{- $all := list }}
{{- range $name, $given := .Values.functions }}
{{- $all = append $all (dict "service" $name "name" $name "given" $given) }}
{{- end }}
{{- range .Values.scscfs }}
{{- $all = append $all (dict "service" "scscf" "name" .name "given" .) }}
{{- end }}
{{- $taken := list "nats" "edges" }}
{{- range concat $all .Values.edges }}
{{- if has .name $taken }}{{ fail (printf "the name %s is taken; each edge and S-CSCF needs its own" .name) }}{{ end }}
{{- $taken = append $taken .name }}
{{- end }}

{{- range $all }}
{{- if not (has .service (include "reprise.absent" $ | splitList " ")) }}
{{- $own := mergeOverwrite (deepCopy $.Values.workers) .given }}
{{- $labels := include "reprise.pods" (list $ .service .name) }}
{{- $ports := list }}
{{- $advertise := "" }}
{{- if eq .service "console" }}
{{- $ports = list (dict "name" "http" "containerPort" 8080) }}
{{- else if eq .service "smpp" }}
{{- $ports = list (dict "name" "smpp" "containerPort" 2775) }}
{{- else if eq .service "mrf" }}
{{- $_ := mergeOverwrite $own (dict "expose" "hostNetwork" "probesPort" 8082) }}
{{- $advertise = "node" }}
{{- else if and (eq .service "policy") (include "reprise.sets" (list $ "pcf")) }}
{{- $ports = list (dict "name" "n5" "containerPort" 8094) }}
{{- else if eq .service "ut" }}
{{- $ports = list (dict "name" "ut" "containerPort" 8088) }}
{{- else if and (eq .service "diameter") $.Values.cx.enabled }}
{{- $ports = list (dict "name" "cx" "containerPort" (int $.Values.cx.port)) }}
{{- else if and (eq .service "lrf") (include "reprise.hasPsap" $) }}
{{- $port := dict "name" "held" "containerPort" (int $.Values.held.port) }}
{{- if not $.Values.held.address }}{{ $_ := set $port "hostPort" $port.containerPort }}{{ end }}
{{- $ports = list $port }}
{{- $advertise = $.Values.held.address | default "node" }}
{{- end }}
{{- if and (eq .service "lrf") $.Values.lost.enabled }}
{{- $ports = append $ports (dict "name" "lost" "containerPort" 8093) }}
{{- end }}
---
apiVersion: apps/v1
kind: Deployment
metadata:
  {{- include "reprise.metadata" (list $ .name) | nindent 2 }}
spec:
  {{- if not $own.autoscaling.enabled }}
  replicas: {{ int $own.replicas }}
  {{- end }}
  strategy:
    {{- if has .service (list "diameter" "policy") }}
    type: Recreate  # a Diameter peer keeps one link for each Origin-Host
    {{- else if and (eq .service "console") $.Values.console.backupClaim }}
    type: Recreate  # a volume may serve only one node at a time
    {{- else }}
    {{- /* A new pod may find no node whose port is free until an old one has gone. */}}
    rollingUpdate: {maxSurge: 1, maxUnavailable: {{ ternary 1 0 (eq $advertise "node") }}}
    {{- end }}
  selector:
    matchLabels:
      {{- $labels | nindent 6 }}
  template:
    {{- include "reprise.pod" (dict "root" $ "service" .service "name" .name "own" $own "ports" $ports "advertise" $advertise) | nindent 4 }}
---
{{ include "reprise.budget" (list $ .name $labels) }}
{{- if $own.autoscaling.enabled }}
---
apiVersion: autoscaling/v2
kind: HorizontalPodAutoscaler
metadata:
  {{- include "reprise.metadata" (list $ .name) | nindent 2 }}
spec:
  scaleTargetRef: {apiVersion: apps/v1, kind: Deployment, name: {{ $.Release.Name }}-{{ .name }}}
  minReplicas: {{ int $own.replicas }}
  maxReplicas: {{ max $own.replicas $own.autoscaling.maxReplicas }}
  metrics:
    - type: Resource
      resource:
        name: cpu
        target: {type: Utilization, averageUtilization: {{ int $own.autoscaling.cpuPercent }}}
{{- end }}
{{- end }}
{{- end }}
{{- if .Values.cx.enabled }}
---
apiVersion: v1
kind: Service
metadata:
  {{- include "reprise.metadata" (list $ "diameter") | nindent 2 }}
  annotations: {{ toJson .Values.cx.annotations }}
spec:
  {{- with .Values.cx.address }}
  {{- include "reprise.balancer" (list $ .) | nindent 2 }}
  {{- end }}
  selector:
    {{- include "reprise.pods" (list $ "diameter") | nindent 4 }}
  ports: [{name: cx, port: {{ int .Values.cx.port }}, targetPort: cx}]
{{- end }}
{{- range $name, $own := dict "ut" .Values.ut "smpp" .Values.smpp "lost" .Values.lost }}
{{- if $own.enabled }}
---
apiVersion: v1
kind: Service
metadata:
  {{- include "reprise.metadata" (list $ $name) | nindent 2 }}
  annotations: {{ toJson $own.annotations }}
spec:
  {{- with $own.address }}
  {{- include "reprise.balancer" (list $ .) | nindent 2 }}
  {{- end }}
  selector:
    {{- include "reprise.pods" (list $ (eq $name "lost" | ternary "lrf" $name)) | nindent 4 }}
  ports: [{name: {{ $name }}, port: {{ int $own.port }}, targetPort: {{ $name }}}]
{{- end }}
{{- end }}
---
apiVersion: v1
kind: Service
metadata:
  {{- include "reprise.metadata" (list $ "console") | nindent 2 }}
spec:
  selector:
    {{- include "reprise.pods" (list $ "console") | nindent 4 }}
  ports: [{name: http, port: 8080, targetPort: http}]
{{- if and .Values.held.address (include "reprise.hasPsap" $) }}
---
apiVersion: v1
kind: Service
metadata:
  {{- include "reprise.metadata" (list $ "lrf") | nindent 2 }}
  annotations: {{ toJson .Values.held.annotations }}
spec:
  {{- include "reprise.balancer" (list $ .Values.held.address) | nindent 2 }}
  selector:
    {{- include "reprise.pods" (list $ "lrf") | nindent 4 }}
  ports: [{name: held, port: {{ int .Values.held.port }}, targetPort: held}]
{{- end }}
