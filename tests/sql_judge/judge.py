"""Asks PostgreSQL, and says whether the engine's answer is the same."""

import json
import math
import re

from data import quoted

ASK = """CREATE EXTENSION pgcrypto;
CREATE FUNCTION ask(query text) RETURNS json LANGUAGE plpgsql SET TimeZone = UTC AS $$
DECLARE rows json;
BEGIN
  EXECUTE format('SELECT coalesce(json_agg(q), ''[]'') FROM (%s) q', query) INTO rows;
  RETURN rows;
EXCEPTION WHEN OTHERS THEN RETURN to_json(SQLSTATE || ' ' || SQLERRM);
END $$"""
# The last digits of a float depend on the order of a sum, and on the mathematics library.
INEXACT = re.compile(
    r"float|real|date_part|\b(sqrt|cbrt|exp|ln|log|log10|pow|power|a?sinh?|a?cosh?|a?tan[h2]?|degrees|radians)\(|\^"
)
# The engine's integers are all 64 bits wide, and PostgreSQL computes some values that no row needs.
NARROWER = re.compile(r"22003 integer out of range|^42725 function to_hex\(smallint\)|^0A000 FULL JOIN")
MAY_SKIP = re.compile(r"CASE|coalesce|NULL|AND|OR|IN |BETWEEN|FILTER|JOIN|ANY|ALL|\) [<>=I].* \(|WHERE id = |ORDER BY")


def ask(server, database, queries):
    """For each query its rows, or its error as text."""
    answers = server.run(database, f"SELECT json_agg(ask(q)) FROM unnest(ARRAY[{', '.join(map(quoted, queries))}]) q")
    return [own if isinstance(own, str) else [as_text(row.values()) for row in own] for own in json.loads(answers)]


def as_text(row):
    return tuple(None if cell is None else str(cell) for cell in row)


def is_close(got, wanted, tolerance):
    try:
        return got == wanted or math.isclose(float(got), float(wanted), rel_tol=tolerance, abs_tol=1e-12)
    except (TypeError, ValueError):
        return False


def verdict(query, got, wanted):
    """`same`, `both refuse`, `refused`, `unjudged` or `WRONG`."""
    if isinstance(got, str):
        return "WRONG" if "internal" in got.lower() else "both refuse" if isinstance(wanted, str) else "refused"
    if isinstance(wanted, str):
        return (
            "unjudged" if NARROWER.search(wanted) or (wanted.startswith("22") and MAY_SKIP.search(query)) else "WRONG"
        )
    got, wanted = sorted(got, key=repr), sorted(wanted, key=repr)
    if got == wanted:
        return "same"
    cells = [pair for rows in zip(got, wanted, strict=False) for pair in zip(*rows, strict=True)]
    tolerance = 1e-6 if "real" in query else 1e-11
    is_near = INEXACT.search(query) and len(got) == len(wanted) and all(is_close(*pair, tolerance) for pair in cells)
    return "same" if is_near else "WRONG"
