import pytest
from streamfill.connectors.kafka.state.pacing import BACKLOG, LARGEST_COMMIT, PORTION, SPARE, Pacer


def commits(times, waiting=0, backlog=0):
    now = [0.0]
    pacer, due = Pacer(0.1, lambda: now[0]), []
    for now[0] in times:
        due += [now[0]] * pacer.commit_is_due(waiting, lambda: backlog)
    return due, pacer


def test_commits_keep_their_interval_unless_the_outbox_is_full():
    times = [0.0, 0.05, 0.11, 0.15, 0.25]
    assert commits(times)[0] == [0.0, 0.11, 0.25]
    assert commits(times, waiting=LARGEST_COMMIT)[0] == times


def test_a_backlog_gets_fewer_commits():
    assert commits([0.0, 0.2, 0.9, 1.1], backlog=BACKLOG + 1)[0] == [0.0, 1.1]


@pytest.mark.parametrize(("backlog", "share"), [(0, 0.5), (BACKLOG + 1, SPARE)])
def test_work_that_can_wait_gives_way_to_a_backlog_but_is_never_starved(backlog, share):
    now, worked = [0.0], []
    pacer = Pacer(0.1, lambda: now[0])

    def work():
        now[0] += 1
        worked.append(1)

    while now[0] < 1_000:
        now[0] += 1
        assert pacer.commit_is_due(0, lambda: backlog)
        pacer.when_spare(work)
    assert len(worked) / now[0] == pytest.approx(share, rel=0.05)


def test_only_a_backlog_is_polled_in_large_portions():
    assert commits([0.0])[1].portion() is None
    assert commits([0.0], backlog=BACKLOG + 1)[1].portion() == PORTION


def test_threads_take_longer_turns_only_on_a_backlog():
    behind = commits([0.0], backlog=BACKLOG + 1)[1]
    assert commits([0.0])[1].switch_interval() <= 0.001 < behind.switch_interval()
