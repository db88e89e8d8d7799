"""Awkward values of each type, and a table of them."""

VALUES = {
    "bool": ["true", "false"],
    "int": ["0", "1", "-1", "2", "3", "-3", "7", "10", "12", "31", "100", "-250", "2020"],
    "numeric": ["0", "0.01", "0.5", "1", "-1.5", "2.5", "2.75", "-0.33", "3", "10", "99.99", "1234.56", "-99999.99"],
    "float": ["0", "-0", "0.1", "0.5", "1", "-1.5", "2.5", "3", "1e-7", "1234.5678", "1e15", "NaN", "Infinity"],
    "real": ["0", "0.1", "0.5", "-2.5", "3", "16777216"],
    "text": ["", " ", "a", "A", "ab", "a b ", "abcabc", "a,b,,c", "%", "_b%", "it's", "10", "-2.50", "é日本", "x\\y"],
    "date": ["0005-01-01", "1677-09-21", "1969-12-31", "2020-02-29", "2021-01-03", "2021-01-31", "9990-12-31"],
    "time": ["00:00:00", "08:30:00", "12:00:00.5", "23:59:59.999999"],
    "timestamp": [
        "0005-01-01 00:00:00",
        "1969-12-31 23:59:59.5",
        "2020-02-29 12:00:00",
        "2021-01-31 00:00:00",
        "2021-03-28 02:30:00",
        "2021-10-31 02:30:00.000001",
        "9990-12-31 23:59:59.999999",
    ],
    "timestamptz": ["1999-12-31 23:00:00+00", "2021-03-28 00:59:59+00", "2021-10-31 01:30:00.25+00"],
    "interval": [
        "0",
        "1 mon",
        "30 days",
        "720:00:00",
        "36 hours",
        "1 mon -1 day",
        "-1 year",
        "14 mons 3 days 00:00:01.5",
    ],
}
# These have no column.
LITERALS = {
    "bigint": ["0", "5", "3000000000"],
    "char": ["a", "ab ", ""],
    "bytea": ["", "abc", "\\x00ff"],
    "json": ['{"a": {"b": [1, "x"]}, "ab": null}', "[1, [2], {}]", '"a"', "1.50"],
    "jsonb": ['{"a": {"b": [1, "x"]}, "ab": null}', '[1, "a", {}]', '"a"', "1.50", "true"],
    "text[]": ["{}", "{a}", "{a,b}", "{a,NULL,ab}"],
    "int[]": ["{}", "{1}", "{3,1,NULL,1}"],
}
FIELDS = ["year", "quarter", "month", "week", "day", "hour", "minute", "second", "milliseconds", "decade", "century"]
PATTERNS = ["a", "^a.", "[a-c]+", "(a)(b)?", "\\d+", "b|c", " *$", "", "\\s", "(.)c"]
DATE_FORMATS = [
    "YYYY-MM",
    "DD/MM/YYYY HH24:MI:SS.MS",
    "FMDay, FMMonth DD",
    "IYYY-IW-ID",
    "Mon YY Q",
    "HH12 AM",
    "DDD J",
]
ZONES = ["UTC", "Europe/Berlin", "America/New_York", "Asia/Kolkata"]
HASHES = ["md5", "sha1", "sha256", "sha512"]
# Text that these functions take as a word, by its position.
WORDS = {
    ("extract", 0): [*FIELDS, "epoch", "dow", "doy", "isodow", "isoyear"],
    ("date_part", 0): [*FIELDS, "epoch", "dow", "doy"],
    ("date_trunc", 0): FIELDS,
    ("date_trunc", 2): ZONES,
    ("timezone", 0): ZONES,
    ("to_date", 0): ["2021-02-28", "2020-12-05", "2021-02-30"],
    ("to_date", 1): ["YYYY-MM-DD", "YYYY-DD-MM"],
    ("to_timestamp", 0): ["2021-02-28 23:10", "2020-12-05 07:00"],
    ("to_timestamp", 1): ["YYYY-MM-DD HH24:MI"],
    ("encode", 1): ["hex", "base64", "escape"],
    ("decode", 0): ["", "6162", "YWJj"],
    ("decode", 1): ["hex", "base64", "escape"],
    ("convert_to", 1): ["UTF8"],
    ("convert_from", 1): ["UTF8"],
    ("digest", 1): HASHES,
    ("hmac", 2): HASHES,
    ("format", 0): ["%s", "<%s>%%"],
    ("substring", 1): PATTERNS,
    ("~", 1): PATTERNS,
    ("~*", 1): PATTERNS,
    ("like", 2): ["", "_", "x"],
    ("ilike", 2): ["", "x"],
    ("similar", 1): ["a%", "(a|b)+", "_b%", "[0-9]+"],
    ("similar", 2): ["", "x"],
    ("regexp", 1): PATTERNS,
    ("regexp_like", 2): ["i", ""],
    ("regexp_match", 2): ["i", ""],
    ("regexp_replace", 2): ["", "<\\1>", "\\&\\&"],
    ("regexp_replace", 3): ["g", "gi", ""],
    ("regexp_split_to_array", 2): ["i"],
    ("regexp_split_to_table", 2): ["i"],
}
NUMBER_FORMATS = ["999", "FM999,990.00", "0000", "S9999.9", "FM9999999.99"]
ROWS = 12


def column(kind):
    return f"c_{kind}"


def declared(kind):
    return {"numeric": "numeric(10,2)", "float": "float8", "char": "char(3)"}.get(kind, kind)


def quoted(text):
    return "'" + text.replace("'", "''") + "'"


def table(random):
    """The statements that make `t`, whose key is `id`."""

    def row(number):
        cells = ("NULL" if random.random() < 0.12 else quoted(random.choice(own)) for own in VALUES.values())
        return f"({number}, {', '.join(cells)})"

    columns = ", ".join(f"{column(kind)} {declared(kind)}" for kind in VALUES)
    return f"CREATE TABLE t (id int PRIMARY KEY, {columns}); INSERT INTO t VALUES {', '.join(map(row, range(ROWS)))}"
