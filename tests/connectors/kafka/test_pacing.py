from streamfill.connectors.kafka.pacing import BACKLOG, LARGEST_COMMIT, Pacer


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
