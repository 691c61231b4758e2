-- One table of the best-known value of each series at each step, for DuckDB.
--
-- Put messages of NAME.filled and NAME.repaired into `messages`, and run this. It may be run again
-- with any messages, in any order and any number of times: a higher revision always wins, and a
-- live record counts as revision 0. A time that is a number is an epoch, in seconds to nanoseconds.

CREATE TABLE IF NOT EXISTS messages (record JSON);

CREATE TABLE IF NOT EXISTS best_values (
    stream TEXT,
    time TIMESTAMPTZ,
    series TEXT,
    value DOUBLE,
    lower DOUBLE,  -- null for a reading
    upper DOUBLE,
    revision BIGINT,
    PRIMARY KEY (stream, time, series)
);

BEGIN;

INSERT INTO best_values
WITH records AS (
    SELECT
        record ->> 'stream' AS stream,
        try_cast(record ->> 'time' AS DOUBLE) AS number,
        CASE
            WHEN number IS NULL THEN (record ->> 'time')::TIMESTAMPTZ
            ELSE to_timestamp(number / 1000 ** len([1 FOR size IN [1e11, 1e14, 1e17] IF abs(number) >= size]))
        END AS time,
        unnest(map_entries((record -> 'values')::MAP(TEXT, DOUBLE))) AS entry,
        (record -> 'filled')::MAP(TEXT, STRUCT(std DOUBLE, lower DOUBLE, upper DOUBLE)) AS filled,
        coalesce((record ->> 'revision')::BIGINT, 0) AS revision
    FROM messages
)
SELECT DISTINCT ON (stream, time, entry.key)
    stream, time, entry.key, entry.value, filled[entry.key].lower, filled[entry.key].upper, revision
FROM records
ORDER BY revision DESC
ON CONFLICT DO UPDATE
SET value = excluded.value, lower = excluded.lower, upper = excluded.upper, revision = excluded.revision
WHERE excluded.revision > best_values.revision;

DELETE FROM messages;

COMMIT;
