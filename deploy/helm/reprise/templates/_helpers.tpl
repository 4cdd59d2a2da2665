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

{{/* A Service's lines for a load balancer that keeps source addresses. Takes (list $ ADDRESS). */}}
{{- define "reprise.balancer" -}}
type: LoadBalancer
loadBalancerIP: {{ last . | quote }}
{{- with (first .).Values.loadBalancerClass }}
loadBalancerClass: {{ quote . }}
{{- end }}
externalTrafficPolicy: Local  # whoever comes is known, or limited, by the source address
{{- end }}
