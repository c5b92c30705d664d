{{- with .Values.autoscaling }}
{{- if .enabled }}
{{- $prometheus := required "set autoscaling.prometheus to the URL of the Prometheus that scrapes the workers" .prometheus }}
{{- if not (or .selector $.Values.monitoring.podMonitor) }}
{{- fail "set monitoring.podMonitor, or else autoscaling.selector to the labels of the workers' series" }}
{{- end }}
{{- $selector := .selector | default (printf "job=\"%s/%s\"" $.Release.Namespace (include "perdure.name" $)) }}
apiVersion: keda.sh/v1alpha1
kind: ScaledObject
metadata: {{- include "perdure.metadata" $ | nindent 2 }}
spec:
  scaleTargetRef: {name: {{ include "perdure.name" $ }}}
  minReplicaCount: {{ int .minReplicas }}
  maxReplicaCount: {{ int .maxReplicas }}
  # Each asks for its value divided by its threshold, and the greater counts. With no value, as in an outage, it asks for no change.
  triggers:
    - name: backlog
      type: prometheus
      metadata:
        serverAddress: {{ quote $prometheus }}
        # Every worker reports the same backlog.
        query: {{ printf "sum(max by (site, service) (perdure_runnable_flows{%s}))" $selector | quote }}
        threshold: {{ int .backlogPerWorker | quote }}
        ignoreNullValues: "false"
    - name: saturation
      type: prometheus
      metadata:
        serverAddress: {{ quote $prometheus }}
        query: {{ printf "sum(perdure_saturation{%s})" $selector | quote }}
        threshold: {{ quote .saturation }}
        ignoreNullValues: "false"
{{- end }}
{{- end }}
