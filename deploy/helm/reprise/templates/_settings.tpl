{{/* A parsed table as JSON, with keys as Reprise reads them: in any case, and with - for _. */}}
{{- define "reprise.folded" -}}
{{- $folded := dict }}
{{- range $key, $value := . }}
{{- if kindIs "map" $value }}{{ $value = include "reprise.folded" $value | fromJson }}{{ end }}
{{- $_ := set $folded (trim $key | lower | replace "-" "_") $value }}
{{- end }}
{{- toJson $folded }}
{{- end }}

{{/* TOML, as JSON. */}}
{{- define "reprise.parsed" -}}
{{- $parsed := fromToml . }}
{{- with $parsed.Error }}
{{- fail (printf "`settings` is not TOML, or sets what the chart does: %s" .) }}
{{- end }}
{{- include "reprise.folded" $parsed }}
{{- end }}

{{/* Whether `settings` gives a key a value other than an empty one. Takes (list $ "TABLE.KEY"). */}}
{{- define "reprise.sets" -}}
{{- $value := include "reprise.parsed" (first .).Values.settings | fromJson }}
{{- range splitList "." (last .) }}
{{- if kindIs "map" $value }}{{ $value = get $value . }}{{ else }}{{ $value = "" }}{{ end }}
{{- end }}
{{- if or (kindIs "map" $value) (and $value (not (has (toString $value | lower) (list "false" "0")))) }}true{{ end }}
{{- end }}

{{- define "reprise.hasPsap" -}}
{{ include "reprise.sets" (list . "psap") }}
{{- end }}

{{- define "reprise.hasOutsideHss" -}}
{{ include "reprise.sets" (list . "hss") }}
{{- end }}

{{- define "reprise.hasPolicy" -}}
{{ or (include "reprise.sets" (list . "pcrf")) (include "reprise.sets" (list . "pcf")) }}
{{- end }}

{{- define "reprise.hasMrf" -}}
{{- $keys := list "mrf.enabled" "mrf.echo" "room" "voicemail" }}
{{- if not (include "reprise.sets" (list . "announcements.server")) }}
{{- $keys = concat $keys (list "announcements.codes" "announcements.failures") }}
{{- end }}
{{- $found := "" }}
{{- range $keys }}{{ $found = or $found (include "reprise.sets" (list $ .)) }}{{ end }}
{{- $found }}
{{- end }}

{{/* The functions that have nothing to do, split by spaces. */}}
{{- define "reprise.absent" -}}
{{ if include "reprise.hasOutsideHss" . }}hss {{ else if not .Values.cx.enabled }}diameter {{ end }}
{{- if not (include "reprise.sets" (list . "media.relays")) }}media {{ end }}
{{- if not (include "reprise.hasPolicy" .) }}policy {{ end }}
{{- if not (include "reprise.hasMrf" .) }}mrf {{ end }}
{{- if not .Values.smpp.enabled }}smpp {{ end }}
{{- if not .Values.ut.enabled }}ut{{ end }}
{{- end }}

{{/* A checksum of what no reload can change. Takes the same as reprise.settings. */}}
{{- define "reprise.atStart" -}}
{{- $ := first . }}
{{- $all := include "reprise.parsed" (include "reprise.settings" .) | fromJson }}
{{- $fixed := dict "MRF" (include "reprise.hasMrf" $) "policy" (include "reprise.hasPolicy" $) }}
{{- range $key := ($.Files.Get "at-start.yaml" | fromYaml).settings }}
{{- $value := $all }}
{{- range splitList "." $key }}
{{- if kindIs "map" $value }}{{ $value = get $value . }}{{ else }}{{ $value = "" }}{{ end }}
{{- end }}
{{- if toString $value }}{{ $_ := set $fixed $key $value }}{{ end }}
{{- end }}
{{- toJson $fixed | sha256sum }}
{{- end }}

{{/* The data of the ConfigMap. */}}
{{- define "reprise.files" -}}
network.toml: |
  {{- include "reprise.settings" (list $ "") | nindent 2 }}
{{- range .Values.edges }}
edge.{{ .name }}.toml: |
  {{- include "reprise.settings" (list $ .name) | nindent 2 }}
{{- end }}
{{- range $name, $text := .Values.files }}
{{ quote $name }}: {{ toJson $text }}
{{- end }}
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
{{- if include "reprise.sets" (list $ "pcf") }}
n5 = "0.0.0.0:8094"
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
{{- if $.Values.console.tlsSecret }}

[console]
certificate = "/run/reprise/console/tls.crt"
key = "/run/reprise/console/tls.key"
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
