apiVersion: v1
kind: Service
metadata: { name: proxy }
spec:
  type: LoadBalancer
  selector: { app: proxy }
  ports:
    - { name: grpc, port: 50051 }
    - { name: https, port: 443, targetPort: 8443 }
---
apiVersion: apps/v1
kind: Deployment
metadata: { name: proxy }
spec:
  # Two would each have a stick table of their own, and could split a user.
  replicas: 1
  strategy: { type: Recreate }
  selector:
    matchLabels: { app: proxy }
  template:
    metadata:
      labels: { app: proxy }
    spec:
      automountServiceAccountToken: false
      securityContext: { runAsNonRoot: true, runAsUser: 99 }
      containers:
        - name: haproxy
          image: haproxy:3.0
          env:
            - { name: GRPC_BIND, value: ":50051" }
            - { name: HTTP_BIND, value: ":8443" }
            - { name: GRPC_1, value: "replica-0.replicas.bciserve.svc.cluster.local:50051" }
            - { name: HTTP_1, value: "replica-0.replicas.bciserve.svc.cluster.local:8080" }
            - { name: GRPC_2, value: "replica-1.replicas.bciserve.svc.cluster.local:50051" }
            - { name: HTTP_2, value: "replica-1.replicas.bciserve.svc.cluster.local:8080" }
            - { name: FOLLOW_DNS, value: "yes" }
            - { name: TLS_PEM, value: /tls/tls.crt }
            - { name: TLS_CA, value: /tls/ca.crt }
            - { name: TLS_NAME, value: bci.example } # the name in your certificate
          ports:
            - { containerPort: 50051 }
            - { containerPort: 8443 }
          readinessProbe:
            tcpSocket: { port: 8443 }
          resources:
            requests: { cpu: 500m, memory: 256Mi }
          securityContext:
            allowPrivilegeEscalation: false
            readOnlyRootFilesystem: true
            capabilities: { drop: [ALL] }
          volumeMounts:
            - { name: config, mountPath: /usr/local/etc/haproxy, readOnly: true }
            - { name: tls, mountPath: /tls, readOnly: true }
      volumes:
        - name: config
          configMap: { name: haproxy }
        - name: tls
          secret:
            secretName: tls
            items:
              - { key: ca.crt, path: ca.crt }
              - { key: tls.crt, path: tls.crt }
              - { key: tls.key, path: tls.crt.key } # where HAProxy looks for it
