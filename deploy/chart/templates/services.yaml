# The one address that clients need. Any server passes a call on to the network's owner.
apiVersion: v1
kind: Service
metadata:
  name: {{ .Release.Name }}
spec:
  selector: {{ include "shadowprice.labels" . }}
  ports:
    - { name: grpc, port: 50051, targetPort: grpc }
---
# A name for each pod, by which servers reach each other and clients may go straight to an owner.
apiVersion: v1
kind: Service
metadata:
  name: {{ .Release.Name }}-pods
spec:
  clusterIP: None
  # A pod may own a network before its first probe, and the others must reach it whatever a probe says.
  publishNotReadyAddresses: true
  selector: {{ include "shadowprice.labels" . }}
  ports:
    - { name: grpc, port: 50051, targetPort: grpc }
