//! The canonical encoding, lossless casts, and the binary formats.

use std::sync::Arc;

use arrow_array::{ArrayRef, Decimal128Array, Float64Array, LargeStringArray, TimestampNanosecondArray};
use por_protocol::audit::{canonical, challenge};
use por_protocol::data::{Database, Relation, RelationSchema, Type, conform, table, texts};
use por_protocol::provenance::Provenance;
use por_protocol::provenance::whereabouts::{RowIds, Whereabouts};
use por_protocol::{HexBytes, Nonce, Period, Timestamp};
use serde_json::{Value, json};

use crate::support::*;

fn text(value: &str) -> ArrayRef {
    Arc::new(LargeStringArray::from(vec![value]))
}

#[test]
fn the_published_vectors_hold() {
    let load = |name| serde_json::from_str(&read(repository(&format!("tests/vectors/{name}.json")))).unwrap();
    let vectors = ["canonical-1", "canonical-1-intervals"].map::<_, Vec<Value>>(load).concat();
    assert!(vectors.len() >= 3);
    for vector in vectors {
        let relation = |given: &Value| {
            let rows = given["rows"].as_array().unwrap();
            let schema: RelationSchema = serde_json::from_value(
                json!({ "name": given["name"], "key": given["key"], "columns": given["columns"], "rows": rows.len() }),
            )
            .unwrap();
            let cells =
                |at: usize| Arc::new(rows.iter().map(|row| row[at].as_str()).collect::<LargeStringArray>()) as ArrayRef;
            let columns =
                schema.columns.iter().enumerate().map(|(at, column)| (column.name.clone(), cells(at))).collect();
            Relation::new(&schema.name, &schema.key, schema.conform(&table(columns, rows.len()).unwrap()).unwrap())
                .unwrap()
        };
        let data = Database::new(vector["relations"].as_array().unwrap().iter().map(relation).collect()).unwrap();
        assert_eq!(HexBytes(canonical::to_bytes(&data).unwrap()).to_string(), vector["hex"], "{}", vector["name"]);
        let (exchange, nonce) =
            (vector["exchange"].as_str().unwrap().parse().unwrap(), vector["nonce"].as_str().unwrap().parse().unwrap());
        assert_eq!(challenge::answer(&exchange, &nonce, &data).unwrap().to_string(), vector["answer"]);
    }
}

#[test]
fn many_challenges_at_once_are_the_same_as_each_alone() {
    let exchange = por_protocol::ExchangeId([3; 32]);
    for (rows, count) in [(0, 1), (1, 2), (7, 5), (60_000, 11)] {
        let keys: ArrayRef = Arc::new(LargeStringArray::from_iter_values((0..rows).map(|row| format!("{row:050}"))));
        let data = Database::new(vec![
            Relation::new("t", &["k".to_owned()], table(vec![("k".to_owned(), keys)], rows).unwrap()).unwrap(),
        ])
        .unwrap();
        let nonces: Vec<_> = (0..count).map(|number| Nonce([number; 32])).collect();
        let alone: Vec<_> = nonces.iter().map(|nonce| challenge::answer(&exchange, nonce, &data).unwrap()).collect();
        assert_eq!(challenge::answers(&exchange, &nonces, &data).unwrap(), alone);
    }
}

