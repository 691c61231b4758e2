# A drain takes one `serve` worker at a time. The others catch up after a pause, and need no budget.
apiVersion: policy/v1
kind: PodDisruptionBudget
metadata:
  name: streamfill-serve
spec:
  maxUnavailable: 1
  selector:
    matchLabels: { app: streamfill-serve }
