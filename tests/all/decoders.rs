//! Seeded properties of the decoders that we wrote: what was encoded comes back, and damage never causes a panic.

use std::fmt::Display;
use std::str::FromStr;
use std::sync::Arc;

use arrow_array::{ArrayRef, Int64Array, LargeStringArray};
use fastrand::Rng;
use por_enclave::Nsm;
use por_protocol::archive::manifest::Manifest;
use por_protocol::attestation::nitro::Document;
use por_protocol::contract::{ByteSize, Terms};
use por_protocol::data::{Database, ParquetFile, Relation, Type, conform, table, texts};
use por_protocol::limits::{Budget, MIB};
use por_protocol::provenance::Provenance;
use por_protocol::provenance::whereabouts::{self, RowIds, Whereabouts};
use por_protocol::{Nonce, Period, Timestamp, archive};

use crate::support::*;

fn seeds() -> impl Iterator<Item = Rng> {
    (0..rounds("POR_DECODER_ROUNDS", 300)).map(|seed| {
        println!("seed {seed}");
        Rng::with_seed(seed)
    })
}

fn text(random: &mut Rng) -> String {
    let alphabet = ['a', '7', ' ', ',', ';', '"', '\n', '\t', '\\', '.', '-', 'é', '字'];
    (0..random.usize(..8)).map(|_| random.choice(alphabet).unwrap()).collect()
}

fn damaged(bytes: &[u8], random: &mut Rng) -> Vec<u8> {
    let mut bytes = bytes.to_vec();
    for _ in 0..random.usize(1..4) {
        let at = random.usize(..=bytes.len());
        let end = bytes.len().min(at + random.usize(..4));
        match random.u8(..8) {
            0 => bytes.truncate(at),
            1 => _ = bytes.splice(at..at, bytes[random.usize(..=at)..at].to_vec()),
            2 => _ = bytes.splice(at..end, [0xFF; 9]),
            3 => _ = bytes.splice(at..end, text(random).into_bytes()),
            _ => bytes[at..end].iter_mut().for_each(|byte| *byte ^= 1 << random.u8(..8)),
        }
    }
    bytes
}

/// Damaged beneath the compression, which would otherwise catch nearly all of it.
fn damaged_within(packed: &[u8], random: &mut Rng) -> Vec<u8> {
    let inner = damaged(&zstd::decode_all(&packed[1..]).unwrap(), random);
    [&packed[..1], &zstd::bulk::compress(&inner, 1).unwrap()].concat()
}

#[test]
fn provenance() {
    for mut random in seeds() {
        let (rows, sets) = (random.u32(1..300), random.u32(1..9));
        let members: Vec<Vec<_>> =
            (0..sets).map(|set| (0..rows + set).filter(|_| random.u8(..) < 60).collect()).collect();
        let sizes: Vec<_> = members.iter().map(|set| set.len() as u32).collect();
        let graph =
            Provenance::new(&[rows / 2, rows - rows / 2], &sizes, members.concat(), vec![0..1, 1..sets]).unwrap();
        let graph = graph.with_links(vec![(random.u32(..rows), random.u32(..rows))]).unwrap();
        let (bytes, sources) =
            (graph.to_bytes().unwrap(), |own: &Provenance, set| format!("{:?}", own.backward([set])));
        let again = Provenance::from_bytes(&bytes).unwrap();
        assert!((0..sets).all(|set| sources(&again, set) == sources(&graph, set)));
        if let Some(other) =
            Provenance::from_bytes(&damaged_within(&bytes, &mut random)).ok().filter(|own| own.row_count() < 1 << 20)
        {
            other.forward(&other.backward(0..other.set_count()).contributors);
        }
    }
}

