"""The sender's data: a relation in each format, with two rows for each of three months.

Nothing here is read from examples/, which may come to use what the release does not know.
"""

from dataclasses import dataclass

import duckdb
from deployment import SENDER

ROWS_A_MONTH = 2

VISITS = """\
id,month,code,fee,ratio,done,day,seen,zoned,note,consent
V1,1,007,12.50,1.5e-3,true,2030-01-31,2030-01-31 09:30:00,2030-01-31T23:30:00+01:00,"Zürich, ""old"" town",research
V2,1,12E3,-0.10,NaN,FALSE,,2030-01-02 00:00:00.250,,"",research
V3,2,NA,1200.00,2.5,,2030-02-28,,2030-02-01T00:00:00Z, padded ,research
V4,2,010,,-inf,true,2030-02-01,2030-02-01 12:00:00,2030-02-01T12:00:00Z,,research
V5,3,011,3.25,0.1,false,2030-03-01,2030-03-01 12:00:00,2030-03-01T12:00:00Z,plain,research
V6,3,012,4.00,0.2,true,2030-03-02,2030-03-02 12:00:00,2030-03-02T12:00:00Z,plain,care
"""

# The key has the types whose row ids are a library's display text.
READINGS = r"""
SELECT DATE '2030-01-30' + n::INTEGER AS day, TIME '10:00:00.25' AS clock, TIMESTAMP '2030-01-31 10:00:00.000001' AS seen,
    TIMESTAMPTZ '2030-01-31 23:30:00+01' AS zoned, (n * 1.5)::DECIMAL(9, 3) AS dose, '\x00\xFF'::BLOB AS tag, n = 1 AS first,
    (n + 1) // 2 AS month, n::UTINYINT AS small, (n / 10)::FLOAT AS weight, nullif(n, 2) / 3 AS ratio,
    TIMESTAMP_NS '2030-01-31 10:00:00.123456789' AS exact, ('00000000-0000-4000-8000-00000000000' || n)::UUID AS token,
    [n, NULL] AS counts, {'ward': 'é', 'bed': n} AS place
FROM range(1, 7) AS numbers (n)
"""

SAMPLES_TABLE = """
CREATE TYPE mood AS ENUM ('sad', 'ok', 'happy');
CREATE TABLE {} (
    id uuid, ward char(5), month smallint, raw json, doc jsonb, mood mood, host inet, wait interval, price money,
    tags text[], counts integer[], tokens uuid[], fee numeric(8, 2), dose numeric, seen timestamptz, scan bytea,
    PRIMARY KEY (id, ward))
"""

SAMPLES = r"""
INSERT INTO samples
SELECT ('a0eebc99-9c0b-4ef8-bb6d-6bb9bd380a1' || n)::uuid, 'W' || n, (n + 1) / 2, '{"b": 1,  "a": [1.50, "é"]}',
    '{"b": 1, "aa": {"x": null}, "a": 1.50}', 'happy', (ARRAY['10.0.0.1', '2001:db8::/32'])[n % 2 + 1]::inet,
    '1 year 2 months 3 days 04:05:06.5', 1234.5 * n, '{a,"b c",NULL}', ARRAY[n, NULL],
    '{a0eebc99-9c0b-4ef8-bb6d-6bb9bd380a11}', 12.5, 0.125 * n, '2030-01-31 23:30:00.000001+01', '\x00ff'
FROM generate_series(1, 5, 2) AS n;
INSERT INTO samples (id, ward, month, raw, doc, tags)
SELECT ('a0eebc99-9c0b-4ef8-bb6d-6bb9bd380a1' || n)::uuid, 'FULL' || n, n / 2, 'null', '"text"', '{}'
FROM generate_series(2, 6, 2) AS n
"""


@dataclass(frozen=True)
class Source:
    format: str
    relation: str
    # Each column of the key, with its value in the first row.
    key: dict[str, str]

    def place(self, deployment):
        return deployment.postgres.url(SENDER) if self is POSTGRES else f"exports/{self.format.lower()}"


CSV = Source("CSV", "visits", {"id": "V1"})
PARQUET = Source(
    "Parquet",
    "readings",
    {
        "day": "2030-01-31",
        "clock": "10:00:00.250",
        "seen": "2030-01-31T10:00:00.000001",
        "zoned": "2030-01-31T22:30:00Z",
        "dose": "1.5",
        "tag": r"\x00ff",
        "first": "true",
    },
)
POSTGRES = Source("PostgreSQL", "samples", {"id": "a0eebc99-9c0b-4ef8-bb6d-6bb9bd380a11", "ward": "W1"})
SOURCES = [CSV, PARQUET, POSTGRES]


def write_all(deployment):
    deployment.write(f"{CSV.place(deployment)}/visits.csv", VISITS)
    folder = deployment.folder / PARQUET.place(deployment)
    folder.mkdir()
    with duckdb.connect(config={"autoinstall_known_extensions": False}) as engine:
        engine.sql(READINGS).write_parquet(str(folder / "readings.parquet"))
    deployment.postgres.create_afresh(SENDER)
    deployment.postgres.run(SENDER, f"{SAMPLES_TABLE.format('samples')}; {SAMPLES}")
