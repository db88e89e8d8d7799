"""Queries over `t` on which the engine once differed from PostgreSQL, each with the verdict that it must get."""

ZEROS = "(SELECT id, (id - 5)::float8 * 0 AS v FROM t) z"
SAME = [
    "SELECT length(trunc(1.5, 2020)::text) AS x",
    "SELECT upper('é') AS x",
    *(
        f"SELECT id FROM t WHERE {own} {sign} {bound} OR -{bound} {sign} {own} * 9"
        for own in ["id - 5", "c_numeric"]
        for sign in ["<", "<=", ">", ">="]
        for bound in ["0.505", "2.0 / 3"]
    ),
    "SELECT id, regr_count(c_float, c_float) OVER (ORDER BY id ROWS BETWEEN 1 FOLLOWING AND 3 FOLLOWING) AS x FROM t",
    "SELECT id, (SELECT regr_count(u.c_float, u.c_float) FROM t u WHERE u.id = t.id + 5) AS x FROM t",
    # The constants of a list come to one type, and the value is then compared with that.
    "SELECT id FROM t WHERE id + 0.1 IN (1.1, '0'::real, '2.1', 3.1::real)",
    "SELECT id FROM t WHERE (id + 0.1)::real IN (1.1, 2.1, c_float)",
    "SELECT id FROM t WHERE id NOT IN (1, 2.0, c_int) OR c_text IN ('a', '', c_text || 'x')",
    # Zero has no sign, wherever values are told apart.
    f"SELECT count(DISTINCT v) AS x FROM {ZEROS}",
    f"SELECT count(*) AS x FROM (SELECT DISTINCT v FROM {ZEROS}) d",
    f"SELECT count(*) AS x FROM (SELECT v FROM {ZEROS} GROUP BY ROLLUP (v)) g",
    f"SELECT count(*) AS x FROM (SELECT v FROM {ZEROS} UNION SELECT -v FROM {ZEROS}) u",
    f"SELECT count(*) AS x FROM (SELECT v FROM {ZEROS} INTERSECT ALL SELECT abs(v) FROM {ZEROS}) u",
    f"SELECT count(*) AS x FROM {ZEROS} JOIN (SELECT 0::float8 AS v) o USING (v)",
    f"SELECT count(*) AS x FROM {ZEROS} WHERE v IN (0, 1, 2, 3, 4) AND v IN (SELECT 0::float8) AND v >= 0",
    f"SELECT id, count(*) OVER (PARTITION BY v) + rank() OVER (ORDER BY v) AS x FROM {ZEROS}",
    f"SELECT cardinality(array_agg(DISTINCT v ORDER BY v)) AS x FROM {ZEROS}",
    f"SELECT count(DISTINCT ARRAY[v]) AS x FROM {ZEROS}",
    f"SELECT count(*) AS x FROM (SELECT DISTINCT ARRAY[v] FROM {ZEROS}) d",
    f"SELECT count(DISTINCT v::real) AS x FROM {ZEROS}",
]
BOTH_REFUSE = [
    "SELECT id, c_bool::smallint::text AS x FROM t",
    "SELECT id, c_bool::bigint::text AS x FROM t",
]
CASES = dict.fromkeys(SAME, "same") | dict.fromkeys(BOTH_REFUSE, "both refuse")