#[test]
fn row_ids() {
    let listed =
        |all: &Whereabouts| all.0.iter().flat_map(|ids| (0..ids.len()).map(|row| ids.get(row))).collect::<Vec<_>>();
    for mut random in seeds() {
        let mut ids = RowIds::default();
        for _ in 0..random.usize(..20) {
            ids.push(["t", "u"][random.usize(..2)], [text(&mut random).as_str(), &random.i64(..).to_string()]);
        }
        let all = Whereabouts(vec![ids]);
        let bytes = all.to_bytes().unwrap();
        assert_eq!(listed(&Whereabouts::from_bytes(&bytes).unwrap()), listed(&all));
        _ = Whereabouts::from_bytes(&damaged_within(&bytes, &mut random)).map(|other| listed(&other));
    }
}

#[test]
fn archives_manifests_and_parquet() {
    let terms =
        Terms::from_toml(&clinic_contract().replace("witness.results", "witness.t").replace("[\"r_id\"]", "[\"id\"]"))
            .unwrap();
    let read = |members| {
        Manifest::read(members, &terms, &Budget::new(MIB)).map(|(_, data)| rows_of(data.relations()[0].rows()))
    };
    for mut random in seeds() {
        let notes: LargeStringArray = (0..20).map(|_| random.bool().then(|| text(&mut random))).collect();
        let columns = vec![
            ("id".into(), Arc::new(Int64Array::from_iter_values(0..20)) as ArrayRef),
            ("note".into(), Arc::new(notes)),
        ];
        let relation = Relation::new("t", &["id".into()], table(columns, 20).unwrap()).unwrap();
        let expected = rows_of(relation.rows());
        let members = Manifest::write(&Database::new(vec![relation]).unwrap(), &terms, Nonce([0; 32])).unwrap();
        let zip = archive::pack(&members).unwrap();
        assert_eq!(archive::unpack(&zip).and_then(read).unwrap(), expected);
        assert!(archive::unpack(&damaged(&zip, &mut random)).and_then(read).ok().is_none_or(|rows| rows == expected));
        for at in 0..members.len() {
            let mut members = members.clone();
            members[at].1 = damaged(&members[at].1, &mut random).into();
            _ = ParquetFile::open(members[at].1.clone()).and_then(|file| file.read_within(|_| true, &Budget::new(MIB)));
            assert!(read(members).ok().is_none_or(|rows| rows == expected));
        }
    }
}

#[test]
fn csv() {
    let world = World::offline();
    for mut random in seeds() {
        let (cells, delimiter): (Vec<_>, _) =
            ((0..6).map(|_| format!("x{}", text(&mut random))).collect(), random.choice([',', ';', '\t']).unwrap());
        let line = |(id, cell): (usize, &String)| {
            format!("{id}{delimiter}\"{}\"{delimiter}2{id}/01/2030\r\n", cell.replace('"', "\"\""))
        };
        let file =
            format!("id{delimiter}note{delimiter}day\r\n{}", cells.iter().enumerate().map(line).collect::<String>());
        world.write("t.csv", &file);
        let expected: Vec<_> =
            cells.iter().enumerate().map(|(id, cell)| format!("{id}|{cell}|2030-01-2{id}")).collect();
        assert_eq!(described(&world.path("t.csv")).unwrap().1, expected);
        let bytes = damaged(file.as_bytes(), &mut random);
        world.write("t.csv", &bytes);
        _ = (described(&world.path("t.csv")), whereabouts::read_csv(&bytes));
    }
}

/// Whatever is read from damaged text is written in a form that reads back as the same.
fn spelled<T: FromStr + Display + PartialEq>(example: &str, random: &mut Rng) {
    assert!(example.parse::<T>().is_ok(), "{example}");
    if let Ok(value) = String::from_utf8_lossy(&damaged(example.as_bytes(), random)).parse::<T>() {
        assert!(value.to_string().parse::<T>().is_ok_and(|again| again == value), "{value}");
    }
}

#[test]
fn types_periods_sizes_and_contracts() {
    let nested = Type::Struct(vec![(
        "a \"b".into(),
        Type::List(Type::Map(Type::Text.into(), Type::Decimal { precision: 9, scale: 2 }.into()).into()),
    )]);
    for mut random in seeds() {
        spelled::<Type>(&nested.to_string(), &mut random);
        spelled::<Period>("36 months", &mut random);
        spelled::<ByteSize>("512 MiB", &mut random);
        spelled::<Timestamp>("2030-01-31T12:00:00Z", &mut random);
        _ = Terms::from_toml(&String::from_utf8_lossy(&damaged(clinic_contract().as_bytes(), &mut random)));
    }
}

