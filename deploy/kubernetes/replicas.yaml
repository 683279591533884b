apiVersion: v1
kind: PersistentVolumeClaim
metadata: { name: store }
spec:
  accessModes: [ReadWriteMany] # with working file locks, as NFS 4 has
  resources:
    requests: { storage: 20Gi }
---
apiVersion: v1
kind: Service
metadata: { name: replicas }
spec:
  clusterIP: None
  publishNotReadyAddresses: true # the proxy checks for itself, and sooner
  selector: { app: replica }
  ports:
    - { name: grpc, port: 50051 }
    - { name: http, port: 8080 }
---
apiVersion: apps/v1
kind: StatefulSet
metadata: { name: replica }
spec:
  serviceName: replicas
  replicas: 2 # each needs its lines in haproxy.cfg and proxy.yaml
  podManagementPolicy: Parallel
  selector:
    matchLabels: { app: replica }
  template:
    metadata:
      labels: { app: replica }
    spec:
      enableServiceLinks: false
      automountServiceAccountToken: false
      terminationGracePeriodSeconds: 15
      securityContext: { runAsNonRoot: true, runAsUser: 10001, runAsGroup: 10001 }
      initContainers:
        - name: own-store # fsGroup is not applied to a ReadWriteMany volume by default
          image: bciserve
          # Where the disk maps root to nobody, its administrator sets the owner instead.
          command: [sh, -c, "chown 10001:10001 /store || true"]
          securityContext:
            runAsNonRoot: false
            runAsUser: 0
            allowPrivilegeEscalation: false
            readOnlyRootFilesystem: true
            capabilities: { drop: [ALL], add: [CHOWN] }
          volumeMounts:
            - { name: store, mountPath: /store }
      containers:
        - name: bciserve
          image: bciserve
          env:
            - { name: BCISERVE_TLS_CERT, value: /tls/tls.crt }
            - { name: BCISERVE_TLS_KEY, value: /tls/tls.key }
            - { name: NUMBA_CACHE_DIR, value: /kernels }
          ports:
            - { name: grpc, containerPort: 50051 }
            - { name: http, containerPort: 8080 }
          readinessProbe:
            httpGet: { path: /readyz, port: http, scheme: HTTPS }
            periodSeconds: 2
          startupProbe: # on another kind of processor than the build's, it compiles first
            httpGet: { path: /livez, port: http, scheme: HTTPS }
            periodSeconds: 2
            failureThreshold: 90
          livenessProbe:
            httpGet: { path: /livez, port: http, scheme: HTTPS }
          resources:
            # No limit on the processor: throttling would stall every session at once.
            requests: { cpu: "1", memory: 1Gi }
            limits: { memory: 4Gi }
          securityContext:
            allowPrivilegeEscalation: false
            readOnlyRootFilesystem: true
            capabilities: { drop: [ALL] }
          volumeMounts:
            - { name: store, mountPath: /store }
            - { name: tls, mountPath: /tls, readOnly: true }
            - { name: kernels, mountPath: /kernels }
      volumes:
        - name: kernels
          emptyDir: {}
        - name: store
          persistentVolumeClaim: { claimName: store }
        - name: tls
          secret: { secretName: tls }
