"""Prometheus as a source: its clock, and the new readings of each query at each step."""

import collections
import itertools
import json
import logging
import math
import re
import time
import urllib.parse
from collections.abc import Iterator, Mapping
from typing import Any, NamedTuple

import numpy as np

from streamfill._types import LARGEST_VALUE, Floats, Json

from ..notices.errors import UserError
from ..notices.logs import log_once, warn_once
from ..web.client import Unavailable, WebService
from . import promql
from .freshness import fresh_only
from .options import Server

MOST_POINTS = 10_000  # of a series in one answer; the server refuses more than 11,000
MOST_CELLS = 200_000  # series times steps in one answer, which is some 5 MB
PATIENCE = 20.0  # seconds, or four steps if that is longer, for which a failing step is asked again
LONGEST_URL = 2_000  # characters of parameters, past which they go in a POST
UNUSABLE = "nan", "infinite", "histogram"
_CLASH = re.compile("duplicate (time )?series|many-to-|same labelset")  # which no waiting mends

_HINTS = {
    "nan": "samples that are NaN count as missing",
    "infinite": "samples that are infinite or past 1e100 count as missing",
    "histogram": "native histograms are left out: query a histogram_quantile of them",
}

Labels = dict[str, str]


class Series(NamedTuple):
    query: str
    labels: Labels
    values: Floats  # [steps], NaN where there was no reading

    @property
    def name(self) -> str:
        """Its query's, and then its labels in braces."""
        return f"{self.query}{json.dumps(self.labels, sort_keys=True)}"


def connect(options: Server) -> WebService:
    if options.prometheus is None:
        raise UserError("name a server with --prometheus URL")
    user, password = options.prometheus_username, options.prometheus_password
    token, certfile = options.prometheus_token, options.prometheus_certfile
    if password and not user:
        raise UserError("a password for Prometheus needs --prometheus-username")
    if sum(map(bool, (user, token, options.prometheus_token_file))) > 1:
        raise UserError("give Prometheus one of a user, a token and a file with a token")
    if "authorization" in map(str.lower, options.prometheus_header) and (user or token):
        raise UserError("an Authorization header takes the place of a user or a token")
    if options.prometheus_keyfile and not certfile:
        raise UserError("--prometheus-keyfile needs --prometheus-certfile")
    return WebService(
        "Prometheus",
        options.prometheus.get_secret_value(),
        (user, password.get_secret_value() if password else "") if user else None,
        options.prometheus_cafile,
        token=token.get_secret_value() if token else options.prometheus_token_file,
        identity=(certfile, options.prometheus_keyfile) if certfile else None,
        seconds=options.prometheus_timeout,
        headers={name: own.get_secret_value() for name, own in options.prometheus_header.items()},
    )


