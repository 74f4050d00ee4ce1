# Every worker mounts it. With checkpoints and data in an object store, it is not needed.
apiVersion: v1
kind: PersistentVolumeClaim
metadata:
  name: millrace-checkpoints
spec:
  accessModes: [ReadWriteMany]
  resources: { requests: { storage: 10Gi } }
---
apiVersion: apps/v1
kind: Deployment
metadata:
  name: millrace-worker
spec:
  replicas: 2
  selector:
    matchLabels: { app.kubernetes.io/name: millrace, app.kubernetes.io/component: worker }
  template:
    metadata:
      labels: { app.kubernetes.io/name: millrace, app.kubernetes.io/component: worker }
    spec:
      automountServiceAccountToken: false
      enableServiceLinks: false
      securityContext:
        runAsNonRoot: true
        fsGroup: 1000
        seccompProfile: { type: RuntimeDefault }
      # Time for a worker to move its work away.
      terminationGracePeriodSeconds: 90
      # The pod's first process then reaps what drivers leave behind.
      shareProcessNamespace: true
      containers:
        - name: worker
          image: millrace
          securityContext:
            allowPrivilegeEscalation: false
            readOnlyRootFilesystem: true
            capabilities: { drop: [ALL] }
          env:
            - name: MILLRACE_SECRET
              valueFrom: { secretKeyRef: { name: millrace, key: secret } }
            - name: POD_IP
              valueFrom: { fieldRef: { fieldPath: status.podIP } }
          args:
            - worker
            - millrace://millrace-master:7077
            - --host=0.0.0.0
            - --advertise-host=$(POD_IP)
            - --webui-port=8081
            - --cores=2
            - --memory=2g
            - --work-dir=/var/lib/millrace
          ports:
            - { name: http, containerPort: 8081 }
          startupProbe: { httpGet: { path: /healthz, port: http }, periodSeconds: 2, failureThreshold: 30 }
          livenessProbe: { httpGet: { path: /healthz, port: http }, timeoutSeconds: 5, failureThreshold: 6 }
          readinessProbe: { httpGet: { path: /readyz, port: http }, timeoutSeconds: 5, periodSeconds: 5 }
          # What --memory offers, and room for the worker itself.
          resources:
            requests: { cpu: "2", memory: 2560Mi }
            limits: { memory: 2560Mi }
          volumeMounts:
            - { name: checkpoints, mountPath: /data }
            - { name: work, mountPath: /var/lib/millrace }
            - { name: tmp, mountPath: /tmp }
      volumes:
        - { name: checkpoints, persistentVolumeClaim: { claimName: millrace-checkpoints } }
        - { name: work, emptyDir: {} }
        - { name: tmp, emptyDir: {} }
---
apiVersion: policy/v1
kind: PodDisruptionBudget
metadata:
  name: millrace-worker
spec:
  maxUnavailable: 1
  selector:
    matchLabels: { app.kubernetes.io/name: millrace, app.kubernetes.io/component: worker }
