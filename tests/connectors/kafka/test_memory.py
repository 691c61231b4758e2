import random

import pytest
from streamfill.connectors.kafka.jobs.services import Serve
from streamfill.connectors.kafka.state import memory

from tests.connectors.kafka.harness import readings
from tests.connectors.kafka.offline import as_messages, commit, new_partition, restored


@pytest.mark.parametrize(
    ("own", "files"),
    [
        ("0::/", {"memory.max": 2**28}),
        ("0::/pods/one", {"pods/one/memory.max": "max", "pods/memory.max": 2**28}),
        ("5:cpu,cpuacct:/x\n4:memory:/docker/x\n0::/", {"memory/memory.limit_in_bytes": 2**28}),
    ],
)
def test_the_limit_of_a_cgroup_is_found(tmp_path, own, files):
    files = {f"sys/fs/cgroup/{name}": size for name, size in files.items()}
    for name, text in (files | {"proc/self/cgroup": own}).items():
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).write_text(f"{text}\n")
    assert memory.memory_limit(tmp_path) == 2**28


@pytest.mark.parametrize("seed", range(3))
def test_a_replay_refuses_the_same_ticks_whatever_the_memory_is_then(seed, monkeypatch):
    chance, settings, topic = random.Random(seed), {"model": "miw"}, {}
    monkeypatch.setattr(memory, "memory_share", lambda: chance.choice([0.1, 0.9]))
    ticks = [{"stream": f"s{chance.randrange(12)}", "values": {"a": t}} for t in range(60)]
    messages, taken, refused = as_messages(ticks), [], 0
    partition, _ = new_partition(Serve, settings)
    for message in messages:
        partition.take(message, 0.0)
        records, rejected = commit(partition, topic, thorough=chance.random() < 0.05)
        taken, refused = taken + records, refused + len(rejected)
        twin, _ = restored(Serve, topic, messages, settings)
        ours, theirs = (
            {name: own.stream(name).model(lasting=False).to_bytes() for name in own.streams}
            for own in (partition, twin)
        )
        assert ours == theirs
    assert 0 < refused == len(ticks) - len(readings(taken)) < len(ticks)
