//! What was released, but is not generated: rustdoc omits an `impl dyn Trait`, and some types have no public path.
#![expect(dead_code, reason = "it is only compiled")]

use por_broker::store::Store;
use por_client::SelfCheck;
use por_guest_exec::Scan;
use por_protocol::Result;
use por_protocol::whereabouts::RowId;

fn store(store: &(dyn Store + 'static), make: impl FnOnce() -> Result<Vec<u8>>) -> (Result<bool>, Result<Vec<u8>>) {
    (store.claim("", &[]), store.get_or_put("", make))
}

fn partners(scan: Scan) -> Vec<(String, u32, String)> {
    scan.partners.into_iter().map(|partner| (partner.column, partner.scan, partner.their_column)).collect()
}

fn differences(check: SelfCheck) -> Vec<(RowId, Vec<String>)> {
    check.differing.into_iter().flatten().map(|difference| (difference.row, difference.columns)).collect()
}
