{{- if .Values.migration.enabled }}
{{- $secret := .Values.migration.secret | default .Values.secret }}
apiVersion: batch/v1
kind: Job
metadata:
  name: {{ include "perdure.name" . }}-migrate
  namespace: {{ .Release.Namespace | quote }}
  labels: {{- include "perdure.labels" . | nindent 4 }}
  annotations:
    helm.sh/hook: pre-install,pre-upgrade
    helm.sh/hook-delete-policy: before-hook-creation,hook-succeeded
spec:
  backoffLimit: 3
  template:
    metadata:
      labels: {{- include "perdure.labels" . | nindent 8 }}
      annotations: {{ toJson .Values.podAnnotations }}
    spec:
      {{- include "perdure.pod" . | nindent 6 }}
      restartPolicy: Never
      containers:
        - name: migrate
          {{- include "perdure.container" . | nindent 10 }}
          command: [ctl, migrate]
          {{- /* A hook runs before the ConfigMap is there, so it has only variables. */}}
          envFrom:
            - secretRef: {name: {{ $secret | quote }}}
          env:
            - {name: PERDURE_DATABASE_URL, valueFrom: {secretKeyRef: {name: {{ $secret | quote }}, key: PERDURE_DATABASE_URL}}}
            - {name: PERDURE_NAMESPACE, value: {{ .Values.namespace | quote }}}
            {{- range .Values.env }}
            - {{ toJson . }}
            {{- end }}
          volumeMounts: {{ toJson .Values.volumeMounts }}
      volumes: {{ toJson .Values.volumes }}
{{- end }}
