//! Every type that Parquet holds survives sharing and both audits, and a change to any is caught.

use std::sync::Arc;

use arrow_array::builder::{Int32Builder, ListBuilder, MapBuilder, StringBuilder};
use arrow_array::types::{Int32Type, IntervalDayTime};
use arrow_array::*;
use arrow_schema::{DataType, Field, TimeUnit};

use crate::support::*;

const TERMS: &str =
    "name = 'all'\nsender = 'clinic'\ndestination = 'lab'\nauditors = ['regulator']\nretain = '1 year'\n";

/// Three rows of each: two different values, and NULL.
fn columns() -> Vec<ArrayRef> {
    let numbers: ArrayRef = Arc::new(Int32Array::from(vec![Some(1), Some(100), None]));
    let words: ArrayRef = Arc::new(StringArray::from(vec![Some(""), Some("é,\"\n"), None]));
    let lists: ArrayRef = Arc::new(ListArray::from_iter_primitive::<Int32Type, _, _>([
        Some(vec![Some(1), None]),
        Some(vec![Some(2), Some(3)]),
        None,
    ]));
    let item = Arc::new(Field::new_list_field(DataType::Int32, true));
    let cast = |from: &ArrayRef, to: DataType| arrow_cast::cast(from, &to).unwrap();
    let wide = cast(&numbers, DataType::Int64);

    use DataType::*;
    let from_numbers = [
        Int8,
        Int16,
        Int32,
        Int64,
        UInt8,
        UInt16,
        UInt32,
        UInt64,
        Float16,
        Float32,
        Date32,
        Decimal32(7, 2),
        Decimal64(12, 3),
        Decimal128(30, 10),
        Decimal256(60, 20),
    ];
    let mut all: Vec<_> = from_numbers.map(|to| cast(&numbers, to)).into();
    for unit in [TimeUnit::Second, TimeUnit::Millisecond, TimeUnit::Microsecond, TimeUnit::Nanosecond] {
        all.extend(
            [Timestamp(unit, None), Timestamp(unit, Some("Asia/Kolkata".into())), Duration(unit)]
                .map(|to| cast(&wide, to)),
        );
        all.push(if unit < TimeUnit::Microsecond { cast(&numbers, Time32(unit)) } else { cast(&wide, Time64(unit)) });
    }
    all.extend(
        [Utf8, LargeUtf8, Utf8View, Binary, LargeBinary, BinaryView, Dictionary(Box::new(Int8), Box::new(Utf8))]
            .map(|to| cast(&words, to)),
    );
    all.extend([List(item.clone()), LargeList(item.clone()), FixedSizeList(item, 2)].map(|to| cast(&lists, to)));

    let mut maps = MapBuilder::new(None, StringBuilder::new(), ListBuilder::new(Int32Builder::new()));
    for keys in [&["b", "a"][..], &[]] {
        for key in keys {
            maps.keys().append_value(key);
            maps.values().append_value([Some(4)]);
        }
        maps.append(true).unwrap();
    }
    maps.append(false).unwrap();
    let fields = vec![Field::new("a word", Utf8, true), Field::new("list", lists.data_type().clone(), true)];
    all.extend([
        Arc::new(BooleanArray::from(vec![Some(true), Some(false), None])) as ArrayRef,
        Arc::new(Float64Array::from(vec![Some(-0.0), Some(-f64::NAN), None])),
        Arc::new(UInt64Array::from(vec![Some(u64::MAX), Some(0), None])),
        Arc::new(Date64Array::from(vec![Some(86_400_000), Some(0), None])),
        Arc::new(IntervalYearMonthArray::from(vec![Some(14), Some(1), None])),
        Arc::new(IntervalDayTimeArray::from(vec![
            Some(IntervalDayTime::new(1, 2)),
            Some(IntervalDayTime::new(3, 0)),
            None,
        ])),
        Arc::new(
            FixedSizeBinaryArray::try_from_sparse_iter_with_size([Some([0, 255]), Some([1, 2]), None].into_iter(), 2)
                .unwrap(),
        ),
        Arc::new(maps.finish()),
        Arc::new(StructArray::new(fields.into(), vec![words, lists], Some(vec![true, true, false].into()))),
    ]);
    all
}

