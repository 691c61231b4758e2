"""Faults that take minutes, or three brokers, to provoke."""

import json
import time

from kafka import KafkaProducer
from kafka.admin import ConfigResource

from tests.broker.launch import three_brokers
from tests.connectors.kafka.harness import Deployment, eventually, readings
from tests.connectors.kafka.slow_chaos import COMPACTING
from tests.connectors.kafka.test_running import FAST, with_status


def test_state_restores_after_compaction_has_emptied_an_abort_marker(site):
    topic, ticks = f"{site.name}.serve-state", []
    configs = COMPACTING | {
        "min.insync.replicas": "1",
        "segment.ms": "500",
        "delete.retention.ms": "100",
    }
    site.admin.create_topics(
        {topic: {"num_partitions": 3, "replication_factor": 1, "configs": configs}},
        wait_for_metadata=True,
    )
    dying = KafkaProducer(
        bootstrap_servers=site.address, transactional_id=site.name, transaction_timeout_ms=1000
    )
    dying.init_transactions(), dying.begin_transaction()
    dying.send(topic, b"never committed", b"checkpoint", partition=0).get(10)
    for turn in range(2):
        worker = site.start("serve", *FAST)
        for _ in range(100 - 90 * turn):
            ticks.append({"stream": "s", "time": len(ticks), "values": {"a": len(ticks)}})
            site.send_raw(json.dumps(ticks[-1]).encode(), b"s", partition=0)
            time.sleep(0.25)
        assert readings(site.records(at_least=len(ticks))) == readings(ticks)
        worker.kill()
    dying.close(timeout=1)


def test_topics_are_replicated_and_a_partition_with_no_leader_stops_no_other(tmp_path):
    with three_brokers(tmp_path) as brokers:
        site = Deployment(",".join(broker.address for broker in brokers), tmp_path)
        try:
            lone = f"{site.name}.lone"
            shape = {"assignments": {0: [1], 1: [2], 2: [3]}}
            site.admin.create_topics({lone: shape}, wait_for_metadata=True)
            worker = with_status(site, "serve", "--ticks-topic", lone)
            eventually(lambda: worker.get("/readyz")[0] == 200, 120)
            state = f"{site.name}.serve-state"
            (described,) = site.admin.describe_topics([state])
            assert {len(own["replica_nodes"]) for own in described["partitions"]} == {3}
            configs = site.admin.describe_configs([ConfigResource("TOPIC", state)])["topic"][state]
            assert configs["min.insync.replicas"]["value"] == "2"

            brokers[2].stop()
            eventually(lambda: "partition 2" in worker.get("/readyz")[1], 120)
            for turn in range(2):  # the second worker has to start with the leader gone
                site.send_raw(b'{"a": 1}', b"s0", "lone", partition=0).get(60)
                site.records(at_least=turn + 1, seconds=120)
                worker.kill()
                worker = with_status(site, "serve", "--ticks-topic", lone)
            eventually(lambda: "partition 2" in worker.get("/readyz")[1], 120)
            brokers[2].start()
            eventually(lambda: worker.get("/readyz")[0] == 200, 120)
            site.send_raw(b'{"a": 1}', b"s2", "lone", partition=2).get(60)
            assert sorted(own["stream"] for own in site.records(at_least=3)) == ["s0", "s0", "s2"]
        finally:
            site.close()
