"""The header is the row that fits the data below it, whatever stands above."""

import pytest

from tests.connectors.files.test_exports import LEVELS, lines

ABOVE = {
    "a wider table": "Meter,Kind,From,To,Unit\nQ7,Curve,30/12/2025,02/01/2026,W",
    "a table as wide": "Meter,Kind,Owner\nQ7,Curve,Mill",
    "a table with a date and numbers": "Date,Serial,Height\n2025-12-01,4711,12",
    "a row just like the data": "Exported,Serial,Height\n2026-02-01 10:00:00,4711,12\n",
    "numbers alone": "latitude,longitude,elevation\n52.5,13.4,38\n",
    "padded keys and values": "Name,Mill 4,\nTime zone,Europe/Oslo,\nStart date,2025-12-30,\n,,",
    "more keys than rows": "\n".join(f"setting {n},{n}" for n in range(300)),
    "a list of channels": "Channel,Gain,Offset\n" + "".join(f"ch{n},1.5,0\n" for n in range(70)),
    "pages of comments": "# provisional, and subject to revision\n" * 2_500,
    "a sentence with commas": "Readings, hourly, of the mill, as sent, unchecked",
}


@pytest.mark.parametrize("time", ["%F %T", "{s}"])
@pytest.mark.parametrize("above", ABOVE)
def test_what_stands_above_changes_nothing(read, above, time):
    table = lines(("When" if "%" in time else "time") + ",level,flow", time + ",{v},{n}.5")
    done = read(f"{ABOVE[above]}\n{table}")
    assert done.status == 0, done.err
    assert done.records == read(table).records


@pytest.mark.parametrize(
    "below", ["UTC,m,l/s", "local,furlongs,°C", ",metres,litres a second", "20d,15s,14n"]
)
def test_a_row_of_units_or_widths_is_skipped_each_time_that_it_comes(read, below):
    head, *rows = lines("When,level,flow", "%F %T,{v},{n}.5").splitlines()
    done = read("\n".join([head, below, *rows[:9], head, below, *rows[9:]]))
    assert done.status == 0, done.err
    assert done.records == read("\n".join([head, *rows])).records


@pytest.mark.parametrize("remark", ["ERROR,ERROR,ERROR", "logger,was,restarted"])
def test_a_line_of_words_early_in_the_data_is_no_header(read, remark):
    head, *rows = lines("time,level,flow", "%F %T,{v},{n}.5").splitlines()
    done = read("\n".join([head, *rows[:2], remark, *rows[2:]]))
    assert (done.status, done.records) == (3, read("\n".join([head, *rows])).records)


@pytest.mark.parametrize("gap", ["", ",,,\n"])
@pytest.mark.parametrize("second", ["Unit,level,Unit", "level,Unit,level"])
def test_keys_and_values_are_no_part_of_a_name(read, gap, second):
    row = "%F %T," + second.replace("Unit", "m").replace("level", "{v}")
    done = read(f"Customer,Mill 4,,\nTariff,Night,,\n{gap}" + lines(f"Time,{second}", row))
    assert set(done.records[0]["values"]) <= {"level", "level.4"}


def test_between_spaces_one_name_heads_a_date_and_its_clock(read):
    records = read(lines("time level", "%F %T {v}")).records
    assert (len(records), records[1]["values"]) == (60, {"level": LEVELS[1]})


@pytest.mark.parametrize(
    ("head", "cause"),
    [
        ("time;a;b", "separated by ';'"),
        ("time,a", "line 1 has 2 names, and the rows below have 3 cells: give each column a name"),
    ],
)
def test_names_that_are_too_few_are_refused_with_the_cause(read, head, cause):
    done = read(lines(head, "%F %T,{n},5"))
    assert (done.status, cause in done.err, "--separator" in done.err) == (1, True, ";" in head)


def test_a_second_table_is_reported_and_the_first_is_not_passed_over(read):
    second = "When,a,b,c\n" + "".join(f"2027-01-01 00:{n:02},1,2,3\n" * 3 for n in range(60))
    done = read(lines("time,level", "%F %T,{v}") + second)
    assert (done.status, len(done.records)) == (3, 60)
