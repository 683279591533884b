# Prints an admin token to its log. The replicas do not start until the store has a token.
apiVersion: v1
kind: Pod
metadata: { name: first-token, namespace: bciserve }
spec:
  restartPolicy: Never
  enableServiceLinks: false
  securityContext: { runAsNonRoot: true, runAsUser: 10001, fsGroup: 10001 }
  containers:
    - name: token
      image: registry.example/bciserve # as in kustomization.yaml
      args: [token, operator, --admin]
      volumeMounts:
        - { name: store, mountPath: /store }
  volumes:
    - name: store
      persistentVolumeClaim: { claimName: store }
