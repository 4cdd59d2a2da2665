{{- /* One step of an upgrade, up to its container's command. Takes (list $ NAME HOOKS). */}}
{{- define "reprise.step" -}}
{{- $ := first . }}{{ $name := index . 1 -}}
apiVersion: batch/v1
kind: Job
metadata:
  {{- include "reprise.metadata" (list $ $name) | nindent 2 }}
  annotations:
    helm.sh/hook: {{ last . }}
    helm.sh/hook-delete-policy: before-hook-creation,hook-succeeded
    helm.sh/hook-output-log-policy: hook-failed
spec:
  backoffLimit: 0
  template:
    metadata:
      labels:
        {{- include "reprise.pods" (list $ $name) | nindent 8 }}
    spec:
      {{- $basics := include "reprise.podBasics" (list $ $.Values.workers) | fromYaml }}
      {{- if eq $name "upgrade" }}
      {{- $_ := set $basics "automountServiceAccountToken" true }}
      {{- $_ := set $basics "serviceAccountName" (print $.Release.Name "-upgrade") }}
      {{- end }}
      {{- toYaml $basics | nindent 6 }}
      restartPolicy: Never
      containers:
        - name: {{ $name }}
          image: {{ include "reprise.image" $ | quote }}
          {{- include "reprise.containerBasics" $ | nindent 10 }}
          resources: {{ toJson $.Values.workers.resources }}
{{- end }}

{{- $names := list }}{{ $pods := list }}{{ $edges := list }}
{{- range .Values.edges }}
{{- $name := print $.Release.Name "-" .name }}
{{- $names = append $names $name }}
{{- $pods = append $pods (print $name "-0") }}
{{- $edges = append $edges (printf "%s:%d" $name (int (.probesPort | default $.Values.edge.probesPort))) }}
{{- end }}
# First, the new image checks the new settings. A running process would refuse faulty ones and go
# on, and the fault would show only when a pod could not start again.
apiVersion: v1
kind: ConfigMap
metadata:
  {{- include "reprise.metadata" (list $ "check") | nindent 2 }}
  annotations:
    helm.sh/hook: pre-upgrade
    helm.sh/hook-weight: "-1"
    helm.sh/hook-delete-policy: before-hook-creation,hook-succeeded
data:
  {{- include "reprise.files" . | nindent 2 }}
---
{{ include "reprise.step" (list $ "check" "pre-upgrade") }}
          workingDir: /run/reprise/config
          command: [sh, -ec, 'for file in edge.*.toml network.toml; do reprise check --config "$file"; done']
          {{- $secrets := dict "tls" .Values.tls.secret "passwords" .Values.passwordsSecret "console" .Values.console.tlsSecret }}
          volumeMounts:
            - {name: config, mountPath: /run/reprise/config, readOnly: true}
            {{- range $name, $secret := $secrets }}
            {{- if $secret }}
            - {name: {{ $name }}, mountPath: /run/reprise/{{ $name }}, readOnly: true}
            {{- end }}
            {{- end }}
      volumes:
        - name: config
          configMap: {name: {{ .Release.Name }}-check}
        {{- range $name, $secret := $secrets }}
        {{- if $secret }}
        - name: {{ $name }}
          secret: {secretName: {{ quote $secret }}, defaultMode: 288}
        {{- end }}
        {{- end }}
---
# Last, the edges are replaced in turn.
{{ include "reprise.step" (list $ "upgrade" "post-upgrade,post-rollback") }}
          command: [python, -m, reprise.ops.edges_in_turn]
          args: {{ concat (list (toString (int .Values.upgrade.patienceSeconds)) (toString (int .Values.upgrade.pauseSeconds))) $edges | toJson }}
---
apiVersion: v1
kind: ServiceAccount
metadata:
  {{- include "reprise.metadata" (list $ "upgrade") | nindent 2 }}
automountServiceAccountToken: false
---
apiVersion: rbac.authorization.k8s.io/v1
kind: Role
metadata:
  {{- include "reprise.metadata" (list $ "upgrade") | nindent 2 }}
rules:
  - {apiGroups: [apps], resources: [statefulsets], resourceNames: {{ toJson $names }}, verbs: [get]}
  - {apiGroups: [""], resources: [pods], resourceNames: {{ toJson $pods }}, verbs: [get, delete]}
---
apiVersion: rbac.authorization.k8s.io/v1
kind: RoleBinding
metadata:
  {{- include "reprise.metadata" (list $ "upgrade") | nindent 2 }}
roleRef: {apiGroup: rbac.authorization.k8s.io, kind: Role, name: {{ .Release.Name }}-upgrade}
subjects:
  - {kind: ServiceAccount, name: {{ .Release.Name }}-upgrade, namespace: {{ .Release.Namespace | quote }}}
