import json
import logging

from streamfill.connectors.notices.logs import _JsonLines, _Seldom


def test_a_repeated_complaint_is_held_back_but_a_new_cause_is_not():
    seldom = _Seldom()

    def passes(cause):
        record = logging.LogRecord("kafka.net", logging.ERROR, "x.py", 1, "%s", (cause,), None)
        return seldom.filter(record)

    causes = [OSError("closed"), OSError("closed"), PermissionError("refused")]
    assert [passes(cause) for cause in causes] == [True, False, True]


def test_a_lone_surrogate_is_logged_as_its_escape():
    line = _JsonLines().format(logging.makeLogRecord({"msg": "\ud800", "stream": ["\udc00"]}))
    assert json.loads(line.encode())["stream"] == ["\udc00"]
