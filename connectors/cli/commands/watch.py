"""`streamfill watch`: follow queries in Prometheus, and expose fills, bands and anomalies."""

import logging
import signal
import time

import prometheus_client

from streamfill._api.loading import FRONTS, new_model
from streamfill._engine.settings import Settings, resolve
from streamfill._engine.streams import Streams
from streamfill._time.times import parse_span

from ...files.write.atomic import Outputs
from ...files.write.locks import locked
from ...notices.errors import UserError, checked_settings
from ...notices.logs import log_as_json, warn_once
from ...notices.words import listing
from ...prometheus.ahead import Lookahead
from ...prometheus.api import Source, connect
from ...prometheus.following import Followed
from ...prometheus.status import serve_status
from ...prometheus.watcher import LONGEST_WAIT, Timing, Watcher
from ...web.client import Unavailable
from ..config import WatchConfig
from ..room import check_room
from ..state import load_state, resumed

LONGEST_HISTORY = 1_000_000  # steps
MOST_HORIZONS = 10


def watch(config: WatchConfig, repeats: list[str]) -> int:
    with locked(config.state):
        return _watch(config, repeats)


def _watch(config: WatchConfig, repeats: list[str]) -> int:
    if not config.query:
        raise UserError("name what to follow with --query NAME=PROMQL")
    timing, server = _timing(config), connect(config)
    horizons = _horizons(config, timing)
    check_room(_settings(config, timing, []))
    saved = load_state(config.state, Followed.from_bytes)
    source = Source(server, config.query, timing.step)
    log_as_json()
    sizes = _prepared(source, patient=saved is not None)
    settings = _settings(config, timing, source.counters)
    _check_room(sizes, settings, config)
    followed = _followed(saved, settings, config)

    def save() -> None:
        if config.state:
            Outputs().publish((config.state, followed.to_bytes()))

    save()  # so that a path that can't be written fails at once
    ahead = {n: Lookahead(source, settings, span, timing.history) for n, span in horizons.items()}
    watcher = Watcher(source, followed, timing, config.max_series, save, ahead)
    prometheus_client.REGISTRY.register(watcher.board)
    patience = 180 + len(sizes) * config.prometheus_timeout
    serve_status(watcher.board, config.metrics_host, config.metrics_port, patience)
    facts = {"series": sizes, "step": config.step, "counters": source.counters}
    logging.getLogger("streamfill").info("resuming" if saved else "learning", extra=facts)
    for name in (name for name, size in sizes.items() if not size):
        warn_once("a query has no series for now", query=name)
    for problem in resolve(settings).series.unmatched(list(sizes)):
        warn_once("settings go by the names of the queries", problem=problem)
    for repeat in repeats:
        warn_once("a flag is repeated", problem=repeat)
    new_model(resolve(settings)).learn_one(1.0)  # compiles, before a signal could break into that
    for number in signal.SIGTERM, signal.SIGINT:
        signal.signal(number, lambda *_: watcher.stop())
    watcher.run(sum(sizes.values()))
    return 0


def _timing(config: WatchConfig) -> Timing:
    span = parse_span(config.step)
    if span.unit != "duration" or span.size % 1000 or span.size < 100_000:
        raise UserError(f"--step must be a duration such as 15s, from 100ms up, and not {span}")
    step = int(span.size) // 1000
    history, grace = (
        parse_span(given or 0).in_steps(span) for given in (config.history, config.grace)
    )
    if history > LONGEST_HISTORY:
        raise UserError(f"--history is {history:,.0f} steps, and the limit is {LONGEST_HISTORY:,}")
    wait = round(grace * step) if config.grace else min(max(step // 3, 1_000), 10_000)
    return Timing(step, wait, round(history * step))


def _horizons(config: WatchConfig, timing: Timing) -> dict[str, int]:
    """In milliseconds, by their labels."""
    found = {}
    for text in config.horizon:
        try:
            steps = parse_span(text).in_steps(parse_span(config.step))
        except ValueError as error:
            raise UserError(f"--horizon: {error}") from None
        if not 1 <= steps <= LONGEST_HISTORY:
            raise UserError(f"--horizon {text} must be from 1 to {LONGEST_HISTORY:,} steps")
        found[text] = round(steps * timing.step)
    if len(found) > MOST_HORIZONS:
        raise UserError(f"{len(found)} horizons are past the limit of {MOST_HORIZONS}")
    return found


def _settings(config: WatchConfig, timing: Timing, counters: list[str]) -> Settings:
    patience = config.retire_after or max(3_600_000 // timing.step, 240)
    fixed = {"step": config.step, "retire_after": patience, "context": ()}
    unused = dict.fromkeys(("horizon", "origin", "aggregate", "fleet"))  # of a shared file
    settings = checked_settings(config.given() | fixed | unused)
    kinds = {} if "*" in settings.kinds else dict.fromkeys(counters, "counter")
    return settings.model_copy(update={"kinds": kinds | settings.kinds})


def _prepared(source: Source, *, patient: bool) -> dict[str, int]:
    """A server that is starting is waited for, and so is any from which there is a state."""
    while True:
        try:
            return source.prepare()
        except Unavailable as error:
            if error.status != 503 and not (patient and error.status in (None, 500, 502, 504)):
                raise UserError(str(error)) from None
            warn_once("no answer; retrying", reason=str(error))
        time.sleep(LONGEST_WAIT / 5)


def _check_room(sizes: dict[str, int], settings: Settings, config: WatchConfig) -> None:
    if (total := sum(sizes.values())) > config.max_series:
        largest = [f"{name} ({sizes[name]:,})" for name in sorted(sizes, key=lambda n: -sizes[n])]
        raise UserError(
            f"the queries have {total:,} series, in {listing(largest)}, and the limit is "
            f"{config.max_series:,}. Narrow or aggregate them, or raise --max-series"
        )
    try:
        check_room(settings, [*map(str, range(total))], together=not config.by)
    except UserError as error:
        raise UserError(f"{error}. --by LABEL splits them into streams") from None


def _followed(saved: Followed | None, settings: Settings, config: WatchConfig) -> Followed:
    if saved is None:
        return Followed(Streams(settings, FRONTS), config.query, config.by)
    if saved.by != config.by:
        raise UserError(
            f"{config.state} was saved with --by {saved.by}, not {config.by}. Restore that "
            "setting, or move the file away to start afresh"
        )
    resumed(saved.streams, settings, config.state)
    saved.ask(config.query)
    return saved
