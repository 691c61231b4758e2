apiVersion: apps/v1
kind: Deployment
metadata:
  name: streamfill-watch
spec:
  replicas: 1 # a second would expose every series twice
  strategy: { type: Recreate }
  selector:
    matchLabels: { app: streamfill-watch }
  template:
    metadata:
      labels: { app: streamfill-watch }
      # It has no annotations, since their job would replace the labels of its series.
    spec:
      enableServiceLinks: false # they would add STREAMFILL_* variables
      automountServiceAccountToken: false
      terminationGracePeriodSeconds: 45
      securityContext:
        runAsNonRoot: true
        seccompProfile: { type: RuntimeDefault }
      containers:
        - name: watch
          image: streamfill:0.3.0
          args: [watch, --config, /etc/streamfill/watch.toml, --metrics-port, "9464"]
          envFrom:
            - secretRef: { name: streamfill, optional: true } # STREAMFILL_PROMETHEUS_TOKEN
          ports:
            - { name: metrics, containerPort: 9464 }
          startupProbe: # on another kind of processor, the kernels are first compiled again
            httpGet: { path: /healthz, port: metrics }
            periodSeconds: 5
            failureThreshold: 60
            timeoutSeconds: 5
          livenessProbe:
            httpGet: { path: /healthz, port: metrics }
            timeoutSeconds: 5
          readinessProbe:
            httpGet: { path: /readyz, port: metrics }
            timeoutSeconds: 5
          resources: # for the sizing guide's 2,000 series; see docs/operations.md for more
            requests: { cpu: 250m, memory: 1536Mi }
            limits: { memory: 1536Mi }
          securityContext:
            allowPrivilegeEscalation: false
            readOnlyRootFilesystem: true
            capabilities: { drop: [ALL] }
          volumeMounts:
            - { name: config, mountPath: /etc/streamfill, readOnly: true }
            - { name: tmp, mountPath: /tmp } # for its state, which a new pod learns again
      volumes:
        - name: config
          configMap: { name: streamfill }
        - name: tmp
          emptyDir: { sizeLimit: 256Mi }
