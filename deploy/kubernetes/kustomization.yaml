resources: [serve.yaml, repair.yaml]
configMapGenerator:
  - name: streamfill
    files: [streamfill.toml]
images:
  - name: streamfill
    newName: streamfill # where you pushed the image
