apiVersion: apps/v1
kind: Deployment
metadata:
  name: streamfill-serve
spec:
  replicas: 2 # more than the topic has partitions would idle
  selector:
    matchLabels: { app: streamfill-serve }
  template:
    metadata:
      labels: { app: streamfill-serve }
      annotations: { prometheus.io/scrape: "true", prometheus.io/port: "9464" }
    spec:
      enableServiceLinks: false # they would add STREAMFILL_* variables
      automountServiceAccountToken: false
      terminationGracePeriodSeconds: 45
      securityContext:
        runAsNonRoot: true
        seccompProfile: { type: RuntimeDefault }
      containers:
        - name: serve
          image: streamfill:0.3.0
          args: [serve, --config, /etc/streamfill/streamfill.toml, --metrics-port, "9464"]
          envFrom:
            - secretRef: { name: streamfill, optional: true } # STREAMFILL_SASL_PASSWORD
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
          resources: # for the sizing guide's 1,000 series; see docs/operations.md for more
            requests: { cpu: 100m, memory: 1Gi }
            limits: { memory: 3Gi }
          securityContext:
            allowPrivilegeEscalation: false
            readOnlyRootFilesystem: true
            capabilities: { drop: [ALL] }
          volumeMounts:
            - { name: config, mountPath: /etc/streamfill, readOnly: true }
            - { name: tmp, mountPath: /tmp } # where Protobuf schemas are compiled
      volumes:
        - name: config
          configMap: { name: streamfill }
        - name: tmp
          emptyDir: { sizeLimit: 256Mi }
