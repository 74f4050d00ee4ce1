apiVersion: v1
kind: Service
metadata:
  name: millrace-master
spec:
  selector: { app.kubernetes.io/name: millrace, app.kubernetes.io/component: master }
  ports:
    - { name: rpc, port: 7077 }
    - { name: http, port: 8080 }
---
apiVersion: apps/v1
kind: StatefulSet
metadata:
  name: millrace-master
spec:
  serviceName: millrace-master
  replicas: 1
  selector:
    matchLabels: { app.kubernetes.io/name: millrace, app.kubernetes.io/component: master }
  template:
    metadata:
      labels: { app.kubernetes.io/name: millrace, app.kubernetes.io/component: master }
    spec:
      automountServiceAccountToken: false
      enableServiceLinks: false
      securityContext:
        runAsNonRoot: true
        fsGroup: 1000
        seccompProfile: { type: RuntimeDefault }
      containers:
        - name: master
          image: millrace
          securityContext:
            allowPrivilegeEscalation: false
            readOnlyRootFilesystem: true
            capabilities: { drop: [ALL] }
          env:
            - name: MILLRACE_SECRET
              valueFrom: { secretKeyRef: { name: millrace, key: secret } }
          args:
            - master
            - --host=0.0.0.0
            - --advertise-host=millrace-master
            - --webui-port=8080
            - --recovery-dir=/var/lib/millrace
          ports:
            - { name: rpc, containerPort: 7077 }
            - { name: http, containerPort: 8080 }
          startupProbe: { httpGet: { path: /healthz, port: http }, periodSeconds: 2, failureThreshold: 30 }
          livenessProbe: { httpGet: { path: /healthz, port: http }, timeoutSeconds: 5, failureThreshold: 6 }
          readinessProbe: { httpGet: { path: /readyz, port: http }, timeoutSeconds: 5, periodSeconds: 5 }
          resources:
            requests: { cpu: 250m, memory: 512Mi }
            limits: { memory: 1Gi }
          volumeMounts:
            - { name: records, mountPath: /var/lib/millrace }
            - { name: tmp, mountPath: /tmp }
      volumes:
        - { name: tmp, emptyDir: {} }
  volumeClaimTemplates:
    - metadata: { name: records }
      spec:
        accessModes: [ReadWriteOnce]
        resources: { requests: { storage: 5Gi } }
