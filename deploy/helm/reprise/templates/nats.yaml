{{- define "reprise.natsConfig" -}}
port: 4222
http_port: 8222
max_payload: 8MB
# A frozen worker swallows its share of a queue group until it is cut off.
ping_interval: "1s"
ping_max: 2
# A server that is to stop hands its streams' leadership on, and then sends its clients away.
lame_duck_grace_period: "2s"
lame_duck_duration: "30s"
jetstream: {
  store_dir: "/srv/nats"
  # By default the server syncs every two minutes, and may lose acknowledged writes.
  sync_interval: always
}
tls: {
  cert_file: "/run/nats/tls/tls.crt"
  key_file: "/run/nats/tls/tls.key"
  timeout: 5
}
{{- if gt (int .Values.log.replicas) 1 }}
cluster: {
  name: reprise
  port: 6222
  no_advertise: true
  routes: {{ include "reprise.natsServers" (list . 6222) | splitList "," | toJson }}
  ping_interval: "1s"
  ping_max: 2
  tls: {
    cert_file: "/run/nats/tls/tls.crt"
    key_file: "/run/nats/tls/tls.key"
    ca_file: "/run/nats/tls/ca.crt"
    verify_cert_and_check_known_urls: true
    timeout: 5
  }
}
{{- end }}
authorization: {
  {{- include "reprise.natsAuthorization" . | nindent 2 }}
}
{{- end }}

{{/* Nine tenths of a quantity of memory, in bytes. */}}
{{- define "reprise.mostOf" -}}
{{- $units := dict "" 1 "k" 1e3 "M" 1e6 "G" 1e9 "T" 1e12 "Ki" 1024 "Mi" 1048576 "Gi" 1073741824 "Ti" 1099511627776 }}
{{- $unit := regexFind "[A-Za-z]*$" (toString .) }}
{{- if not (hasKey $units $unit) }}{{ fail (printf "NATS's memory limit %v should be like 4Gi" .) }}{{ end }}
{{- mulf (toString . | trimSuffix $unit) (get $units $unit) 0.9 | int64 }}
{{- end }}

{{- if not .Values.nats.url }}
{{- $labels := include "reprise.pods" (list $ "nats") }}
{{- $storage := printf "size: %s, className: %s" .Values.nats.storage.size (quote .Values.nats.storage.className) }}
{{- with lookup "apps/v1" "StatefulSet" .Release.Namespace (print .Release.Name "-nats") }}
{{- $claim := (first .spec.volumeClaimTemplates).spec }}
{{- $given := dig "annotations" "reprise/storage" "" .metadata }}
{{- $was := $given | default (printf "size: %s, className: %s" $claim.resources.requests.storage (quote ($claim.storageClassName | default ""))) }}
{{- if ne $was $storage }}
{{- fail (printf "an upgrade cannot change nats.storage from {%s}; resize the claims themselves" $was) }}
{{- end }}
{{- end }}
apiVersion: v1
kind: ConfigMap
metadata:
  {{- include "reprise.metadata" (list $ "nats") | nindent 2 }}
data:
  nats.conf: |
    {{- include "reprise.natsConfig" . | nindent 4 }}
---
apiVersion: v1
kind: Service
metadata:
  {{- include "reprise.metadata" (list $ "nats") | nindent 2 }}
spec:
  clusterIP: None
  publishNotReadyAddresses: true  # the servers must find each other to become ready
  selector:
    {{- $labels | nindent 4 }}
  ports:
    - {name: client, port: 4222}
    - {name: route, port: 6222}
---
apiVersion: apps/v1
kind: StatefulSet
metadata:
  {{- include "reprise.metadata" (list $ "nats") | nindent 2 }}
  annotations: {reprise/storage: {{ quote $storage }}}  # as it was written: Kubernetes rewrites a size
spec:
  serviceName: {{ .Release.Name }}-nats
  replicas: {{ int .Values.log.replicas }}
  podManagementPolicy: Parallel
  selector:
    matchLabels:
      {{- $labels | nindent 6 }}
  template:
    metadata:
      labels:
        {{- $labels | nindent 8 }}
      annotations:
        checksum/config: {{ include "reprise.natsConfig" . | sha256sum | quote }}
    spec:
      {{- include "reprise.podBasics" (list $ .Values.nats) | nindent 6 }}
      terminationGracePeriodSeconds: 60
      topologySpreadConstraints:
        {{- include "reprise.spread" $labels | trim | nindent 8 }}
      containers:
        - name: nats
          image: {{ .Values.nats.image | default (include "reprise.image" .) | quote }}
          {{- include "reprise.containerBasics" $ | nindent 10 }}
          command: [nats-server, --config, /run/nats/config/nats.conf, --name, "$(POD_NAME)"]
          env:
            - name: POD_NAME
              valueFrom: {fieldRef: {fieldPath: metadata.name}}
            {{- with dig "limits" "memory" "" .Values.nats.resources }}
            {{- /* Go would otherwise let its heap double, and the kernel kill it. */}}
            - {name: GOMEMLIMIT, value: {{ include "reprise.mostOf" . | quote }}}
            {{- end }}
            {{- range include "reprise.natsUsers" . | splitList " " }}
            - name: SECRET_{{ upper . }}
              valueFrom: {secretKeyRef: {name: {{ include "reprise.secret" $ }}, key: nats-{{ . }}}}
            {{- /* NATS parses a variable, and would take a password with a leading digit for a number. */}}
            - {name: PASSWORD_{{ upper . }}, value: "'$(SECRET_{{ upper . }})'"}
            {{- end }}
          ports:
            - {name: client, containerPort: 4222}
            - {name: route, containerPort: 6222}
            - {name: monitor, containerPort: 8222}
          lifecycle:
            preStop:
              exec: {command: [nats-server, --signal, ldm=1]}
          startupProbe:  # until it has caught up, so that a rollout keeps the quorum
            httpGet: {path: /healthz, port: monitor}
            periodSeconds: 2
            timeoutSeconds: 2
            failureThreshold: 450
          livenessProbe:
            httpGet: {path: "/healthz?js-enabled-only=true", port: monitor}
            periodSeconds: 10
            timeoutSeconds: 5
          readinessProbe:
            httpGet: {path: "/healthz?js-server-only=true", port: monitor}
            periodSeconds: 5
            timeoutSeconds: 5
          resources: {{ toJson .Values.nats.resources }}
          volumeMounts:
            - {name: config, mountPath: /run/nats/config, readOnly: true}
            - {name: tls, mountPath: /run/nats/tls, readOnly: true}
            - {name: data, mountPath: /srv/nats}
      volumes:
        - name: config
          configMap: {name: {{ .Release.Name }}-nats}
        - name: tls
          secret: {secretName: {{ include "reprise.tlsSecret" . }}, defaultMode: 288}  # 0440
  volumeClaimTemplates:
    - metadata: {name: data}
      spec:
        accessModes: [ReadWriteOnce]
        {{- with .Values.nats.storage.className }}
        storageClassName: {{ quote . }}
        {{- end }}
        resources: {requests: {storage: {{ quote .Values.nats.storage.size }}}}
---
{{ include "reprise.budget" (list $ "nats" $labels) }}
{{- end }}
