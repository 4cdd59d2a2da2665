{{- define "reprise.name" -}}
{{- /* Helm takes more than Kubernetes does in the name of a Service. */}}
{{- if not (regexMatch "^[a-z][a-z0-9-]{0,29}$" .Release.Name) }}
{{- fail "the release's name must begin with a letter, and may have 30 characters and no dot" }}
{{- end -}}
{{ .Release.Name }}
{{- end }}

{{- define "reprise.selector" -}}
app.kubernetes.io/name: reprise
app.kubernetes.io/instance: {{ .Release.Name | quote }}
{{- end }}

{{/* Takes (list $ SUFFIX). */}}
{{- define "reprise.metadata" -}}
{{- $ := first . -}}
name: {{ include "reprise.name" $ }}-{{ last . }}
namespace: {{ $.Release.Namespace | quote }}
labels:
  {{- include "reprise.selector" $ | nindent 2 }}
  app.kubernetes.io/version: {{ $.Chart.AppVersion | quote }}
  app.kubernetes.io/managed-by: {{ $.Release.Service }}
{{- end }}

{{/* The labels of one service's pods: (list $ SERVICE), or of one name's: (list $ SERVICE NAME). */}}
{{- define "reprise.pods" -}}
{{ include "reprise.selector" (first .) }}
app.kubernetes.io/component: {{ index . 1 }}
{{- if eq (len .) 3 }}
reprise/name: {{ last . | quote }}
{{- end }}
{{- end }}

{{- define "reprise.image" -}}
{{ .Values.image.repository }}:{{ .Values.image.tag | default .Chart.AppVersion }}
{{- end }}

{{- define "reprise.secret" -}}
{{ .Values.existingSecret | default (printf "%s-secrets" .Release.Name) }}
{{- end }}

{{/* Empty for an outside cluster with a public authority. */}}
{{- define "reprise.tlsSecret" -}}
{{- if or .Values.nats.tlsSecret (not .Values.nats.url) -}}
{{ .Values.nats.tlsSecret | default (printf "%s-nats-tls" .Release.Name) }}
{{- end }}
{{- end }}

{{- define "reprise.hasPsap" -}}
{{ if regexMatch `(?im)^\s*(\[\[\s*psap\s*\]\]|psap\s*=)` .Values.settings }}true{{ end }}
{{- end }}

{{- define "reprise.hasOutsideHss" -}}
{{ if regexMatch `(?im)^\s*(\[\[\s*hss\s*\]\]|hss\s*=)` .Values.settings }}true{{ end }}
{{- end }}

{{/* The functions that have nothing to do, split by spaces. */}}
{{- define "reprise.absent" -}}
{{ if include "reprise.hasOutsideHss" . }}hss {{ else if not .Values.cx.enabled }}diameter {{ end }}
{{- if not (regexMatch `(?im)^[^#\n]*\brelays\s*=` .Values.settings) }}media {{ end }}
{{- if not (regexMatch `(?im)^\s*(\[\[\s*pcr?f\s*\]\]|pcr?f\s*=)` .Values.settings) }}policy {{ end }}
{{- if not (regexMatch `(?im)^\s*(\[+\s*)?(mrf|room|conference|voicemail|announcements)\s*[\].=]` .Values.settings) }}mrf {{ end }}
{{- if not .Values.smpp.enabled }}smpp {{ end }}
{{- if not .Values.ut.enabled }}ut{{ end }}
{{- end }}

{{/* What every pod has. Takes (list $ OWN-VALUES). */}}
{{- define "reprise.podBasics" -}}
{{- $ := first . -}}
automountServiceAccountToken: false
enableServiceLinks: false  # they would set REPRISE_* variables
securityContext:
  runAsNonRoot: true
  runAsUser: 10001
  runAsGroup: 10001
  fsGroup: 10001
  fsGroupChangePolicy: OnRootMismatch
  seccompProfile: {type: RuntimeDefault}
{{- with $.Values.image.pullSecrets }}
imagePullSecrets:
  {{- range . }}
  - name: {{ . | quote }}
  {{- end }}
{{- end }}
nodeSelector: {{ toJson (last .).nodeSelector }}
tolerations: {{ toJson (last .).tolerations }}
{{- end }}

