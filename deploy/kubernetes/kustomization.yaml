resources: [serve.yaml, repair.yaml, watch.yaml, budget.yaml, podmonitor.yaml]
configMapGenerator:
  - name: streamfill
    files: [streamfill.toml, watch.toml]
images:
  - name: streamfill
    newName: streamfill # where you pushed the image
