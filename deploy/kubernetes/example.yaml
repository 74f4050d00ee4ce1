# Hands the job to the master, unless the master has it already, and ends.
apiVersion: batch/v1
kind: Job
metadata:
  name: millrace-example
spec:
  backoffLimit: 10
  template:
    metadata:
      labels: { app.kubernetes.io/name: millrace, app.kubernetes.io/component: submit }
    spec:
      automountServiceAccountToken: false
      enableServiceLinks: false
      securityContext:
        runAsNonRoot: true
        fsGroup: 1000
        seccompProfile: { type: RuntimeDefault }
      restartPolicy: OnFailure
      containers:
        - name: submit
          image: millrace
          securityContext:
            allowPrivilegeEscalation: false
            readOnlyRootFilesystem: true
            capabilities: { drop: [ALL] }
          env:
            - name: MILLRACE_SECRET
              valueFrom: { secretKeyRef: { name: millrace, key: secret } }
          command: [sh, -c]
          args:
            - >-
              millrace status --master millrace://millrace-master:7077 > /tmp/status &&
              { grep -E '^driver-.* word-totals .*(RUNNING|WAITING)' /tmp/status ||
              millrace submit --master millrace://millrace-master:7077 --deploy-mode cluster --supervise
              --driver-memory 512m --executor-memory 512m --total-executor-cores 2
              examples/word-totals.ts /data; }
          volumeMounts:
            - { name: tmp, mountPath: /tmp }
      volumes:
        - { name: tmp, emptyDir: {} }