#[test]
fn values_from_text() {
    let read = |text: &str, to: &Type| conform(&(Arc::new(LargeStringArray::from(vec![text])) as ArrayRef), to).ok();
    for mut random in seeds() {
        for (example, to) in [
            ("-1234.50", "decimal(9,2)".parse().unwrap()),
            ("9007199254740993", Type::Int),
            ("2030-01-31", Type::Date),
            ("2030-01-31 12:00:00.25+01:00", "timestamptz".parse().unwrap()),
            ("\\x00ff", Type::Bytes),
            ("[[1, null], []]", Type::List(Type::List(Type::Int.into()).into())),
        ] {
            assert!(read(example, &to).is_some(), "{example}");
            if let Some(value) = read(&String::from_utf8_lossy(&damaged(example.as_bytes(), &mut random)), &to) {
                assert!(texts(&value).unwrap().iter().flatten().all(|text| read(text, &to).as_ref() == Some(&value)));
            }
        }
    }
}

#[test]
fn plain_cells_are_read_as_those_with_a_space_before_them_are() {
    let read = |text: &str, to: &Type| conform(&(Arc::new(LargeStringArray::from(vec![text])) as ArrayRef), to).ok();
    let types = ["int", "date", "decimal(4,2)", "decimal(2,2)", "decimal(18,0)", "decimal(38,18)"]
        .map(|own| own.parse().unwrap());
    let examples = ["-12.50", "0.5", "999999999999999999", "-9223372036854775808", "2028-02-29", "0001-12-31", "99."];
    for (mut random, example) in seeds().flat_map(|random| examples.map(|own| (random.clone(), own))) {
        let mut text = example.to_owned();
        for _ in 0..random.usize(..3) {
            let at = random.usize(..text.len());
            text.replace_range(at..at + random.usize(..2), random.choice(["0", "1", "3", "9", "-", ".", "+"]).unwrap());
        }
        types.iter().for_each(|to| assert_eq!(read(&text, to), read(&format!(" {text}"), to), "{text} as {to}"));
    }
}

#[test]
fn attestation_documents_and_kms_envelopes() {
    let authority = por_simulated::Authority::generate();
    let document = authority.module(aws::IMAGE, aws::SIGNER).attest(Some(b"nonce"), None, None).unwrap();
    let envelope = shared("data/kms-recipient/aws_sdk_c_input_ber.ber").map(|file| std::fs::read(file).unwrap());
    for mut random in seeds() {
        let bytes = damaged(&document, &mut random);
        assert_eq!(Document::verify(&bytes, authority.root()).is_ok(), bytes == document);
        _ = envelope.as_ref().map(|ber| por_enclave::cms::Envelope::parse(&damaged(ber, &mut random)));
    }
}

#[test]
fn integers_of_every_length() {
    let near_powers = (0..63).flat_map(|bits| [-1, 0, 1].map(|step| (1_i64 << bits) + step));
    let values: Vec<_> =
        near_powers.flat_map(|own| [own, -own]).chain(seeds().map(|mut own| own.i64(..) >> own.u8(..64))).collect();
    let column: ArrayRef = Arc::new(Int64Array::from(values.clone()));
    let encode = por_protocol::audit::canonical::encoder(&column).unwrap();
    for (row, value) in values.into_iter().enumerate() {
        let (mut encoded, mut expected, mut rest) = (Vec::new(), vec![1], (value << 1 ^ value >> 63) as u64);
        while rest >= 0x80 {
            expected.push(rest as u8 | 0x80);
            rest >>= 7;
        }
        expected.push(rest as u8);
        encode(row, &mut encoded);
        assert_eq!(encoded, expected, "{value}");
    }
}
