//! The text of row ids is frozen: traces and audits find rows by it for as long as an exchange is kept.

use std::sync::Arc;

use arrow_array::cast::AsArray;
use arrow_array::{ArrayRef, Decimal256Array, Int32Array, Int64Array, LargeStringArray, make_array};
use arrow_cast::cast;
use arrow_schema::DataType;
use por_protocol::data::{Type, conform, key_texts, texts};

use crate::support::*;

/// From the integer that the canonical encoding holds, so that no parser is involved.
fn stored(of: &Type, integer: &str) -> ArrayRef {
    let plain: ArrayRef = match of {
        Type::Date => Arc::new(Int32Array::from(vec![integer.parse::<i32>().unwrap()])),
        Type::Decimal { precision: 39.., .. } => {
            Arc::new(Decimal256Array::from(vec![integer.parse::<arrow_buffer::i256>().unwrap()]))
        }
        Type::Decimal { .. } => Arc::new(arrow_array::Decimal128Array::from(vec![integer.parse::<i128>().unwrap()])),
        Type::Bool => return Arc::new(arrow_array::BooleanArray::from(vec![integer == "1"])),
        Type::Bytes => return Arc::new(arrow_array::LargeBinaryArray::from(vec![integer.as_bytes()])),
        Type::Text => return Arc::new(LargeStringArray::from(vec![integer])),
        _ => Arc::new(Int64Array::from(vec![integer.parse::<i64>().unwrap()])),
    };
    make_array(plain.to_data().into_builder().data_type(of.physical()).build().unwrap())
}

#[test]
fn each_vector_is_written_as_released_and_reads_back() {
    let vectors: Vec<(Type, String, String)> =
        serde_json::from_str(&read(repository("tests/vectors/row-ids-1.json"))).unwrap();
    assert!(vectors.len() > 30);
    for (of, value, text) in vectors {
        let value = stored(&of, &value);
        assert_eq!(key_texts(&value).unwrap().value(0), text, "{of}");
        let written: ArrayRef = Arc::new(LargeStringArray::from(vec![text.as_str()]));
        assert_eq!(&conform(&written, &of).unwrap(), &value, "{of} {text}");
    }
}

/// The first release took the text from Arrow 60. If a later Arrow differs, it is this test that must go.
#[test]
fn random_values_are_written_as_the_first_release_wrote_them() {
    let mut random = fastrand::Rng::with_seed(11);
    let kinds = [
        ("int", i64::MAX),
        ("decimal(18,4)", 1 << 59),
        ("decimal(60,30)", i64::MAX),
        ("date", 90_000_000),
        ("time", 86_399_999_999),
        ("time(ns)", 86_399_999_999_999),
        ("timestamp(ms)", 1 << 52),
        ("timestamp", 1 << 62),
        ("timestamptz", 1 << 62),
        ("timestamptz(ns)", 1 << 62),
    ];
    for (of, most) in kinds.map(|(of, most)| (of.parse::<Type>().unwrap(), most)) {
        for _ in 0..2000 {
            let (shift, step) = (random.u32(0..20), 1000_i64.pow(random.u32(0..4)));
            let size = random.i64(0..=most >> shift);
            let sign = if random.bool() && !matches!(of, Type::Time(_)) { -1 } else { 1 };
            let value = stored(&of, &(sign * (if most > 1 << 32 { size / step * step } else { size })).to_string());
            assert_eq!(&texts(&value).unwrap(), cast(&value, &DataType::LargeUtf8).unwrap().as_string::<i64>());
        }
    }
}
