//! The readers of users' tables.

use std::sync::{Arc, LazyLock};

use arrow_array::{ArrayRef, Int64Array, LargeStringArray};
use por_client::data::{Data, Wanted};
use por_protocol::archive::manifest::Manifest;
use por_protocol::archive::{self, Members};
use por_protocol::contract::Terms;
use por_protocol::data::{Database, ParquetFile, Relation, Type, conform, table, texts};
use por_protocol::limits::{Budget, MIB};
use por_protocol::provenance::whereabouts;
use por_protocol::{Kind, Nonce};
use tempfile::TempDir;

use crate::Target;

pub const CSV: Target = Target {
    name: "csv",
    read: csv,
    seeds: || {
        let texts = [
            "id,note,day,amount\r\n1,\"a \"\"b\"\"\n\",21/01/2030,\"1,000.50\"\r\n2,,03/02/2030,-3\r\n",
            "\u{FEFF}Title\n\nid;at;cost;ok\n007;2030-01-31T12:00:00.25+01:00;1.000,5 €;t\n8;infinity;2,5 €;f\n",
            "sep=|\nid| born| size\n1| 3 Feb 1980| 1e-3\n9223372036854775807| Feb 4, 1981| NaN\n",
        ];
        let wide = "\u{FEFF}id\tname\n1\tÅsa\n".encode_utf16().flat_map(u16::to_le_bytes).collect();
        texts.map(Vec::from).into_iter().chain([wide]).collect()
    },
};

pub const ARCHIVE: Target = Target { name: "archive", read: zip, seeds: || vec![archive::pack(&MEMBERS).unwrap()] };

pub const MANIFEST: Target = Target { name: "manifest", read: manifest, seeds: || vec![MEMBERS[0].1.to_vec()] };

pub const PARQUET: Target = Target { name: "parquet", read: parquet, seeds: || vec![MEMBERS[1].1.to_vec()] };

static TERMS: LazyLock<Terms> = LazyLock::new(|| {
    let text =
        "name = 'n'\nsender = 'a'\ndestination = 'b'\nretain = '1 year'\nqueries.q = 'TABLE t'\nwitness.t.key = ['id']";
    Terms::from_toml(text).unwrap()
});

static MEMBERS: LazyLock<Members> = LazyLock::new(|| {
    let typed = |cell: &str, to: &str| {
        let cells: LargeStringArray = (0..6).map(|row| (row != 2).then_some(cell)).collect();
        conform(&(Arc::new(cells) as ArrayRef), &to.parse().unwrap()).ok().unwrap()
    };
    let lists = Type::List(Type::Int.into()).to_string();
    let columns = vec![
        ("id".into(), Arc::new(Int64Array::from_iter_values(0..6)) as ArrayRef),
        ("note".into(), typed("12", "text")),
        ("cost".into(), typed("-12.50", "decimal(9,2)")),
        ("at".into(), typed("2030-01-31 12:00:00+01:00", "timestamptz")),
        ("doses".into(), typed("[1, null]", &lists)),
    ];
    let relation = Relation::new("t", &["id".into()], table(columns, 6).unwrap()).unwrap();
    Manifest::write(&Database::new(vec![relation]).unwrap(), &TERMS, Nonce([0; 32])).unwrap()
});

fn csv(bytes: &[u8]) -> bool {
    let folder = TempDir::new().unwrap();
    std::fs::write(folder.path().join("t.csv"), bytes).unwrap();
    _ = whereabouts::read_csv(bytes);
    let read = || {
        let mut data = Data::open(&folder.path().to_string_lossy())?;
        let outline = data.outline("t")?.unwrap().schema();
        let wanted: Vec<_> = outline.fields().iter().map(|own| Wanted::inferred(own.name().clone())).collect();
        let rows = data.read("t", &wanted)?;
        assert_eq!(rows.schema().fields(), outline.fields(), "it was read as other types than it was described with");
        rows.columns().iter().try_for_each(|own| texts(own).map(drop))
    };
    read().inspect_err(|error| assert_ne!(error.kind, Kind::Internal, "{error}")).is_ok()
}

fn zip(bytes: &[u8]) -> bool {
    let Ok(members) = archive::unpack_within(bytes, &Budget::new(MIB)) else { return false };
    assert!(members.iter().map(|(_, content)| content.len() as u64).sum::<u64>() <= MIB);
    assert!(members.iter().all(|(name, _)| !name.starts_with('/') && !name.split('/').any(|own| own == "..")));
    true
}

fn manifest(bytes: &[u8]) -> bool {
    let mut members = MEMBERS.clone();
    members[0].1 = bytes.to_vec().into();
    let Ok((manifest, data)) = Manifest::read(members, &TERMS, &Budget::new(MIB)) else { return false };
    assert!(manifest.relations.iter().map(|own| own.schema.rows).eq([6]));
    assert_eq!(data.relations()[0].schema(), manifest.relations[0].schema);
    true
}

fn parquet(bytes: &[u8]) -> bool {
    ParquetFile::open(bytes.to_vec().into()).and_then(|file| file.read_within(|_| true, &Budget::new(MIB))).is_ok()
}
