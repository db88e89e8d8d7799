#!/usr/bin/env python3
"""Puts the 99 TPC-DS queries through the provenance checks, with DuckDB as the judge.

    tpcds.py [SCALE [NUMBER...]]    all queries at scale 0.01 unless given

$POR names the binary (default: `por` on PATH). The checks come from ../shared/provenance/check.py,
beside the checkout. A query passes, is clearly refused (exit 1 with a message), or is wrong.
The run fails if any is wrong, or if any of a full run is refused.
"""

import importlib
import re
import sys
import tempfile
from collections import Counter
from pathlib import Path
from types import ModuleType

CHECKS = Path(__file__).resolve().parents[2] / "shared" / "provenance"
MUST_PASS = 99

KEYS = {
    "call_center": ["cc_call_center_sk"],
    "catalog_page": ["cp_catalog_page_sk"],
    "catalog_returns": ["cr_item_sk", "cr_order_number"],
    "catalog_sales": ["cs_item_sk", "cs_order_number"],
    "customer": ["c_customer_sk"],
    "customer_address": ["ca_address_sk"],
    "customer_demographics": ["cd_demo_sk"],
    "date_dim": ["d_date_sk"],
    "household_demographics": ["hd_demo_sk"],
    "income_band": ["ib_income_band_sk"],
    "inventory": ["inv_date_sk", "inv_item_sk", "inv_warehouse_sk"],
    "item": ["i_item_sk"],
    "promotion": ["p_promo_sk"],
    "reason": ["r_reason_sk"],
    "ship_mode": ["sm_ship_mode_sk"],
    "store": ["s_store_sk"],
    "store_returns": ["sr_item_sk", "sr_ticket_number"],
    "store_sales": ["ss_item_sk", "ss_ticket_number"],
    "time_dim": ["t_time_sk"],
    "warehouse": ["w_warehouse_sk"],
    "web_page": ["wp_web_page_sk"],
    "web_returns": ["wr_item_sk", "wr_order_number"],
    "web_sales": ["ws_item_sk", "ws_order_number"],
    "web_site": ["web_site_sk"],
}


def judge(checks: ModuleType, source: object, sql: str) -> tuple[str, str]:
    """The outcome of one query, and the message that goes with it."""
    import duckdb  # Not at the top, so that a skipped run needs no packages.

    try:
        checks.check(source, checks.Case("", sql))
    except (checks.Fault, duckdb.Error, OSError) as fault:
        message = " ".join(str(fault).split())
        if re.match(r"exit 1: \S", message) and refuses(checks, source, sql):
            return "refused", message
        return "wrong", message
    return "passed", ""


def refuses(checks: ModuleType, source: object, sql: str) -> bool:
    """Whether `por` refuses the source itself: to fail only on a replay is to be wrong."""
    with tempfile.TemporaryDirectory() as scratch:
        try:
            checks.run_por(source.plain, KEYS, sql, Path(scratch) / "out", edges=True)
        except checks.Fault as fault:
            return str(fault).startswith("exit 1:")
    return False


def main(scale: str = "0.01", *numbers: str) -> int:
    if not re.fullmatch(r"\d*\.?\d+", scale) or not all(re.fullmatch(r"[1-9]\d?", n) for n in numbers):
        sys.exit(__doc__)
    if not (CHECKS / "check.py").is_file():
        print(f"SKIPPED TPC-DS: there is no {CHECKS / 'check.py'}")
        return 0
    sys.dont_write_bytecode = True
    sys.path.insert(0, str(CHECKS))
    checks = importlib.import_module("check")

    db = checks.connect("tpcds")
    db.execute(f"CALL dsdgen(sf = {float(scale)})")
    outcomes: Counter[str] = Counter()
    with tempfile.TemporaryDirectory() as scratch:
        source = checks.Source(db, KEYS, Path(scratch))
        for number, sql in db.execute("FROM tpcds_queries()").fetchall():
            if numbers and str(number) not in numbers:
                continue
            outcome, message = judge(checks, source, sql)
            outcomes[outcome] += 1
            print(f"Q{number} {outcome} {message}".rstrip(), flush=True)

    print(", ".join(f"{outcomes[name]} {name}" for name in ("passed", "refused", "wrong")))
    too_few = not numbers and outcomes["passed"] < MUST_PASS
    if too_few:
        print(f"at least {MUST_PASS} must pass")
    return 1 if outcomes["wrong"] or too_few else 0


if __name__ == "__main__":
    sys.exit(main(*sys.argv[1:]))
