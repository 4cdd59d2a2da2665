{{- define "reprise.natsConfig" -}}
port: 4222
http_port: 8222
max_payload: 8MB
# A frozen worker swallows its share of a queue group until it is cut off.
ping_interval: "1s"
ping_max: 2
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

{{- if not .Values.nats.url }}
{{- $labels := include "reprise.pods" (list $ "nats") }}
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
