//! Each built-in check on TPC-H, at two scales, which shows whether its time is linear in the witness.

use std::collections::BTreeMap;
use std::process::Command;
use std::time::Duration;

use por_client::data::Data;
use por_client::witness::Job;
use por_protocol::contract::Terms;

use crate::rig::{PARTIES, beside, workbench};
use crate::{Result, header, median, row};

const TERMS: &str = r"
queries.lines = 'SELECT l_quantity FROM lineitem'
queries.shares = 'SELECT l_quantity / sum(l_quantity) OVER (PARTITION BY l_shipmode) AS share FROM lineitem'
witness.lineitem = { key = ['l_orderkey', 'l_linenumber'], references = { l_orderkey = 'orders' } }
witness.orders = { key = ['o_orderkey'], references = { o_custkey = 'customer' } }
witness.customer = { key = ['c_custkey'] }
check = [
    { kind = 'format', relation = 'lineitem', column = 'l_shipmode', pattern = '[A-Z ]+' },
    { kind = 'tuple-linkage', result = 'lines', identifier = 'customer.c_name' },
    { kind = 'set-linkage', result = 'shares', identifier = 'customer.c_name' },
    { kind = 'contributors', relation = 'orders', where = 'o_totalprice > 0' },
    { kind = 'group-size', result = 'shares', relation = 'customer', at-least = 100 },
]";

pub fn run() -> Result<()> {
    let terms = Terms::from_toml(&format!("{PARTIES}{TERMS}"))?;
    let (small, large) = (measure(&terms, "0.01")?, measure(&terms, "0.1")?);
    header("Check", "Scale 0.01", "Scale 0.1");
    terms.check.iter().zip(small).zip(large).for_each(|((check, small), large)| row(check.kind(), small, large));
    Ok(())
}

fn measure(terms: &Terms, scale: &str) -> Result<Vec<Duration>> {
    let folder = tempfile::tempdir()?;
    if !Command::new(beside("tpch-data")?).arg(scale).arg(folder.path()).status()?.success() {
        return Err("the data was not generated".into());
    }
    let (parameters, no_plugins) = (BTreeMap::new(), |_| Ok(Vec::new()));
    workbench()?.derive(
        Job::new(terms, &parameters, &no_plugins)?,
        &mut Data::open(&folder.path().to_string_lossy())?,
        |plan, witness| {
            let passing = |(check, number)| {
                median(3, || {
                    if plan.run_check(check, number, &witness.evidence)?.passed {
                        Ok(())
                    } else {
                        Err("a check failed".into())
                    }
                })
            };
            Ok(terms.check.iter().zip(1..).map(passing).collect())
        },
    )?
}
