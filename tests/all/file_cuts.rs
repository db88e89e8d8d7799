//! The cut of files, against the same engine on all the rows.

use std::collections::{BTreeMap, BTreeSet};
use std::path::Path;
use std::sync::Arc;

use arrow_array::{ArrayRef, LargeStringArray, RecordBatch, UInt32Array};
use arrow_select::take::take_record_batch;
use fastrand::Rng;
use parquet::arrow::ArrowWriter;
use parquet::file::properties::WriterProperties;
use por_client::data::Data;
use por_client::witness::Job;
use por_guest_exec::{BUILT_IN_CHECKS, QUERY_ENGINE};
use por_pipeline::{Pipeline, Witness};
use por_protocol::contract::Terms;
use por_protocol::data::{Database, ParquetFile, Relation, conform, table};
use por_protocol::{Error, Result};

use crate::random_queries::Generator;
use crate::support::*;

const COLUMNS: [(&str, &str); 7] = [
    ("id", "int"),
    ("a", "int"),
    ("b", "int"),
    ("cost", "decimal(18,2)"),
    ("day", "date"),
    ("code", "text"),
    ("ok", "bool"),
];
const CODES: [&str; 6] = ["a", "ab", "aba", "b a", "é", "A"];
const REFERENCES: [&str; 5] = [
    "",
    "witness.r.references.a = 's'",
    "witness.s.references.b = 'r'",
    "witness.r.references = { a = 's', b = 'r' }",
    "witness.r.references.a = 't'\nwitness.t.references.b = 's'",
];

fn typed(cells: impl Iterator<Item = Option<String>>, to: &str) -> ArrayRef {
    conform(&(Arc::new(LargeStringArray::from_iter(cells)) as ArrayRef), &to.parse().unwrap()).unwrap()
}

fn rows(random: &mut Rng, count: usize, spread: usize) -> RecordBatch {
    let column = |(name, to): (&str, &str)| {
        let cell = |row: usize| match name {
            "id" => Some(row.to_string()),
            _ if row > 0 && random.u8(..8) == 0 => None,
            "cost" => Some(format!("{}.{}5", random.i32(-2..3), random.u8(..3))),
            "day" => Some(format!("2030-01-0{}", 1 + 8 * row / count)),
            "code" => Some(random.choice(CODES).unwrap().to_owned()),
            "ok" => Some(random.bool().to_string()),
            _ => Some(random.usize(..spread).to_string()),
        };
        (name.to_owned(), typed((0..count).map(cell), to))
    };
    table(COLUMNS.map(column).into(), count).unwrap()
}

fn in_groups(rows: &RecordBatch, group: usize) -> Vec<u8> {
    let properties =
        WriterProperties::builder().set_max_row_group_row_count(Some(group)).set_data_page_row_count_limit(1000);
    let mut writer = ArrowWriter::try_new(Vec::new(), rows.schema(), Some(properties.build())).unwrap();
    writer.write(rows).unwrap();
    writer.into_inner().unwrap()
}

/// As one Parquet file, as parts, or as CSV, and perhaps shuffled.
fn store(random: &mut Rng, folder: &Path, name: &str, rows: &RecordBatch, group: usize) {
    let (mut order, half) = (Vec::from_iter(0..rows.num_rows() as u32), rows.num_rows() / 2);
    if random.bool() {
        random.shuffle(&mut order);
    }
    let rows = take_record_batch(rows, &UInt32Array::from(order)).unwrap();
    match random.u8(..4) {
        0 => {
            let lines = [COLUMNS.map(|own| own.0).join("|")].into_iter().chain(rows_of(&rows));
            write(
                folder.join(format!("{name}.csv")),
                String::from_iter(lines.map(|own| own.replace("NULL", "") + "\n")),
            );
        }
        1 => {
            write(folder.join(name).join("1.parquet"), in_groups(&rows.slice(half, rows.num_rows() - half), group));
            write(folder.join(name).join("2.parquet"), in_groups(&rows.slice(0, half), group));
        }
        _ => write(folder.join(format!("{name}.parquet")), in_groups(&rows, group)),
    }
}

