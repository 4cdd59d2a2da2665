{{- define "reprise.natsDomain" -}}
{{ .Release.Name }}-nats.{{ .Release.Namespace }}.svc
{{- end }}

{{/* A URL for each of the chart's servers, split by commas. Takes (list $ PORT). */}}
{{- define "reprise.natsServers" -}}
{{- $ := first . }}{{ $port := last . }}
{{- range $n := until (int $.Values.log.replicas) -}}
{{ if $n }},{{ end }}tls://{{ $.Release.Name }}-nats-{{ $n }}.{{ include "reprise.natsDomain" $ }}:{{ $port }}
{{- end }}
{{- end }}

{{- define "reprise.natsUrl" -}}
{{ .Values.nats.url | default (include "reprise.natsServers" (list . 4222)) }}
{{- end }}

{{/* bus-users.yaml, for the services that run. */}}
{{- define "reprise.natsRights" -}}
{{- $users := .Files.Get "bus-users.yaml" | fromYaml }}
{{- if include "reprise.hasOutsideHss" . }}
{{- $own := ternary $users.diameter dict .Values.cx.enabled }}
{{- range $verb, $subjects := $users.hss }}
{{- $_ := set $own $verb (concat (get $own $verb | default list) $subjects) }}
{{- end }}
{{- $_ := set $users "diameter" $own }}
{{- end }}
{{- range include "reprise.absent" . | splitList " " }}{{ $_ := unset $users . }}{{ end }}
{{- toYaml $users }}
{{- end }}

{{/* Split by spaces. No service runs as admin, who is there for `reprise restore`. */}}
{{- define "reprise.natsUsers" -}}
admin {{ include "reprise.natsRights" . | fromYaml | keys | sortAlpha | join " " }}
{{- end }}

{{- define "reprise.natsAuthorization" -}}
timeout: 10
users: [
  {user: admin, password: $PASSWORD_ADMIN}
{{- range $user, $may := include "reprise.natsRights" . | fromYaml }}
{{- $publish := concat (list "_INBOX.>" "reprise.alive.*" "$JS.API.STREAM.INFO.*") ($may.asks | default list) }}
{{- $subscribe := concat (list (printf "_INBOX.%s.>" $user) "reprise.alive.*" "reprise.roll-call") ($may.answers | default list) }}
{{- if ne $user "console" }}
{{- $publish = concat $publish (list "reprise.sip.*" "reprise.edge.*" "reprise.leg.>") }}
{{- end }}
{{- if eq $user "scscf" }}
{{- range $.Values.scscfs }}{{ $subscribe = append $subscribe (print "reprise.sip." .name) }}{{ end }}
{{- end }}
{{- if eq $user "edge" }}
{{- range $.Values.edges }}{{ $subscribe = append $subscribe (print "reprise.anchor." .name) }}{{ end }}
{{- end }}
{{- if has "everything" ($may.reads | default list) }}
{{- $publish = concat $publish (list "$JS.API.DIRECT.GET.REPRISE_LOG" "$JS.API.STREAM.MSG.GET.REPRISE_LOG" "$JS.API.STREAM.CREATE.*" "$JS.API.STREAM.UPDATE.*") }}
{{- else }}
{{- range concat ($may.writes | default list) ($may.reads | default list) }}
{{- $publish = append $publish (printf "reprise.read.%s.*" .) }}
{{- end }}
{{- end }}
{{- if has $user (list "hss" "diameter") }}
{{- $subscribe = append $subscribe "reprise.tail.>" }}
{{- end }}
{{- if $may.writes }}
{{- $publish = concat $publish (list "$JS.API.STREAM.MSG.DELETE.REPRISE_LOG" "$JS.API.CONSUMER.*.REPRISE_WAKE.>" "$JS.API.CONSUMER.DURABLE.CREATE.REPRISE_WAKE.>" "$JS.ACK.REPRISE_WAKE.>" "$JS.ACK.*.*.REPRISE_WAKE.>") }}
{{- end }}
{{- range $may.writes }}
{{- $publish = concat $publish (list (printf "reprise.log.%s.>" .) (printf "reprise.wake.*.%s.>" .) (printf "reprise.wake.due.%s" .)) }}
{{- end }}
  {
    user: {{ $user }}
    password: $PASSWORD_{{ upper $user }}
    permissions: {
      publish: {allow: {{ toRawJson $publish }}}
      subscribe: {allow: {{ toRawJson $subscribe }}}
    }
  }
{{- end }}
]
{{- end }}
