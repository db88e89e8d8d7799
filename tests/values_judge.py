#!/usr/bin/env python3
"""Has PostgreSQL judge `por witness` on random queries over random dates, timestamps and intervals.

    values_judge.py [--seed N] [--queries N]

It runs as engine_values.py does. Every query that it makes must be answered, and as PostgreSQL answers it.
"""

import argparse
import random
import sys

from engine_values import judge

# The ends of the calendar and of 64-bit nanoseconds, and days on which months differ.
DAYS = ["0005-01-01", "1677-09-21", "1969-12-31", "2028-02-29", "2030-01-31", "2030-02-01", "2262-04-12", "9990-12-31"]
TIMES = ["00:00:00", "00:00:00", "12:00:00", "23:59:59.999999"]
# Some have the same length.
INTERVALS = ["1 mon", "30 days", "720:00:00", "100 days", "3 mons", "1 day", "24 hours", "1 mon -1 day", "29 days"]
INTERVALS += ["0", "-1 year", "-360 days", "1 day -00:00:00.001", "14 months 3 days", "36 hours"]
COMPARISONS = ["=", "<>", "<", "<=", ">", ">=", "IS DISTINCT FROM", "IS NOT DISTINCT FROM"]
COLUMNS = {"d": "date", "v": "timestamp", "z": "timestamptz", "i": "interval", "j": "interval"}


class Maker:
    def __init__(self, seed):
        self.random = random.Random(seed)

    def pick(self, *choices):
        return self.random.choice(choices)

    def text(self, kind):
        if kind == "interval":
            return f"'{self.pick(*INTERVALS)}'"
        if self.random.random() < 0.2:
            return self.pick("'infinity'", "'-infinity'")
        return f"'{self.pick(*DAYS)}'" if kind == "date" else f"'{self.pick(*DAYS)} {self.pick(*TIMES)}'"

    def setup(self):
        def row(number):
            values = ("NULL" if self.random.random() < 0.1 else self.text(kind) for kind in COLUMNS.values())
            return f"({number}, {', '.join(values)})"

        columns = ", ".join(f"{name} {kind}" for name, kind in COLUMNS.items())
        return f"CREATE TABLE t (id int PRIMARY KEY, {columns}); INSERT INTO t VALUES {', '.join(map(row, range(24)))}"

    def value(self, is_interval, table, depth=2):
        """An expression that names a column of `table`."""
        if depth == 0 or self.random.random() < 0.3:
            return f"{table}.{self.pick(*('ij' if is_interval else 'dvz'))}"
        own, other = self.value(is_interval, table, depth - 1), self.operand(is_interval, table, depth - 1)
        forms = [
            f"{self.pick('coalesce', 'greatest', 'least')}({own}, {other})",
            f"CASE WHEN {table}.id % 2 = 0 THEN {own} ELSE {other} END",
            f"({own} {self.pick('+', '-')} {self.operand(True, table, 0)})",
        ]
        if is_interval:
            return self.pick(*forms, f"nullif({own}, {other})", f"(- {own})")
        unit = self.pick("year", "quarter", "month", "week", "day", "hour", "second")
        return self.pick(*forms, f"CAST({own} AS {self.pick('date', 'timestamp')})", f"date_trunc('{unit}', {own})")

    def operand(self, is_interval, table, depth=1):
        kind = "interval" if is_interval else self.pick("date", "timestamp", "timestamptz")
        return self.pick(f"{kind} {self.text(kind)}", self.value(is_interval, table, depth))

    def query(self):
        is_interval = self.random.random() < 0.4
        own, their = self.value(is_interval, "t"), self.value(is_interval, "u")
        quoted = self.text("interval" if is_interval else "date")
        first, second = self.pick(quoted, self.operand(is_interval, "t")), self.operand(is_interval, "t")
        compared, ordered, no = self.pick(*COMPARISONS), self.pick(*COMPARISONS[2:6]), self.pick("", "NOT ")
        sets = self.pick("UNION", "UNION ALL", "INTERSECT", "INTERSECT ALL", "EXCEPT", "EXCEPT ALL")
        return self.pick(
            f"SELECT id, {own} AS x FROM t",
            f"SELECT id FROM t WHERE {own} {compared} {first}",
            f"SELECT id, {own} {compared} {first} AS x FROM t",
            f"SELECT id FROM t WHERE {own} {no}BETWEEN {first} AND {second}",
            f"SELECT id FROM t WHERE {own} {no}IN ({first}, {second})",
            f"SELECT id FROM t WHERE {own} {no}IN (SELECT {their} FROM t u WHERE u.id < 4)",
            f"SELECT id FROM t WHERE {own} {ordered} {self.pick('ANY', 'ALL')} (SELECT {their} FROM t u WHERE id < 3)",
            f"SELECT t.id, u.id FROM t {self.pick('', 'LEFT ')}JOIN t u ON {own} = {their}",
            f"SELECT id, (SELECT count(*) FROM t u WHERE {their} {compared} {own}) AS n FROM t",
            f"SELECT {own} AS x, count(*) FROM t GROUP BY 1",
            f"SELECT id % 3, min({own}) AS a, max({own}) AS b, count(DISTINCT {own}) AS n FROM t GROUP BY 1",
            f"SELECT id, rank() OVER (ORDER BY {own}) AS r, count(*) OVER (PARTITION BY {own}) AS n FROM t",
            f"SELECT id, max({own}) OVER (ORDER BY id ROWS 2 PRECEDING) AS x FROM t",
            f"SELECT id FROM t ORDER BY {own} {self.pick('ASC', 'DESC')}, id LIMIT 7",
            f"SELECT {own} AS x FROM t {sets} SELECT {their} FROM t u WHERE u.id < 9",
        )


def main():
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--seed", type=int, default=1)
    parser.add_argument("--queries", type=int, default=150)
    arguments = parser.parse_args()
    maker = Maker(arguments.seed)
    cases = [{"sql": maker.query(), "same": True} for _ in range(arguments.queries)]
    return judge([{"name": f"seed_{arguments.seed}", "setup": maker.setup(), "keys": {"t": "id"}, "cases": cases}])


if __name__ == "__main__":
    sys.exit(main())