#[test]
fn a_cast_that_loses_anything_is_an_error() {
    let thousandths =
        |value| Arc::new(Decimal128Array::from(vec![value]).with_precision_and_scale(10, 3).unwrap()) as ArrayRef;
    let float = |value| Arc::new(Float64Array::from(vec![value])) as ArrayRef;
    let nanoseconds = |value| Arc::new(TimestampNanosecondArray::from(vec![value]).with_timezone("+05:30")) as ArrayRef;
    for (value, to, expected) in [
        (thousandths(12_340), "decimal(6,2)", Some("12.34")),
        (thousandths(12_345), "decimal(6,2)", None),
        (thousandths(12_000), "int", Some("12")),
        (thousandths(12_001), "int", None),
        (float(0.1), "decimal(6,2)", Some("0.10")),
        (float(0.5), "float32", Some("0.5")),
        (float(0.1), "float32", None),
        (float(1e19), "int", None),
        (float(1.0), "date", None),
        (nanoseconds(1000), "timestamptz(us)", Some("1970-01-01T00:00:00.000001Z")),
        (nanoseconds(1001), "timestamptz(us)", None),
        (nanoseconds(0), "date", Some("1970-01-01")),
        (text("12.3400"), "decimal(6,2)", Some("12.34")),
        (text("12.345"), "decimal(6,2)", None),
        (text("12345.6"), "decimal(6,2)", None),
        (text(" 100.0 "), "int", Some("100")),
        (text("1.5"), "int", None),
        (text(" 5e-1"), "float", Some("0.5")),
        (text("-Infinity"), "float", Some("-inf")),
        (text("1e999"), "float", None),
        (text("1e39"), "float32", None),
        (text("[0.12345678901234567891]"), "list<decimal(38,20)>", None),
        (text("9223372036854775808"), "int", None),
        (text("2030-01-31 00:00:00"), "date", Some("2030-01-31")),
        (text("2030-01-31 00:00:01"), "date", None),
        (text("2030-01-31 12:00:00.0001"), "timestamp(ms)", None),
        (text("2030-01-31 12:00:00-05"), "timestamptz", Some("2030-01-31T17:00:00Z")),
        (text(r#"[{"a": "1.50"}, null]"#), r#"list<struct<"a":decimal(3,1)>>"#, Some(r#"[{"a":"1.5"},null]"#)),
        (text(r#"[{"a": "1.55"}]"#), r#"list<struct<"a":decimal(3,1)>>"#, None),
    ] {
        let converted =
            conform(&value, &to.parse().unwrap()).ok().map(|converted| texts(&converted).unwrap().value(0).to_owned());
        assert_eq!(converted.as_deref(), expected, "{value:?} as {to}");
    }
}

#[test]
fn types_and_periods_read_back_as_they_are_written() {
    for spelling in ["int", "decimal(76,0)", "timestamptz(ns)", r#"map<text,list<struct<"a,>":bool,"b":time(us)>>>"#] {
        assert_eq!(spelling.parse::<Type>().unwrap().to_string(), spelling);
    }
    for spelling in
        ["", "int8", "decimal(5,6)", "list<int", "struct<>", &format!("{}int{}", "list<".repeat(40), ">".repeat(40))]
    {
        assert_holds(spelling.parse::<Type>().unwrap_err(), "is not a type");
    }
    let leap_day: Timestamp = "2024-02-29T10:00:00Z".parse().unwrap();
    assert_eq!(leap_day.plus("6 years".parse().unwrap()).to_string(), "2030-02-28T10:00:00Z");
    for text in ["0 days", "-1 days", "6", "1.5 years", "6 eons", "4000000000 years"] {
        assert_eq!(text.parse::<Period>().unwrap_err().message, format!("`{text}` is not a period"));
    }
}

/// What decodes must be usable, and what does not must be an error.
fn damage(packed: &[u8], random: &mut fastrand::Rng) -> Vec<u8> {
    let mut plain = zstd::decode_all(&packed[1..]).unwrap();
    let at = random.usize(..plain.len());
    if random.bool() {
        plain[at] = random.u8(..)
    } else {
        plain.truncate(at)
    }
    [&packed[..1], &zstd::encode_all(&plain[..], 1).unwrap()].concat()
}

#[test]
fn provenance_and_row_ids_survive_storage_and_damage_never_panics() {
    for seed in 0..300 {
        let mut random = fastrand::Rng::with_seed(seed);
        let relations: Vec<_> = (0..random.usize(1..4)).map(|_| random.u32(..300)).collect();
        let (rows, count) = (relations.iter().sum::<u32>(), random.u32(1..20));
        let sets: Vec<Vec<_>> = (0..count)
            .map(|set| (0..rows + set).filter(|&node| random.u32(..if node < rows { 40 } else { 4 }) == 0).collect())
            .collect();
        let sizes: Vec<_> = sets.iter().map(|set| set.len() as u32).collect();
        let links = (0..rows.min(5)).map(|_| (random.u32(..rows), random.u32(..rows))).collect();
        let graph = Provenance::new(&relations, &sizes, sets.concat(), vec![0..1, 1..count])
            .unwrap()
            .with_links(links)
            .unwrap();
        assert_eq!(Provenance::from_bytes(&graph.to_bytes().unwrap()).unwrap(), graph);
        let sources = graph.backward([count - 1]);
        let last_row = if count == 1 { (0, 0) } else { (1, count - 2) };
        for node in (0..rows).step_by(7) {
            assert_eq!(
                graph.forward(&[node]).contains(&last_row),
                sources.contributors.contains(&node) || sources.linked.contains(&node)
            );
        }

        let mut ids = RowIds::default();
        let keys: Vec<Vec<String>> =
            (0..20).map(|_| (0..random.usize(1..3)).map(|_| "é0".repeat(random.usize(..100))).collect()).collect();
        keys.iter().for_each(|key| ids.push(["a", "b"][key.len() % 2], key.iter().map(String::as_str)));
        let stored = Whereabouts(vec![ids]).to_bytes().unwrap();
        assert_eq!(
            (0..20).map(|row| Whereabouts::from_bytes(&stored).unwrap().0[0].get(row).key).collect::<Vec<_>>(),
            keys
        );

        _ = Provenance::from_bytes(&damage(&graph.to_bytes().unwrap(), &mut random))
            .map(|graph| graph.backward(0..graph.set_count()));
        _ = Whereabouts::from_bytes(&damage(&stored, &mut random))
            .map(|all| all.0.iter().map(|ids| ids.get(0)).collect::<Vec<_>>());
    }
}