class Source:
    """Times are in milliseconds. A request that may succeed later raises `Unavailable`."""

    def __init__(self, server: WebService, queries: Mapping[str, str], step: int) -> None:
        self._server, self.step = server, step
        self._given = {name: promql.without_comments(text) for name, text in queries.items()}
        self._asked: dict[str, str] = {}
        self._failing: dict[str, float] = {}  # since when, by the monotonic clock
        self.counters: list[str] = []  # the queries that select nothing but raw counters
        self.warnings, self.late, self.unusable = 0, 0, collections.Counter[str]()

    def now(self) -> int:
        """By the server's clock, which is that of the samples."""
        return round(1000 * self._number("time()"))

    def prepare(self) -> dict[str, int]:
        """Check the queries, and count the series of each. Raises `UserError` for a bad one."""
        # A range holds both its ends before Prometheus 3, and from then on only the later one.
        probe = "count_over_time(vector(1)[2s:1s])"
        closed = self._number(probe, time=self.now() // 1000) > 2
        window = f"{self.step - closed}ms"
        return {name: self._prepare(name, query, window) for name, query in self._given.items()}

    def read(self, first: int, steps: int, *, again: bool = False) -> list[Series]:
        """A reading belongs to the first step at or after its time. Nothing is counted `again`."""
        found, counted = [], self.unusable.copy()
        try:
            for name, query in self._asked.items():
                try:
                    found += self._range(name, query, first, steps, self.step)
                    self._failing.pop(name, None)
                except Unavailable as error:
                    if again or steps > 1 or not self._gives_up(name, error):
                        raise
        except Unavailable:
            again = True
            raise
        finally:
            self.unusable = counted if again else self.unusable
        return found

    def sample(self, last: int, points: int, stride: int, width: int) -> list[Series]:
        """The queries' plain values, up to `last`. `width` is about how many series they have."""
        first, most = last - (points - 1) * stride, MOST_CELLS // width + 1
        found, counted = dict[str, Series](), self.unusable.copy()
        for (name, query), start in itertools.product(self._given.items(), range(0, points, most)):
            steps = min(most, points - start)
            for part in self._range(name, query, first + start * stride, steps, stride):
                whole = part._replace(values=np.full(points, math.nan))
                found.setdefault(part.name, whole).values[start : start + steps] = part.values
        self.unusable = counted
        return list(found.values())

    def _range(self, name: str, query: str, first: int, steps: int, stride: int) -> list[Series]:
        span = {"start": first / 1000, "end": (first + (steps - 1) * stride) / 1000}
        # VictoriaMetrics would move the steps to suit its cache. Other servers pass over `nocache`.
        data = self._ask("query_range", query=query, step=f"{stride}ms", nocache=1, **span)
        try:
            return list(self._series(name, data["result"], first, steps, stride))
        except (LookupError, TypeError, ValueError, AttributeError):
            raise self._strange() from None

    def _gives_up(self, name: str, error: Unavailable) -> bool:
        """On one step of a query, since to ask for ever would hold up all the others.

        Thanos answers a store's outage with the same status as a fault of the query, so that is
        first waited out.
        """
        if error.status != 422:
            return False
        waited = time.monotonic() - self._failing.setdefault(name, time.monotonic())
        if waited < max(PATIENCE, 4 * self.step / 1000) and not _CLASH.search(str(error)):
            return False
        self.warnings += 1
        text = "a query fails at a step, where its series count as missing"
        log_once(logging.ERROR, text, name, query=name, reason=str(error))
        return True

    def _prepare(self, name: str, query: str, window: str) -> int:
        try:  # counted by the server, so that a million series are refused at once
            size = int(self._number(f"count({query}) or vector(0)"))
        except Unavailable as error:
            if not _is_refusal(error):
                raise
            size = 1  # it may be a scalar
        if size <= MOST_POINTS:
            self._require_numbers(name, query)
        try:
            self._asked[name] = fresh_only(query, window)
            if self._asked[name] != query:
                self._number(f"count({self._asked[name]}) or vector(0)")
        except (promql.Unknown, Unavailable) as error:
            if isinstance(error, Unavailable) and not _is_refusal(error):
                raise
            self._asked[name] = query
            text = "a query can't be limited to new samples, so repeats count as readings"
            warn_once(text, query=name, reason=str(error))
        if promql.is_selector(query) and query.partition("{")[0].strip().endswith("_total"):
            self.counters.append(name)
        return size

    def _require_numbers(self, name: str, query: str) -> None:
        try:
            kind = self._ask("query", query=query)["resultType"]
        except Unavailable as error:
            if _is_refusal(error):
                raise UserError(f"query {name!r}: {error}") from None
            raise
        if kind not in ("scalar", "vector"):
            wrong = "a range, which needs a function such as rate()" if kind == "matrix" else "none"
            raise UserError(f"query {name!r} must give one number a series, and gives {wrong}")

    def _series(
        self, query: str, result: list[Json], first: int, steps: int, stride: int
    ) -> Iterator[Series]:
        for entry in result:
            labels = {str(name): str(value) for name, value in entry["metric"].items()}
            if "query" in labels and labels.get("__name__", "").startswith("streamfill_"):
                continue  # our own output, which a wide selector would feed back without end
            self._set_aside(query, "histogram", len(entry.get("histograms", ())))
            if points := entry.get("values"):
                times, texts = zip(*points, strict=True)
                values = np.array(list(map(float, texts)))
                if not (usable := np.abs(values) <= LARGEST_VALUE).all():
                    self._set_aside(query, "nan", nans := int(np.isnan(values).sum()))
                    self._set_aside(query, "infinite", int((~usable).sum()) - nans)
                places = np.rint((1000 * np.array(times, float) - first) / stride).astype(int)
                usable &= (places >= 0) & (places < steps)
                table = np.full(steps, math.nan)
                table[places[usable]] = values[usable]
                yield Series(query, labels, table)

    def _set_aside(self, query: str, reason: str, samples: int) -> None:
        if samples:
            self.unusable[reason] += samples
            warn_once(_HINTS[reason], query=query)

    def _number(self, query: str, **more: float) -> float:
        data = self._ask("query", query=query, **more)
        try:
            scalar = data["resultType"] == "scalar"
            return float((data["result"] if scalar else data["result"][0]["value"])[1])
        except (LookupError, TypeError, ValueError):
            raise self._strange() from None

    def _ask(self, endpoint: str, **parameters: object) -> Json:
        path, form = f"/api/v1/{endpoint}", urllib.parse.urlencode(parameters)
        if len(form) > LONGEST_URL:
            answer = self._server.ask(path, form.encode(), "application/x-www-form-urlencoded")
        else:
            answer = self._server.ask(path, query=form)
        data: Any = answer.get("data")
        if not (isinstance(data, dict) and data.keys() >= {"resultType", "result"}):
            raise self._strange()
        for warning in answer.get("warnings") or ():
            self.warnings += 1
            warn_once(
                "Prometheus warns, and its answer is used as it is", warning=str(warning)[:300]
            )
        return data

    def _strange(self) -> Unavailable:
        return Unavailable(f"{self._server.name} does not answer as Prometheus does: check the URL")


def _is_refusal(error: Unavailable) -> bool:
    """Whether the fault is the query's."""
    return error.status in (400, 422)
