"""How soon input just past each limit is refused, and what streams with their own names cost."""

import json
import random
import subprocess
import tempfile
from pathlib import Path

from feeds import race, verdict
from files import COMMAND, call


def table(columns, rows=3, separator=","):
    head = ["time", *(f"s{k}" for k in range(columns - 1))]
    body = ([t, *(k % 7 + 0.5 for k in range(columns - 1))] for t in range(rows))
    return "".join(separator.join(map(str, row)) + "\n" for row in (head, *body))


def tick(**fields):
    return json.dumps({"time": 1, "values": {"a": 1}} | fields) + "\n"


SMALL = table(3)
PAST = {
    "20,001 columns": (table(20_001), "run"),
    "5,001 series": (table(5_002), "run"),
    "5,001 series, in 2,000 rows": (table(5_002, 2_000), "run"),
    "5,001 series, to repair": (table(5_002), "backfill"),
    "5,001 series, in a tick": (tick(values=dict.fromkeys(range(5_001), 1)), "run"),
    "2,001 states": (table(2_002), "run --model miw"),
    "65 regressors": (table(67), "run" + "".join(f" --feature s{k}" for k in range(65))),
    "7 periods": (SMALL, "run" + "".join(f" --period {k}" for k in range(2, 9))),
    "a stream's name of 1,001 characters": (f"stream,time,a\n{'n' * 1_001},1,1\n", "run"),
    "a series' name of 1,001 characters": (f"time,{'n' * 1_001}\n1,1\n", "run"),
    "a line of over 4 MiB": (tick(note="x" * 2**22) * 2, "run"),
    "201 levels of JSON": ('{\n"a":' + "[" * 201 + "1" + "]" * 201 + "}", "run"),
    "a horizon of 5,001 steps": (SMALL, "run --horizon 5001"),
    "1,001 draws": (SMALL, "backfill --draws 1001"),
    "1,048,577 rows of a workbook": (
        "time,a\n" + "".join(f"{900 * t},1\n" for t in range(1_200)),
        "run --step 1 -o out.xlsx",
    ),
}


def refusal(folder, name, words):
    command, *flags = words.split()
    done = subprocess.run([COMMAND, command, name, *flags], cwd=folder, capture_output=True)
    assert done.returncode in (1, 2) and b"Traceback" not in done.stderr, (words, done.stderr)


def refusals(folder):
    """Starting Python and its libraries is most of each, so that stands beside them."""
    for number, (text, _) in enumerate(PAST.values()):
        Path(folder, f"{number}.txt").write_text(text)
    cases = {
        what: lambda k=k, words=words: refusal(folder, f"{k}.txt", words)
        for k, (what, (_, words)) in enumerate(PAST.items())
    }
    seconds = race(cases | {"start": lambda: refusal(folder, "absent", "run")}, 3)
    print(f"To refuse a file that is not there: {seconds.pop('start'):.2f} s")
    for what, taken in seconds.items():
        verdict(f"  {what}", taken, at_most=1, unit="s")


def fleet(folder, streams):
    """Fifty lines for each stream, as ticks of three series and as a long table of two."""
    chance = random.Random(0)
    with Path(folder, "in.jsonl").open("w") as ticks, Path(folder, "in.csv").open("w") as rows:
        rows.write("stream,time,series,value\n")
        for step in range(50):
            for name in (f"d{k}" for k in range(streams)):
                values = {f"{name}.{k}": chance.random() for k in "abc" if chance.random() < 0.9}
                ticks.write(tick(stream=name, time=step, values=values))
                rows.write(f"{name},{step // 2},{name}.{step % 2},{chance.random():.3f}\n")


def own_names(small, large):
    fleet(small, 1_000), fleet(large, 2_000)
    for words in (
        "run in.jsonl -o out.jsonl",
        "run in.jsonl -o out.csv",
        "run in.jsonl -o out.parquet",
        "run in.csv -o out.csv",
        "backfill in.jsonl -o out.csv",
        "backfill in.csv -o out.csv",
    ):
        (half, _), (seconds, memory) = (call(f, COMMAND, *words.split()) for f in (small, large))
        verdict(f"2,000 streams, {words}, {seconds:.0f} s: memory", memory, at_most=1, unit="GB")
        verdict("  its time over that of 1,000", seconds / half, at_most=2.4, unit="x")


def main():
    with tempfile.TemporaryDirectory() as small, tempfile.TemporaryDirectory() as large:
        refusals(small)
        own_names(small, large)


if __name__ == "__main__":
    main()
