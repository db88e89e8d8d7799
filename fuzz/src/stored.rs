//! The readers of what a broker stores.

use std::collections::BTreeMap;
use std::sync::{Arc, Mutex};

use por_broker::ledger::{Ledgers, verify};
use por_broker::store::Store;
use por_protocol::crypto::cipher::SecretKey;
use por_protocol::provenance::Provenance;
use por_protocol::provenance::whereabouts::{RowIds, Whereabouts};
use por_protocol::{Digest, LedgerId, Result};

use crate::Target;

/// The input is entries' headers, one on each line.
pub const LEDGER_ENTRIES: Target = Target { name: "ledger_entries", read: entries, seeds: || vec![headers()] };

pub const PROVENANCE: Target = Target { name: "provenance", read: provenance, seeds: graphs_and_ids };

/// A graph of a few bytes can claim any number of rows. The broker admits a reader by that number.
const MOST_ROWS: u32 = 1 << 16;

#[derive(Default)]
struct InMemory(Mutex<BTreeMap<String, Vec<u8>>>);

impl Store for InMemory {
    fn put_if_absent(&self, name: &str, bytes: &[u8]) -> Result<bool> {
        let mut all = self.0.lock().unwrap();
        Ok(!all.contains_key(name) && all.insert(name.to_owned(), bytes.to_vec()).is_none())
    }

    fn get(&self, name: &str) -> Result<Option<Vec<u8>>> {
        Ok(self.0.lock().unwrap().get(name).cloned())
    }

    fn list(&self, folder: &str) -> Result<Vec<String>> {
        Ok(self.0.lock().unwrap().keys().filter(|name| name.starts_with(folder)).cloned().collect())
    }

    fn delete(&self, name: &str) -> Result<()> {
        self.0.lock().unwrap().remove(name);
        Ok(())
    }
}

fn entries(bytes: &[u8]) -> bool {
    let (store, name) = (Arc::new(InMemory::default()), |at: usize| format!("ledgers/{}/{at:012}", LedgerId::REGISTRY));
    for (at, header) in bytes.split(|byte| *byte == b'\n').enumerate().take(8) {
        store.put_if_absent(&name(at), &[header, format!("\n{}\n", Digest::of("")).as_bytes()].concat()).unwrap();
    }
    let checked = verify(&*store, None, &[]).unwrap();
    let ledger = Ledgers::new(Arc::clone(&store) as _, SecretKey::new([7; 32])).open(LedgerId::REGISTRY);
    assert!(ledger.snapshot().is_err(), "an entry was opened that its key had not sealed");
    store.0.lock().unwrap().insert(name(0), bytes.to_vec());
    verify(&*store, None, &[]).unwrap();
    checked.faults.is_empty()
}

fn headers() -> Vec<u8> {
    let (mut lines, mut leaves) = (Vec::new(), Vec::<Digest>::new());
    for index in 0..2 {
        let header = serde_json::json!({
            "version": 1, "ledger": LedgerId::REGISTRY, "index": index, "previous": leaves.last(), "frontier": leaves,
            "registry": leaves.first().map(|hash| (0, hash)), "objects": [], "receipt": Digest::of("receipt"),
            "adds_key": null, "destroys_key": Digest::of("key"),
        });
        leaves.push(por_protocol::crypto::proofs::leaf_hash(format!("{header}\n{}", Digest::of("")).as_bytes()));
        lines.push(header.to_string());
    }
    lines.join("\n").into()
}

fn provenance(bytes: &[u8]) -> bool {
    let packed = [&[1], zstd::bulk::compress(bytes, 1).unwrap().as_slice()].concat();
    let listed =
        |all: &Whereabouts| Vec::from_iter(all.0.iter().flat_map(|ids| (0..ids.len()).map(|row| ids.get(row))));
    let ids = Whereabouts::from_bytes(&packed).inspect(|all| {
        assert_eq!(listed(&Whereabouts::from_bytes(&all.to_bytes().unwrap()).unwrap()), listed(all));
    });
    let graph = Provenance::from_bytes(&packed).ok().filter(|own| own.row_count() < MOST_ROWS).inspect(|graph| {
        let sources = |own: &Provenance| own.backward(0..own.set_count());
        let again = Provenance::from_bytes(&graph.to_bytes().unwrap()).unwrap();
        assert_eq!(format!("{:?}", sources(&again)), format!("{:?}", sources(graph)));
        graph.forward(&sources(graph).contributors);
        graph.restricted_to(&graph.shared()).map(drop).unwrap_or_default();
    });
    ids.is_ok() || graph.is_some()
}

fn graphs_and_ids() -> Vec<Vec<u8>> {
    let graph = Provenance::new(&[2, 3], &[2, 3, 1], vec![0, 3, 1, 4, 5, 6], vec![0..1, 1..3]).unwrap();
    let mut ids = RowIds::default();
    [("t", ["a", "1"]), ("t", ["é", "-20"]), ("u", ["", "3"])]
        .into_iter()
        .for_each(|(table, key)| ids.push(table, key));
    let both = [graph.with_links(vec![(2, 0)]).unwrap().to_bytes(), Whereabouts(vec![ids]).to_bytes()];
    both.map(|packed| zstd::decode_all(&packed.unwrap()[1..]).unwrap()).into()
}