{{- define "reprise.containerBasics" -}}
imagePullPolicy: {{ .Values.image.pullPolicy }}
securityContext:
  allowPrivilegeEscalation: false
  readOnlyRootFilesystem: true
  capabilities: {drop: [ALL]}
{{- end }}

{{/* Spreads the pods that have these labels over nodes and zones. */}}
{{- define "reprise.spread" -}}
{{- $labels := fromYaml . }}
{{- range list "kubernetes.io/hostname" "topology.kubernetes.io/zone" }}
- topologyKey: {{ . }}
  maxSkew: 1
  whenUnsatisfiable: ScheduleAnyway
  labelSelector: {matchLabels: {{ toJson $labels }}}
{{- end }}
{{- end }}

{{/* Takes (list $ SUFFIX LABELS). */}}
{{- define "reprise.budget" -}}
apiVersion: policy/v1
kind: PodDisruptionBudget
metadata:
  {{- include "reprise.metadata" (initial .) | nindent 2 }}
spec:
  maxUnavailable: 1
  unhealthyPodEvictionPolicy: AlwaysAllow
  selector:
    matchLabels:
      {{- last . | nindent 6 }}
{{- end }}

{{/* The configuration file. Takes (list $ EDGE-NAME), with "" for the functions' file. */}}
{{- define "reprise.settings" -}}
{{- $ := first . }}{{ $only := last . -}}
domain = {{ quote $.Values.domain }}
{{ $.Values.settings }}
[listen]
http = "0.0.0.0:8080"
held = "0.0.0.0:{{ int $.Values.held.port }}"
{{- if $.Values.cx.enabled }}
diameter = "0.0.0.0:{{ int $.Values.cx.port }}"
{{- end }}
{{- if $.Values.smpp.enabled }}
smpp = "0.0.0.0:2775"
{{- end }}
{{- if $.Values.ut.enabled }}
ut = "0.0.0.0:8088"
{{- end }}
{{- if $.Values.lost.enabled }}
lost = "0.0.0.0:8093"
{{- end }}
{{- if $.Values.tls.secret }}

[tls]
certificate = "/run/reprise/tls/tls.crt"
key = "/run/reprise/tls/tls.key"
authorities = {{ quote $.Values.tls.authorities }}
{{- end }}

[log]
replicas = {{ int $.Values.log.replicas }}
history = {{ int $.Values.log.history }}
reader = true
{{- range $.Values.scscfs }}

[[scscf]]
name = {{ quote .name }}
group = {{ .group | default "main" | quote }}
capabilities = {{ .capabilities | default list | toJson }}
{{- end }}
{{- range $n, $given := $.Values.edges }}
{{- if has $only (list "" .name) }}
{{- $edge := mergeOverwrite (deepCopy $.Values.edge) $given }}
{{- /* A function needs only an edge's name and family, but no two listeners may look alike. */}}
{{- $host := $only | empty | ternary (printf "127.0.1.%d" (add1 $n)) "0.0.0.0" }}

[[edge]]
name = {{ quote .name }}
sip = "{{ $host }}:{{ int $edge.sipPort }}"
trunk = "{{ $host }}:{{ int $edge.trunkPort }}"
{{- if $.Values.tls.secret }}
tls = "{{ $host }}:{{ int $edge.tlsPort }}"
trunk_tls = "{{ $host }}:{{ int $edge.trunkTlsPort }}"
{{- end }}
{{- range $key, $port := dict "ws" $edge.wsPort "wss" $edge.wssPort }}
{{- if $port }}
{{ $key }} = "{{ $host }}:{{ int $port }}"
{{- end }}
{{- end }}
{{- end }}
{{- end }}
{{- end }}