fn table(columns: &[ArrayRef]) -> Vec<u8> {
    let names: Vec<_> = (0..columns.len()).map(|number| format!("c{number}")).collect();
    let fixed: [(_, ArrayRef); 2] =
        [("id", Arc::new(Int32Array::from(vec![3, 1, 2]))), ("nothing", Arc::new(NullArray::new(3)))];
    parquet(fixed.into_iter().chain(names.iter().map(String::as_str).zip(columns.iter().cloned())).collect())
}

#[test]
fn every_arrow_type_is_shared_and_audited() {
    let (world, columns) = (World::new(), columns());
    world.write("clinic/t.parquet", table(&columns));
    let exchange = world.exchange(&format!("{TERMS}queries.t = 'SELECT * FROM t'\nwitness.t.key = ['id']"));
    for (side, from) in [
        ("sender", ""),
        ("sender", "--from clinic"),
        ("destination", "--from received"),
        ("destination", "--from received/t.parquet"),
    ] {
        assert_eq!(world.audit(&exchange, side, from), "accepted", "{side} {from}");
    }
    let clinic = world.party("clinic");
    for (at, column) in columns.iter().enumerate() {
        for rows in [[1, 0, 2], [2, 1, 2]] {
            let mut changed = columns.clone();
            changed[at] = arrow_select::take::take(column, &UInt32Array::from(rows.to_vec()), None).unwrap();
            world.write("changed/t.parquet", table(&changed));
            let mut data = por_client::data::Data::open(&world.path("changed").to_string_lossy()).unwrap();
            let check = clinic.check(exchange.parse().unwrap(), &mut data, &Default::default()).unwrap();
            assert!(!check.passes, "{}", column.data_type());
            assert_eq!(check.differing.unwrap()[0].columns, [format!("c{at}")]);
        }
    }
}

#[test]
fn parquet_from_other_writers_is_shared_and_audited() {
    let Some(folder) = shared("data/parquet") else { return };
    let (world, mut terms) = (World::new(), TERMS.to_owned());
    let files: Vec<_> = files_under(&folder)
        .into_iter()
        .filter(|file| file.extension().is_some_and(|extension| extension == "parquet"))
        .collect();
    assert!(files.len() > 20);
    for (number, file) in files.iter().enumerate() {
        // The files have no keys, so each gets one beside the columns that it was read with.
        let rows = read_parquet(file);
        let key: ArrayRef = Arc::new(Int64Array::from_iter_values((0..rows.num_rows() as i64).rev()));
        let own =
            rows.schema_ref().fields().iter().map(|field| field.name().as_str()).zip(rows.columns().iter().cloned());
        world.write(&format!("clinic/t{number}.parquet"), parquet(own.chain([("the key", key)]).collect()));
        terms += &format!("queries.t{number} = 'SELECT * FROM t{number}'\nwitness.t{number}.key = ['the key']\n");
    }
    let exchange = world.exchange(&terms);
    assert_eq!(world.audit(&exchange, "sender", "--from clinic"), "accepted");
    assert_eq!(world.audit(&exchange, "destination", "--from received"), "accepted");
    assert_holds(
        rows_of(&read_parquet(folder.join("int96_from_spark.parquet")).slice(0, 3)).join(" "),
        "9999-12-31T03:00:00",
    );
}

#[test]
fn a_dictionary_of_any_type_is_read_as_its_values() {
    for (cell, to) in [("true", "bool"), ("1.5", "decimal(2,1)"), ("7", "int"), ("2030-01-31", "date"), ("x", "text")] {
        let values = Arc::new(LargeStringArray::from(vec![cell])) as ArrayRef;
        let values = por_protocol::data::conform(&values, &to.parse().unwrap()).unwrap();
        let coded = DictionaryArray::new(Int32Array::from(vec![Some(0), None]), values);
        let file = por_protocol::data::ParquetFile::open(parquet(vec![("v", Arc::new(coded))]).into()).unwrap();
        assert_eq!(rows_of(&file.read(|_| true).unwrap()), [cell, "NULL"]);
    }
}
