# Made from deploy/chart by deploy/render.
#
# Three servers on one Postgres, with TLS and tokens. Set the image, and make two secrets first:
#   kubectl create secret generic shadowprice-database --from-literal=url=postgres://...
#   kubectl create secret tls shadowprice-tls --cert=... --key=...
# The certificate should name shadowprice.NAMESPACE.svc and *.shadowprice-pods.NAMESPACE.svc, since
# clients call the first and then go straight to the pod that runs their network. Then:
#   kubectl exec shadowprice-0 -- shadowprice token create me --role admin
---
apiVersion: policy/v1
kind: PodDisruptionBudget
metadata:
  name: shadowprice
spec:
  maxUnavailable: 1
  selector:
    matchLabels: { app.kubernetes.io/name: "shadowprice" }
---
# The one address that clients need. Any server passes a call on to the network's owner.
apiVersion: v1
kind: Service
metadata:
  name: shadowprice
spec:
  selector: { app.kubernetes.io/name: "shadowprice" }
  ports:
    - { name: grpc, port: 50051, targetPort: grpc }
---
# A name for each pod, by which servers reach each other and clients may go straight to an owner.
apiVersion: v1
kind: Service
metadata:
  name: shadowprice-pods
spec:
  clusterIP: None
  # A pod may own a network before its first probe, and the others must reach it whatever a probe says.
  publishNotReadyAddresses: true
  selector: { app.kubernetes.io/name: "shadowprice" }
  ports:
    - { name: grpc, port: 50051, targetPort: grpc }
---
apiVersion: apps/v1
kind: StatefulSet
metadata:
  name: shadowprice
spec:
  replicas: 3
  serviceName: shadowprice-pods
  podManagementPolicy: Parallel
  minReadySeconds: 15
  selector:
    matchLabels: { app.kubernetes.io/name: "shadowprice" }
  template:
    metadata:
      labels: { app.kubernetes.io/name: "shadowprice" }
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
            matchLabels: { app.kubernetes.io/name: "shadowprice" }
      containers:
        - name: shadowprice
          image: "shadowprice:0.2.0"
          args:
            - serve
            - --ha
            - --auth
            - --listen=0.0.0.0:50051
            - --advertise=https://$(POD).shadowprice-pods.$(NAMESPACE).svc:50051
            - --tls-cert=/tls/tls.crt
            - --tls-key=/tls/tls.key
            - --log-format=json
            # As many as fit in memory. Change this and the memory limit together.
            - --max-leases=300000
          env:
            - name: POD
              valueFrom: { fieldRef: { fieldPath: metadata.name } }
            - name: NAMESPACE
              valueFrom: { fieldRef: { fieldPath: metadata.namespace } }
            - name: DATABASE_URL
              valueFrom: { secretKeyRef: { name: "shadowprice-database", key: url } }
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
          resources:
            limits:
              memory: 2Gi
            requests:
              cpu: "1"
              memory: 512Mi
          securityContext:
            allowPrivilegeEscalation: false
            readOnlyRootFilesystem: true
            capabilities: { drop: [ALL] }
          volumeMounts:
            - { name: tls, mountPath: /tls, readOnly: true }
      volumes:
        - name: tls
          secret: { secretName: "shadowprice-tls" }
