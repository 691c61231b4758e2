# Build from the project's root: docker build -f deploy/Dockerfile -t streamfill:0.3.0 .
FROM python:3.11-slim AS build
COPY pyproject.toml constraints.txt README.md LICENSE /source/
COPY streamfill /source/streamfill
COPY connectors /source/connectors
RUN python -m venv /opt/streamfill \
    && /opt/streamfill/bin/pip install --no-cache-dir --constraint /source/constraints.txt \
        "/source[avro,protobuf]"

FROM python:3.11-slim
COPY --from=build /opt/streamfill /opt/streamfill
# Kernels are compiled for the building processor. The cache is read even under a read-only root.
# On another kind of processor they are compiled again at start-up.
ENV PATH=/opt/streamfill/bin:$PATH NUMBA_CACHE_DIR=/var/cache/streamfill OPENBLAS_NUM_THREADS=1
RUN useradd --uid 10001 --create-home streamfill \
    && install -d -o streamfill /var/cache/streamfill
USER 10001
WORKDIR /home/streamfill
COPY deploy/compile.py /opt/compile.py
RUN python /opt/compile.py
EXPOSE 9464
ENTRYPOINT ["streamfill"]
CMD ["serve", "--metrics-port", "9464"]
