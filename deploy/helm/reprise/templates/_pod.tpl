{{/*
The pod of one `reprise run`. Takes a dict:
  root, service, name, own (its values), ports, and advertise (an address, or "node").
*/}}
{{- define "reprise.pod" -}}
{{- $ := .root }}
{{- $isEdge := eq .service "edge" }}
{{- $console := eq .service "console" | ternary $.Values.console dict }}
{{- $probes := int (.own.probesPort | default 8081) }}
{{- $labels := include "reprise.pods" (list $ .service .name) }}
{{- $tls := include "reprise.tlsSecret" $ -}}
metadata:
  labels:
    {{- $labels | nindent 4 }}
  annotations:
    checksum/settings: {{ include "reprise.atStart" (list $ (ternary .name "" $isEdge)) | quote }}
    {{- if eq .service "console" }}
    prometheus.io/scrape: "true"
    prometheus.io/port: "8080"
    prometheus.io/scheme: {{ $.Values.console.tlsSecret | empty | ternary "http" "https" }}
    {{- end }}
spec:
  {{- include "reprise.podBasics" (list $ .own) | nindent 2 }}
  {{- if eq (.own.expose | default "") "hostNetwork" }}
  hostNetwork: true
  dnsPolicy: ClusterFirstWithHostNet
  {{- end }}
  topologySpreadConstraints:
    {{- include "reprise.spread" $labels | trim | nindent 4 }}
  {{- if has .service (list "edge" "scscf") }}
  affinity:  # different names stand in for each other, so they should not share a node either
    podAntiAffinity:
      preferredDuringSchedulingIgnoredDuringExecution:
        - weight: 50
          podAffinityTerm:
            topologyKey: kubernetes.io/hostname
            labelSelector:
              matchLabels:
                {{- include "reprise.pods" (list $ .service) | nindent 16 }}
  {{- end }}
  containers:
    - name: {{ .service }}
      image: {{ include "reprise.image" $ | quote }}
      {{- $basics := include "reprise.containerBasics" $ | fromYaml }}
      {{- if .own.ipsec }}
      {{- /* An added capability takes effect only for root. */}}
      {{- $_ := mergeOverwrite $basics.securityContext (dict "runAsUser" 0 "runAsNonRoot" false "capabilities" (dict "add" (list "NET_ADMIN"))) }}
      {{- end }}
      {{- toYaml $basics | nindent 6 }}
      command: [reprise, {{ ternary "keep" (print "run, " .service) $isEdge }}, --name, {{ quote .name }}, --follow, --probes, "$(POD_IP):{{ $probes }}"]
      env:
        - name: POD_IP
          valueFrom: {fieldRef: {fieldPath: status.podIP}}
        - {name: REPRISE_CONFIG, value: /run/reprise/config/{{ ternary (printf "edge.%s" .name) "network" $isEdge }}.toml}
        - {name: REPRISE_KEY_FILE, value: /run/reprise/secrets/keys}
        - {name: REPRISE_NATS, value: {{ include "reprise.natsUrl" $ | quote }}}
        - {name: REPRISE_NATS_USER, value: {{ .service }}}
        - {name: REPRISE_NATS_PASSWORD_FILE, value: /run/reprise/secrets/nats-password}
        {{- if $tls }}
        - {name: REPRISE_NATS_CA_FILE, value: /run/reprise/secrets/ca.crt}
        {{- end }}
        {{- if eq .advertise "node" }}
        - name: REPRISE_ADVERTISE
          valueFrom: {fieldRef: {fieldPath: status.hostIP}}
        {{- else if .advertise }}
        - {name: REPRISE_ADVERTISE, value: {{ quote .advertise }}}
        {{- end }}
        {{- if eq .service "console" }}
        - name: REPRISE_API_TOKEN
          valueFrom: {secretKeyRef: {name: {{ include "reprise.secret" $ }}, key: api-token}}
        {{- end }}
        {{- range .own.env }}
        - {{ toJson . }}
        {{- end }}
      ports:
        - {name: probes, containerPort: {{ $probes }}}
        {{- range .ports }}
        - {{ toJson . }}
        {{- end }}
      startupProbe:
        httpGet: {path: /healthz, port: probes}
        periodSeconds: 1
        failureThreshold: 120
      livenessProbe:
        httpGet: {path: /healthz, port: probes}
        periodSeconds: 5
        timeoutSeconds: 3
      readinessProbe:
        httpGet: {path: /readyz, port: probes}
        periodSeconds: 2
        timeoutSeconds: 2
      resources: {{ toJson .own.resources }}
      volumeMounts:
        - {name: config, mountPath: /run/reprise/config, readOnly: true}
        - {name: secrets, mountPath: /run/reprise/secrets, readOnly: true}
        - {name: tmp, mountPath: /tmp}
        {{- if and $isEdge $.Values.tls.secret }}
        - {name: tls, mountPath: /run/reprise/tls, readOnly: true}
        {{- end }}
        {{- if $.Values.passwordsSecret }}
        - {name: passwords, mountPath: /run/reprise/passwords, readOnly: true}
        {{- end }}
        {{- if $console.tlsSecret }}
        - {name: console, mountPath: /run/reprise/console, readOnly: true}
        {{- end }}
        {{- if $console.backupClaim }}
        - {name: backups, mountPath: /srv/backups}
        {{- end }}
  volumes:
    {{- with $console.tlsSecret }}
    - name: console
      secret: {secretName: {{ quote . }}, defaultMode: 288}
    {{- end }}
    {{- with $console.backupClaim }}
    - name: backups
      persistentVolumeClaim: {claimName: {{ quote . }}}
    {{- end }}
    {{- with $.Values.passwordsSecret }}
    - name: passwords
      secret: {secretName: {{ quote . }}, defaultMode: 288}
    {{- end }}
    {{- if and $isEdge $.Values.tls.secret }}
    - name: tls
      secret: {secretName: {{ quote $.Values.tls.secret }}, defaultMode: 288}
    {{- end }}
    - name: config
      configMap: {name: {{ $.Release.Name }}-config}
    - name: secrets
      projected:
        defaultMode: 288  # 0440
        sources:
          - secret:
              name: {{ include "reprise.secret" $ }}
              items: [{key: nats-{{ .service }}, path: nats-password}]
          - secret:
              name: {{ $.Values.keySharesSecret | default (include "reprise.secret" $) }}
              items: [{key: {{ $.Values.keySharesSecret | empty | ternary "master" .service }}.key, path: keys}]
          {{- if $tls }}
          - secret:
              name: {{ $tls }}
              items: [{key: ca.crt, path: ca.crt}]
          {{- end }}
    - name: tmp
      emptyDir: {}
{{- end }}
