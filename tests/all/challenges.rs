//! Many challenges in one pass, on every path that this CPU has.

use std::sync::Arc;

use arrow_array::{ArrayRef, Int64Array};
use por_protocol::audit::canonical;
use por_protocol::audit::challenge::{Batch, Lanes};
use por_protocol::data::{Database, Relation, table};
use por_protocol::{Digest, ExchangeId, Nonce};

#[test]
fn every_path_agrees_with_sha2() {
    let mut random = fastrand::Rng::with_seed(7);
    let mut bytes = |length| std::iter::repeat_with(|| random.u8(..)).take(length).collect::<Vec<_>>();
    let exchange = ExchangeId(bytes(32).try_into().unwrap());
    let around_a_block = (0..=130).map(|length| (length, 1 + length % 35));
    for (length, count) in around_a_block.chain([(300_000, 100), (70_001, 17), (64, 0)]) {
        let data = bytes(length);
        let nonces: Vec<_> = (0..count).map(|_| Nonce(bytes(32).try_into().unwrap())).collect();
        let expected: Vec<_> =
            nonces.iter().map(|nonce| Digest::of([&exchange.0[..], &nonce.0, &data].concat())).collect();
        for lanes in Lanes::available() {
            for (threads, piece) in [(1, 37), (3, 200_003)] {
                let mut batch = Batch::new(&exchange, &nonces, lanes, threads);
                data.chunks(piece).for_each(|piece| batch.update(piece));
                assert_eq!(batch.finish(), expected, "{lanes:?}: {length} bytes in pieces of {piece}");
            }
        }
    }
}

#[test]
fn a_table_that_is_encoded_in_many_chunks_comes_out_row_by_row() {
    let ids: ArrayRef = Arc::new(Int64Array::from_iter_values(0..5_000_000));
    let relation =
        Relation::new("t", &["id".to_owned()], table(vec![("id".to_owned(), Arc::clone(&ids))], ids.len()).unwrap());
    let whole = canonical::to_bytes(&Database::new(vec![relation.unwrap()]).unwrap()).unwrap();
    let (encode, mut rows) = (canonical::encoder(&ids).unwrap(), Vec::new());
    (0..ids.len()).for_each(|row| encode(row, &mut rows));
    assert!(whole.strip_suffix(&*rows).unwrap() == b"por-canonical-1\n\x01\x01t\x01\x02id\x03int\xC0\x96\xB1\x02");
}
