{{- define "perdure.name" -}}
{{- ternary .Release.Name (printf "%s-perdure" .Release.Name) (contains "perdure" .Release.Name) | trunc 53 | trimSuffix "-" -}}
{{- end }}

{{- define "perdure.labels" -}}
app.kubernetes.io/name: perdure
app.kubernetes.io/instance: {{ .Release.Name | quote }}
{{- end }}

{{- /* The pod of the migration lacks the component, so no Service, budget or monitor takes it for a worker. */ -}}
{{- define "perdure.workers" -}}
{{ include "perdure.labels" . }}
app.kubernetes.io/component: worker
{{- end }}

{{- define "perdure.metadata" -}}
name: {{ include "perdure.name" . }}
namespace: {{ .Release.Namespace | quote }}
labels: {{- include "perdure.labels" . | nindent 2 }}
{{- end }}

{{- /* perdure.toml. The drain's times are set here, so that they cannot outgrow the pod's grace period unseen. */ -}}
{{- define "perdure.config" -}}
{{- $config := deepCopy .Values.config }}
{{- if or (dig "control" "timeout" "" $config) (dig "host" "shutdown" "" $config) }}
{{- fail "set drain.commandSeconds and drain.stepSeconds in place of config.control.timeout and config.host.shutdown" }}
{{- end }}
{{- $own := dict
  "control" (dict "timeout" (printf "%ds" (int .Values.drain.commandSeconds)))
  "host" (dict "shutdown" (printf "%ds" (int .Values.drain.stepSeconds))) }}
{{- if .Values.tlsSecret }}
{{- $_ := set $own "tls" (dict "cert" "/etc/perdure-tls/tls.crt" "key" "/etc/perdure-tls/tls.key") }}
{{- end }}
{{- mergeOverwrite $config $own | toToml }}
{{- end }}

{{- /* What the pods of the workers and of the migration have in common. */ -}}
{{- define "perdure.pod" -}}
enableServiceLinks: false
automountServiceAccountToken: false
securityContext:
  runAsNonRoot: true
  runAsUser: 65532
  seccompProfile: {type: RuntimeDefault}
{{- range $key := list "serviceAccountName" "imagePullSecrets" "nodeSelector" "tolerations" }}
{{- with get $.Values $key }}
{{ $key }}: {{ toJson . }}
{{- end }}
{{- end }}
{{- end }}

{{- define "perdure.container" -}}
image: {{ required "set image to one that has your worker and ctl" .Values.image | quote }}
imagePullPolicy: {{ .Values.imagePullPolicy }}
resources: {{ toJson .Values.resources }}
securityContext:
  allowPrivilegeEscalation: false
  readOnlyRootFilesystem: true
  capabilities: {drop: [ALL]}
{{- end }}
