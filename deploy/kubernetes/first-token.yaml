# Prints an admin token to its log. The replicas do not start until the store has a token.
apiVersion: v1
kind: Pod
metadata: { name: first-token, namespace: bciserve }
spec:
  restartPolicy: Never
  enableServiceLinks: false
  securityContext: { runAsNonRoot: true, runAsUser: 10001, runAsGroup: 10001 }
  initContainers:
    - name: own-store # fsGroup is not applied to a ReadWriteMany volume by default
      image: &image registry.example/bciserve # as in kustomization.yaml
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
    - name: token
      image: *image
      args: [token, operator, --admin]
      volumeMounts:
        - { name: store, mountPath: /store }
  volumes:
    - name: store
      persistentVolumeClaim: { claimName: store }
