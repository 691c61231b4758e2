"""`streamfill serve` and `streamfill repair`: the two Kafka workers."""

import signal

import prometheus_client

from ...kafka.jobs.services import AnyJob, Repair, Serve
from ...kafka.loop.worker import Worker
from ...notices.logs import log_as_json, warn_once
from ...prometheus.metrics import Metrics
from ...prometheus.status import serve_status
from ..config import Config
from ..room import check_room


def serve(config: Config, repeats: list[str]) -> int:
    rules = config.rules()
    for settings in rules.all_settings:
        check_room(settings, features=config.feature)
    return _work(Serve(config, rules), config, repeats)


def repair(config: Config, repeats: list[str]) -> int:
    return _work(
        Repair(config, config.rules(), config.repair_options(), config.seed or 0), config, repeats
    )


def _work(job: AnyJob, config: Config, repeats: list[str]) -> int:
    metrics = Metrics(worker=True, streams=config.metrics_streams)
    worker = Worker(job, config, metrics)
    log_as_json()
    for repeat in repeats:
        warn_once("a flag is repeated", problem=repeat)
    for number in signal.SIGTERM, signal.SIGINT:
        signal.signal(number, lambda *_: worker.stopping.set())
    if config.metrics_port is not None:
        prometheus_client.REGISTRY.register(metrics)
        serve_status(metrics, config.metrics_host, config.metrics_port, 180 if job.live else 1_800)
    worker.run()
    return 0
