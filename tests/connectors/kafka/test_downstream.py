"""What readers of the records need: schemas, timestamps, one table, retention and labels."""

import io
import json
import random
import re
from datetime import UTC, date, datetime

import duckdb
import fastavro
import jsonschema
import pytest
from kafka.admin import ConfigResource
from streamfill.connectors.messages.avro import avro_writer

from tests.broker.launch import free_port
from tests.connectors.kafka.harness import fetch
from tests.support import ROOT, feed

SECONDS = 1_767_225_600


def in_text(seconds):
    return datetime.fromtimestamp(seconds, UTC).isoformat()


def in_seconds(time):
    return (
        datetime.fromisoformat(time).timestamp()
        if type(time) is str
        else time / 1000 ** (time > 1e11)
    )


def test_the_records_fit_their_schemas_and_merge_into_one_table(site, cli, tmp_path):
    spellings = {"s0": int, "s1": lambda seconds: 1000 * seconds}
    ticks = [
        tick | {"time": spellings.get(tick["stream"], in_text)(SECONDS + 60 * tick["time"])}
        for tick in feed(200)
    ]
    ticks[-9]["values"]["a"] = 1e4
    late = ticks.pop(400)
    for part, retention in (ticks, "30d"), ([late], "7d"):
        site.send(part)
        assert site.finish("serve", "--step", "1m", "--horizon", "2", "--once").returncode == 0
        flags = "--step", "1m", "--draws", "2", "--retention", retention, "--once"
        assert site.finish("repair", *flags).returncode == 0
    topic = f"{site.name}.repaired"
    settings = site.admin.describe_configs([ConfigResource("TOPIC", topic)])["topic"][topic]
    assert settings["retention.ms"]["value"] == str(7 * 86_400_000)
    assert settings["cleanup.policy"]["value"] == "compact,delete"

    records = site.records() + site.records("repaired")
    for subject, own in ("record", records), ("anomaly", site.records("anomalies", 1)):
        validator = jsonschema.Draft7Validator(schema := json.loads(cli("schema", subject).out))
        avro = json.loads(cli("schema", subject, "--output-format", "avro").out)
        for record in own[::7] + own[-1:]:
            validator.validate(record)
            assert record.keys() <= schema["properties"].keys()
            assert fastavro.validate(record, avro)
        assert not validator.is_valid(own[0] | {"stream": 1})

    best = {}
    for record in sorted(records, key=lambda record: record.get("revision", 0)):
        time = in_seconds(record["time"])
        for name, value in record["values"].items():
            best[record["stream"], time, name] = value, record["filled"].get(name, {}).get("lower")
    database, recipe = duckdb.connect(), (ROOT / "deploy/downstream/best_values.sql").read_text()
    (load,) = re.findall(r'duckdb plant.db "(.*)"', (ROOT / "docs/downstream.md").read_text())
    random.Random(0).shuffle(twice := [json.dumps(record) for record in 2 * records])
    for start in range(0, len(twice), 700):
        (tmp_path / "new.jsonl").write_text("\n".join(twice[start : start + 700]))
        database.execute(load)
        database.execute(recipe)
    rows = database.sql(
        "SELECT stream, epoch(time), series, value, lower FROM best_values"
    ).fetchall()
    assert {row[:3]: row[3:] for row in rows} == best
    for name, value in late["values"].items():
        assert value is None or best[late["stream"], in_seconds(late["time"]), name] == (
            value,
            None,
        )


@pytest.mark.parametrize(
    "time",
    [datetime.fromisoformat("2026-01-01T01:00+01:00"), datetime(2026, 1, 1), date(2026, 1, 1)],
)
def test_avro_can_have_real_timestamps(cli, time):
    schema = json.loads(cli("schema", "--output-format", "avro", "--output-time", "timestamp").out)
    record = {"stream": "s", "time": time, "values": {}, "filled": {}, "forecast_time": time}
    data = avro_writer(schema, b"", True)(record | {"ahead": [{"time": time, "forecast": {}}]})
    read = fastavro.schemaless_reader(io.BytesIO(data), schema, None)
    times = read["time"], read["forecast_time"], read["ahead"][0]["time"]
    assert set(times) == {datetime(2026, 1, 1, tzinfo=UTC)}


@pytest.mark.parametrize(
    ("flags", "message"),
    [("--step 1m", "needs --output-format avro"), ("--step 1 --output-format avro", "a duration")],
)
def test_timestamps_need_avro_and_real_times(cli, flags, message):
    registry = "--schema-registry", "http://127.0.0.1:1", "--bootstrap", "127.0.0.1:1"
    assert message in cli("serve", "--output-time", "timestamp", *registry, *flags.split()).err


def test_the_same_streams_have_labels_after_a_restart(site):
    for start, order in (0, 1), (2, -1):
        site.send(sorted(feed(2, 120, start), key=lambda tick: order * int(tick["stream"][1:])))
        status = "--metrics-port", (port := free_port()), "--metrics-host", "127.0.0.1"
        worker = site.start(
            "serve", "--metrics-streams", "s11?", "--metrics-streams", "s0", *status
        )
        site.records(at_least=120 * (start + 2))
        lines = [own for own in fetch(port, "/metrics")[1].splitlines() if "_ticks_total{" in own]
        assert {line.split('"')[1] for line in lines} == {
            "_other",
            "s0",
            *(f"s11{k}" for k in range(10)),
        }
        worker.terminate()
        worker.wait(30)
