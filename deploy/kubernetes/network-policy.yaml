apiVersion: networking.k8s.io/v1
kind: NetworkPolicy
metadata:
  name: millrace
spec:
  podSelector:
    matchLabels: { app.kubernetes.io/name: millrace }
  policyTypes: [Ingress]
  ingress:
    # Drivers and executors pick free ports, so Millrace's own pods may reach any.
    - from:
        - podSelector:
            matchLabels: { app.kubernetes.io/name: millrace }
    # The dashboard and the metrics, which need the secret.
    - ports: [{ port: 8080 }, { port: 8081 }]
