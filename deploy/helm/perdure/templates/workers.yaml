apiVersion: v1
kind: ConfigMap
metadata: {{- include "perdure.metadata" . | nindent 2 }}
data:
  perdure.toml: | {{- include "perdure.config" . | trim | nindent 4 }}
---
apiVersion: apps/v1
kind: Deployment
metadata: {{- include "perdure.metadata" . | nindent 2 }}
spec:
  {{- if not .Values.autoscaling.enabled }}
  replicas: {{ int .Values.replicas }}
  {{- end }}
  strategy:
    rollingUpdate: {maxUnavailable: 0, maxSurge: 1}
  selector:
    matchLabels: {{- include "perdure.workers" . | nindent 6 }}
  template:
    metadata:
      labels: {{- include "perdure.workers" . | nindent 8 }}
      annotations: {{ merge (dict "checksum/config" (include "perdure.config" . | sha256sum)) .Values.podAnnotations | toJson }}
    spec:
      {{- include "perdure.pod" . | nindent 6 }}
      terminationGracePeriodSeconds: {{ add .Values.drain.routingSeconds .Values.drain.commandSeconds .Values.drain.stepSeconds 15 }}
      topologySpreadConstraints:
        - maxSkew: 1
          topologyKey: kubernetes.io/hostname
          whenUnsatisfiable: ScheduleAnyway
          labelSelector:
            matchLabels: {{- include "perdure.workers" . | nindent 14 }}
      containers:
        - name: worker
          {{- include "perdure.container" . | nindent 10 }}
          command: {{ toJson .Values.command }}
          envFrom:
            - secretRef: {name: {{ .Values.secret | quote }}}
          env:
            {{- /* By name, so that a pod whose Secret lacks one does not start servers of its own. */}}
            {{- range list "PERDURE_DATABASE_URL" "PERDURE_NATS_URL" }}
            - {name: {{ . }}, valueFrom: {secretKeyRef: {name: {{ $.Values.secret | quote }}, key: {{ . }}}}}
            {{- end }}
            - {name: PERDURE_NAMESPACE, value: {{ .Values.namespace | quote }}}
            - {name: PERDURE_CONFIG, value: /etc/perdure/perdure.toml}
            - {name: PERDURE_LISTEN, value: ":{{ int .Values.ports.http }}"}
            - {name: PERDURE_METRICS_LISTEN, value: ":{{ int .Values.ports.metrics }}"}
            {{- range .Values.env }}
            - {{ toJson . }}
            {{- end }}
          ports:
            - {name: http, containerPort: {{ int .Values.ports.http }}}
            - {name: metrics, containerPort: {{ int .Values.ports.metrics }}}
          livenessProbe:
            httpGet: {path: /healthz, port: metrics}
            timeoutSeconds: 5
            failureThreshold: 6
          readinessProbe:
            httpGet: {path: /readyz, port: metrics}
            periodSeconds: 5
            timeoutSeconds: 5
          {{- with int .Values.drain.routingSeconds }}
          lifecycle:
            preStop:
              sleep: {seconds: {{ . }}}
          {{- end }}
          volumeMounts:
            - {name: config, mountPath: /etc/perdure, readOnly: true}
            - {name: tmp, mountPath: /tmp}
            {{- if .Values.tlsSecret }}
            - {name: tls, mountPath: /etc/perdure-tls, readOnly: true}
            {{- end }}
            {{- range .Values.volumeMounts }}
            - {{ toJson . }}
            {{- end }}
      volumes:
        - {name: config, configMap: {name: {{ include "perdure.name" . }}}}
        - {name: tmp, emptyDir: {}}
        {{- with .Values.tlsSecret }}
        - {name: tls, secret: {secretName: {{ quote . }}}}
        {{- end }}
        {{- range .Values.volumes }}
        - {{ toJson . }}
        {{- end }}
---
# It leaves out the metrics, which need no token.
apiVersion: v1
kind: Service
metadata: {{- include "perdure.metadata" . | nindent 2 }}
spec:
  selector: {{- include "perdure.workers" . | nindent 4 }}
  ports:
    - {name: {{ if .Values.tlsSecret }}https{{ else }}http{{ end }}, port: {{ int .Values.ports.http }}, targetPort: http}
{{- if .Values.disruptionBudget.enabled }}
---
apiVersion: policy/v1
kind: PodDisruptionBudget
metadata: {{- include "perdure.metadata" . | nindent 2 }}
spec:
  maxUnavailable: {{ .Values.disruptionBudget.maxUnavailable }}
  unhealthyPodEvictionPolicy: AlwaysAllow
  selector:
    matchLabels: {{- include "perdure.workers" . | nindent 6 }}
{{- end }}
