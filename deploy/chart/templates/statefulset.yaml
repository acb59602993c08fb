apiVersion: apps/v1
kind: StatefulSet
metadata:
  name: {{ .Release.Name }}
spec:
  replicas: {{ .Values.replicas }}
  serviceName: {{ .Release.Name }}-pods
  podManagementPolicy: Parallel
  minReadySeconds: 15
  selector:
    matchLabels: {{ include "shadowprice.labels" . }}
  template:
    metadata:
      labels: {{ include "shadowprice.labels" . }}
    spec:
      automountServiceAccountToken: false
      enableServiceLinks: false
      terminationGracePeriodSeconds: 10
      securityContext:
        runAsNonRoot: true
        runAsUser: 10001
        fsGroup: 10001
        seccompProfile: { type: RuntimeDefault }
      topologySpreadConstraints:
        - maxSkew: 1
          topologyKey: kubernetes.io/hostname
          whenUnsatisfiable: ScheduleAnyway
          labelSelector:
            matchLabels: {{ include "shadowprice.labels" . }}
      {{- with .Values.imagePullSecrets }}
      imagePullSecrets: {{- toYaml . | nindent 8 }}
      {{- end }}
      containers:
        - name: shadowprice
          image: {{ .Values.image | default (print "shadowprice:" .Chart.AppVersion) | quote }}
          args:
            - serve
            - --ha
            - --auth
            - --listen=0.0.0.0:50051
            - --advertise=https://$(POD).{{ .Release.Name }}-pods.$(NAMESPACE).svc:50051
            - --tls-cert=/tls/tls.crt
            - --tls-key=/tls/tls.key
            - --log-format=json
            {{- with include "shadowprice.maxLeases" . }}
            # As many as fit in memory. Change this and the memory limit together.
            - --max-leases={{ . }}
            {{- end }}
            {{- range .Values.extraArgs }}
            - {{ quote . }}
            {{- end }}
          env:
            - name: POD
              valueFrom: { fieldRef: { fieldPath: metadata.name } }
            - name: NAMESPACE
              valueFrom: { fieldRef: { fieldPath: metadata.namespace } }
            - name: DATABASE_URL
              valueFrom: { secretKeyRef: { name: {{ .Values.databaseSecret | default (print .Release.Name "-database") | quote }}, key: url } }
          ports:
            - { name: grpc, containerPort: 50051 }
          # A server that has not reached its database yet is alive, and not ready. Once it has, no
          # probe asks about the database again: a server that rides out an outage must keep its clients.
          startupProbe:
            httpGet: { path: /healthz, port: grpc, scheme: HTTPS }
            periodSeconds: 1
            failureThreshold: 60
          readinessProbe:
            httpGet: { path: /readyz, port: grpc, scheme: HTTPS }
            periodSeconds: 2
            timeoutSeconds: 2
          livenessProbe:
            httpGet: { path: /healthz, port: grpc, scheme: HTTPS }
            timeoutSeconds: 5
          resources: {{- toYaml (.Values.resources | default dict) | nindent 12 }}
          securityContext:
            allowPrivilegeEscalation: false
            readOnlyRootFilesystem: true
            capabilities: { drop: [ALL] }
          volumeMounts:
            - { name: tls, mountPath: /tls, readOnly: true }
      volumes:
        - name: tls
          secret: { secretName: {{ .Values.tlsSecret | default (print .Release.Name "-tls") | quote }} }
