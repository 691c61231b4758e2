"""An exporter of simulated pumps. A file named `disturbed` in its folder lifts the first one."""

import math
import random
import sys
import threading
import time
from pathlib import Path

from prometheus_client import Gauge, start_http_server


def flow(pump, when):
    return 50 + pump + 5 * math.sin(when / 40 + pump // 8) + random.gauss(0, 0.2)


def main(port, pumps):
    gauge = Gauge("flow", "Of a pump.", ["pump"])
    for pump in range(pumps):
        gauge.labels(pump).set_function(
            lambda pump=pump: (
                flow(pump, time.time()) + 30 * (pump == 0 and Path("disturbed").exists())
            )
        )
    start_http_server(port, "127.0.0.1")
    threading.Event().wait()


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
