from streamfill.connectors.kafka.client.cluster import Cluster
from streamfill.connectors.kafka.client.producing import send_all
from streamfill.connectors.kafka.options import Service


def test_many_messages_arrive_in_order_and_one_that_is_too_large_is_noticed(site):
    shape = {"num_partitions": 2, "replication_factor": 1, "configs": {"max.message.bytes": "9000"}}
    site.admin.create_topics({(topic := f"{site.name}.filled"): shape}, wait_for_metadata=True)
    producer = Cluster(Service(bootstrap=site.address)).producer(transactional=True, batch=2**13)
    messages = [(topic, b"%90d" % n, None, [("n", b"1")] * (n % 3), n % 2) for n in range(999)]

    def outcomes(messages):
        producer.begin_transaction()
        futures = list(send_all(producer, messages))
        producer.flush()
        return [future.succeeded() for future in futures]

    producer.init_transactions()
    sent = outcomes(messages)
    assert all(sent) and len(sent) < 500
    producer.commit_transaction()
    assert not all(outcomes([*messages[:9], (topic, b" " * 10_000, None, None, 0)]))
    producer.abort_transaction()
    producer.close()
    arrived = sorted(site.records(at_least=999), key=lambda n: n % 2)
    assert arrived == [*range(0, 999, 2), *range(1, 999, 2)]