fn condition(random: &mut Rng, aliases: &[&str], depth: usize) -> String {
    let (x, sign) = (random.choice(aliases).unwrap(), random.choice(["=", "<>", "<", "<=", ">", ">="]).unwrap());
    let (number, code) =
        (random.choice(["0", "1", "2", "-1.15", "1.149", "1.5", "0.05"]).unwrap(), random.choice(CODES).unwrap());
    match random.u8(..if depth == 0 { 11 } else { 17 }) {
        0 => format!("{x}.a {sign} {number}"),
        1 => format!("{number} {sign} {x}.cost"),
        2 => format!("{x}.day {sign} DATE '2030-01-0{}'", random.u8(1..9)),
        3 => format!("{x}.code {sign} '{code}'"),
        4 => format!("{x}.code LIKE '{}'", random.choice(["a%a", "%a", "_", "%b%a%", "ab", "a%", "%"]).unwrap()),
        5 => format!("{x}.{} IS {}NULL", random.choice(COLUMNS).unwrap().0, random.choice(["", "NOT "]).unwrap()),
        6 => format!(
            "{}{x}.ok{}",
            random.choice(["", "NOT "]).unwrap(),
            random.choice(["", " = true", " <> false", " < true"]).unwrap()
        ),
        7 => format!("{x}.a {sign} {x}.{}", random.choice(["b", "cost"]).unwrap()),
        8 => format!("{x}.b IN (0, {number})"),
        9 => format!("{x}.code IN ('{code}', 'a, (b')"),
        10 => format!("{x}.id BETWEEN {} AND {}", random.u8(..6), random.u8(..20)),
        11 => format!("NOT ({})", condition(random, aliases, depth - 1)),
        12 | 13 => format!("({} OR {})", condition(random, aliases, depth - 1), condition(random, aliases, depth - 1)),
        _ => format!("({} AND {})", condition(random, aliases, depth - 1), condition(random, aliases, depth - 1)),
    }
}

fn query(random: &mut Rng) -> String {
    let on = random
        .choice(["x.a = y.id", "x.a = y.b", "x.code = y.code", "x.day = y.day AND x.cost = y.cost", "x.a = y.cost"])
        .unwrap();
    let (other, own) = (random.choice(["r", "s", "s"]).unwrap(), condition(random, &["x"], 2));
    let theirs = condition(random, &["x", "y"], 1);
    match random.u8(..5) {
        0 => format!("SELECT x.cost, x.code FROM r x WHERE {own}"),
        1 => format!("SELECT x.b, y.day FROM r x LEFT JOIN {other} y ON {on} AND {theirs} WHERE {own}"),
        2 => {
            format!("SELECT x.b FROM r x WHERE {own} AND NOT EXISTS (SELECT 1 FROM {other} y WHERE {on} AND {theirs})")
        }
        3 => format!(
            "SELECT z.a, count(*) AS n FROM r x, {other} y, t z WHERE {on} AND z.id = y.a AND {theirs} GROUP BY 1"
        ),
        _ => format!("SELECT x.b, y.code FROM r x JOIN {other} y ON {on} WHERE {own} AND {theirs}"),
    }
}

fn terms(sql: &str, more: &str) -> Terms {
    let keys = ["r", "s", "t"].map(|own| format!("witness.{own}.key = ['id']\n")).concat();
    let text =
        format!("name = 'n'\nsender = 'a'\ndestination = 'b'\nretain = '1 year'\nqueries.q = \"{sql}\"\n{keys}{more}");
    Terms::from_toml(&text).unwrap()
}

