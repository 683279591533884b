# kubectl apply --kustomize deploy      See docs/deployment.md.
apiVersion: kustomize.config.k8s.io/v1beta1
kind: Kustomization
namespace: bciserve
resources: [kubernetes/replicas.yaml, kubernetes/proxy.yaml]
configMapGenerator:
  - name: haproxy
    files: [haproxy.cfg]
images:
  - name: bciserve
    newName: registry.example/bciserve # where you pushed the image
    newTag: latest
