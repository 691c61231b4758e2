"""What one stream of ten series costs a worker: python -m benchmarks.sizing"""

import gc
import math
import time
import tracemalloc

from streamfill.connectors.kafka.jobs.services import Repair, Serve

from benchmarks.kafka_service import messages
from tests.connectors.kafka.offline import as_message, new_partition

STREAMS = 5
CASES = {
    "serve, with a period of 24": (Serve, {"period": 24}, 2_000),
    "serve, with a period of 1,440": (Serve, {"period": 1_440}, 2_000),
    "serve, while it is young": (Serve, {"period": 24}, 2),
    "repair, with a history of 1,000": (Repair, {"period": 24}, 1_500),
}


def worked(job, settings, steps, begin=lambda: None):
    partition, outbox = new_partition(job, {"step": 1, **settings})
    begin()
    for offset, (value, key) in enumerate(messages(STREAMS, range(steps))):
        partition.take(as_message(value, offset, key), 0.0)
        outbox.clear()
    return partition


def main():
    for name, case in CASES.items():
        partition, start = worked(*case), time.process_time()  # and what streams share is made
        partition.pass_time(0.0, math.inf, last=True)
        seconds = (time.process_time() - start) / STREAMS
        start = time.process_time()
        partition.save(thorough=True)
        saving = (time.process_time() - start) / STREAMS
        partition = worked(*case, tracemalloc.start)
        gc.collect()
        memory, snapshot = tracemalloc.get_traced_memory()[0], partition.stream("s0").to_bytes()
        tracemalloc.stop()
        print(
            f"{name}: {memory / STREAMS / 1000:,.0f} kB, a snapshot of {len(snapshot) / 1000:.1f} "
            f"kB in {1000 * saving:.1f} ms, and {1000 * seconds:.1f} ms to answer once more"
        )


if __name__ == "__main__":
    main()