fn with_job<T>(terms: &Terms, work: impl FnOnce(Job<'_>) -> T) -> T {
    work(Job::new(terms, &BTreeMap::new(), &|_| Err(Error::invalid("there is no plugin"))).unwrap())
}

fn cut(terms: &Terms, folder: &Path) -> Result<Witness> {
    with_job(terms, |job| bench().derive(job, &mut Data::open(&folder.to_string_lossy())?, |_, own| Ok(own)))
}

fn uncut(terms: &Terms, all: &Database) -> Witness {
    with_job(terms, |Job { judge, parameters, fetch_plugin }| {
        let (sandbox, built_in_checks) = (&*bench().sandbox, &|| bench().embedded(&BUILT_IN_CHECKS));
        let engine = bench().embedded(&QUERY_ENGINE).unwrap();
        let pipeline =
            Pipeline { sandbox, engine, built_in_checks, fetch_plugin, judge, parameters, progress: &|_| {} };
        let plan = pipeline.plan(all).unwrap();
        plan.evaluate(all.clone()).unwrap().reduce().unwrap()
    })
}

/// Each result row, with its contributors and the rows that these reference.
fn story(Witness { evidence, .. }: &Witness) -> Vec<(String, BTreeSet<String>, BTreeSet<String>)> {
    let named = |nodes: &[u32]| {
        BTreeSet::from_iter(nodes.iter().map(|node| evidence.provenance.row(*node)).map(|row| {
            let relation = &evidence.witness.relations()[row.relation as usize];
            format!("{}:{}", relation.name(), relation.key_of(row.ordinal as usize).unwrap().concat())
        }))
    };
    let line = |(row, set)| {
        let contributors = evidence.provenance.backward([set]).contributors;
        (row, named(&contributors), named(&por_protocol::provenance::Ties::above(&evidence.ties.steps, &contributors)))
    };
    rows_of(evidence.results.relations()[0].rows()).into_iter().zip(evidence.provenance.sets_of(0)).map(line).collect()
}

/// Returns whether the result has rows.
fn compare(random: &mut Rng, terms: &Terms, (count, spread, group): (usize, usize, usize)) -> bool {
    let folder = tempfile::tempdir().unwrap();
    let all = ["r", "s", "t"].map(|name| {
        let own = rows(random, if name == "r" { count } else { count.min(200) }, spread);
        store(random, folder.path(), name, &own, group);
        Relation::new(name, &["id".to_owned()], own).unwrap()
    });
    let (all, sql) = (Database::new(all.into()).unwrap(), &terms.queries["q"]);
    let own = cut(terms, folder.path()).unwrap_or_else(|error| panic!("{sql}\n{error}"));
    assert_eq!(story(&own), story(&uncut(terms, &all)), "{sql}");
    for kept in &own.kept {
        assert_eq!(kept.source_rows, all.relation(&kept.relation).unwrap().row_count(), "{sql}");
    }
    !story(&own).is_empty()
}

#[test]
fn it_changes_neither_a_result_nor_its_provenance() {
    let (seeds, mut with_rows) = (rounds("POR_QUERY_SEEDS", 200), 0);
    for seed in 0..seeds {
        println!("seed {seed}");
        let random = &mut Rng::with_seed(seed);
        let sql = if seed % 4 == 0 { Generator::new(seed).query(2, &[]) } else { query(random) };
        let terms = terms(&sql, random.choice(REFERENCES).unwrap());
        with_rows += u64::from(compare(random, &terms, (if seed % 4 == 0 { 8 } else { 24 }, 5, 5)));
    }
    assert!(with_rows > seeds / 2, "only {with_rows} gave rows");
}

#[test]
fn row_groups_of_several_batches_are_sifted_densely_or_sparsely() {
    for (seed, condition) in
        ["a = 7", "a < 30 AND NOT ok", "id = 16384 OR id = 39999", "day > DATE '2030-01-07' AND b = 1"]
            .iter()
            .enumerate()
    {
        for (form, references) in REFERENCES.iter().enumerate().take(3) {
            let terms = terms(&format!("SELECT b, cost, code FROM r WHERE {condition}"), references);
            assert!(compare(&mut Rng::with_seed((3 * seed + form) as u64), &terms, (40_000, 200, 35_000)));
        }
    }
}

#[test]
fn a_row_group_that_cannot_matter_is_not_read() {
    let (folder, mut bytes) = (tempfile::tempdir().unwrap(), in_groups(&rows(&mut Rng::with_seed(1), 100, 5), 50));
    let file = ParquetFile::open(bytes.clone().into()).unwrap();
    for (start, length) in file.chunks().0.row_group(1).columns().iter().map(|own| own.byte_range()) {
        bytes[start as usize..(start + length) as usize].fill(0xFF);
    }
    write(folder.path().join("r.parquet"), bytes);
    let kept = cut(&terms("SELECT code FROM r WHERE id < 7", ""), folder.path()).unwrap().kept;
    assert_eq!((kept[0].rows, kept[0].source_rows), (7, 100));
    assert_holds(
        cut(&terms("SELECT code FROM r WHERE id < 51", ""), folder.path()).err().unwrap(),
        "not a readable Parquet",
    );
}

#[test]
fn a_fault_in_a_key_is_found_outside_the_cut_and_named_by_its_row_in_the_file() {
    let cases = [
        ("1 2 3 4 5 2", "int", "", "is repeated: `2`"),
        ("1 2 2 3 4 5", "int", "", "is repeated: `2`"),
        ("a b c d e b", "text", "", "is repeated: `b`"),
        ("1 2 3 4 - 5", "int", "", "is NULL in row 5"),
        ("1 2 3 4 x 5", "text", "witness.r.types.id = 'int'", "the value in row 5"),
    ];
    for (ids, to, more, fault) in cases {
        let ids = typed(ids.split(' ').map(|own| (own != "-").then(|| own.to_owned())), to);
        let numbers =
            typed([1, 1, 9, 9, if more.is_empty() { 9 } else { 1 }, 9].iter().map(|own| Some(own.to_string())), "int");
        let (folder, all) =
            (tempfile::tempdir().unwrap(), table(vec![("id".into(), ids), ("a".into(), numbers)], 6).unwrap());
        write(folder.path().join("r.parquet"), in_groups(&all, 2));
        assert_holds(cut(&terms("SELECT a FROM r WHERE a = 1", more), folder.path()).err().unwrap(), fault);
    }
}

#[test]
fn one_long_value_does_not_make_a_column_too_heavy_to_sift() {
    let (folder, count) = (tempfile::tempdir().unwrap(), 50_000);
    let ids = typed((0..count).map(|id| Some(id.to_string())), "int");
    let notes = typed((0..count).map(|id| Some("x".repeat(if id == 1 { 500_000 } else { 1 }))), "text");
    let flags = typed((0..count).map(|id| Some((id % 100 == 0).to_string())), "bool");
    let all = table(vec![("id".into(), ids), ("note".into(), notes), ("ok".into(), flags)], count).unwrap();
    write(folder.path().join("r.parquet"), in_groups(&all, count));
    assert_eq!(cut(&terms("SELECT note FROM r WHERE ok", ""), folder.path()).unwrap().kept[0].rows, count / 100);
}

#[test]
fn a_key_with_a_space_at_its_end_is_another_key_where_the_column_is_not_padded() {
    let world = World::new();
    world.write("data/t.csv", "code,n\nab,1\n");
    world.write("store/q.csv", "code,n\n\"ab \",1\nxyz1,2\n");
    let terms = "name = 'n'\nsender = 'clinic'\ndestination = 'lab'\nretain = '1 year'\nqueries.q = 'SELECT * FROM t'\nwitness.t.key = ['code']";
    let exchange = id(&world.ok("clinic", &format!("share {} --from data", world.agree(terms))));
    world.ok("lab", &format!("receive {exchange} --into store --key q=code"));
    assert_eq!(read(world.path("store/q.csv")).lines().count(), 4);
}
