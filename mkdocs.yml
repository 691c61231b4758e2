site_name: streamfill
theme: { name: readthedocs, highlightjs: false }
use_directory_urls: false # so that it opens from a folder, with no server
validation: { links: { anchors: warn } }
nav:
  - index.md
  - Tutorial:
      - tutorial.md
  - How-to:
      - commands.md
      - library.md
      - frames.md
      - forecasts.md
      - totals.md
      - fleets.md
      - clusters.md
      - operations.md
      - state.md
      - messages.md
      - downstream.md
      - security.md
      - watch.md
      - upgrading.md
  - Reference:
      - python.md
      - flags.md
      - files.md
      - formats.md
      - metrics.md
      - limits.md
      - glossary.md
  - Explanation:
      - time.md
      - series.md
      - anomalies.md
      - auto.md
      - pretrained.md
      - backfill.md
      - filters.md
      - benchmarks.md
      - ablation.md
      - architecture.md
