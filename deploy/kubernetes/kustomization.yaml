apiVersion: kustomize.config.k8s.io/v1beta1
kind: Kustomization
resources: [master.yaml, workers.yaml, example.yaml, network-policy.yaml]
images:
  # Add newName, with the repository that you pushed the image to.
  - name: millrace
    newTag: local
