//! Bytes, their encodings, and the hashes of PostgreSQL and of its `pgcrypto`.

use base64::Engine;
use base64::engine::general_purpose::STANDARD;
use datafusion_common::Result;
use hmac::digest::Digest;
use hmac::digest::common::BlockSizeUser;
use hmac::{KeyInit, Mac, SimpleHmac};

use super::entry::{Entry, strict};
use crate::error::refuse;
use crate::values::data::value::{Value, give};
use crate::values::forms::text::unescaped;

const LINE: usize = 76;

pub(super) const ENTRIES: &[Entry] = &[
    strict("||(bytea, bytea) -> bytea", |a| give([a[0].bytes(), a[1].bytes()].concat())),
    strict("length octet_length(bytea) -> int", |a| give(a[0].bytes().len())),
    strict("get_byte(bytea, int) -> int", |a| {
        match usize::try_from(a[1].int()).ok().and_then(|at| a[0].bytes().get(at)) {
            Some(byte) => give(i64::from(*byte)),
            None => refuse("`get_byte` is asked for a byte that is not there", "it counts from 0"),
        }
    }),
    strict("substr substring(bytea, int, int?) -> bytea", |a| {
        match (a[1].int(), a.get(2).map_or(i64::MAX, Value::int)) {
            (_, ..0) => refuse("a substring cannot have a negative length", "use `greatest(length, 0)`"),
            (start, count) => give(Vec::from_iter(
                a[0].bytes()
                    .iter()
                    .zip(1..start.saturating_add(count))
                    .filter(|(_, at)| *at >= start)
                    .map(|(byte, _)| *byte),
            )),
        }
    }),
    strict("encode(bytea, text) -> text", |a| match &*a[1].text().to_ascii_lowercase() {
        "hex" => give(hex::encode(a[0].bytes())),
        "base64" => {
            let line = |own: &[u8]| STANDARD.encode(own) + if own.len() == LINE / 4 * 3 { "\n" } else { "" };
            give(String::from_iter(a[0].bytes().chunks(LINE / 4 * 3).map(line)))
        }
        "escape" => give(String::from_iter(a[0].bytes().iter().map(|&byte| match byte {
            b'\\' => "\\\\".to_owned(),
            1..128 => char::from(byte).to_string(),
            _ => format!("\\{byte:03o}"),
        }))),
        other => no_encoding(other),
    }),
    strict("decode(text, text) -> bytea", |a| {
        let bare = a[0].text().replace(['\n', '\r'], "");
        let bytes = match &*a[1].text().to_ascii_lowercase() {
            "hex" => hex::decode(a[0].text()).ok(),
            "base64" => STANDARD.decode(bare).ok(),
            "escape" => unescaped(a[0].text()),
            other => return no_encoding(other),
        };
        bytes.map_or_else(|| refuse(format!("a value is not valid {}", a[1].text()), "leave those rows out"), give)
    }),
    strict("convert_to(text, text) -> bytea", |a| in_utf8(&a[1]).and(give(content(&a[0]).to_vec()))),
    strict("convert_from(bytea, text) -> text", |a| match in_utf8(&a[1]).map(|()| str::from_utf8(a[0].bytes()))? {
        Ok(text) if !text.contains('\0') => give(text),
        _ => refuse("a value is not UTF-8 text", "use `encode`"),
    }),
    strict("md5(text) -> text", |a| give(hex::encode(hash("md5", &a[0], None)?.bytes()))),
    strict("md5(bytea) -> text", |a| give(hex::encode(hash("md5", &a[0], None)?.bytes()))),
    strict("sha224(bytea) -> bytea", |a| hash("sha224", &a[0], None)),
    strict("sha256(bytea) -> bytea", |a| hash("sha256", &a[0], None)),
    strict("sha384(bytea) -> bytea", |a| hash("sha384", &a[0], None)),
    strict("sha512(bytea) -> bytea", |a| hash("sha512", &a[0], None)),
    strict("digest(text, text) -> bytea", |a| hash(a[1].text(), &a[0], None)),
    strict("digest(bytea, text) -> bytea", |a| hash(a[1].text(), &a[0], None)),
    strict("hmac(text, text, text) -> bytea", |a| hash(a[2].text(), &a[0], Some(&a[1]))),
    strict("hmac(bytea, bytea, text) -> bytea", |a| hash(a[2].text(), &a[0], Some(&a[1]))),
];

fn content(value: &Value) -> &[u8] {
    if let Value::Text(text) = value { text.as_bytes() } else { value.bytes() }
}

fn hash(algorithm: &str, value: &Value, key: Option<&Value>) -> Result<Value> {
    fn with<D: Digest + BlockSizeUser>(bytes: &[u8], key: Option<&[u8]>) -> Option<Vec<u8>> {
        let Some(key) = key else { return Some(D::digest(bytes).to_vec()) };
        Some(SimpleHmac::<D>::new_from_slice(key).ok()?.chain_update(bytes).finalize().into_bytes().to_vec())
    }
    let hash = match &*algorithm.to_ascii_lowercase() {
        "md5" => with::<md5::Md5>,
        "sha1" => with::<sha1::Sha1>,
        "sha224" => with::<sha2::Sha224>,
        "sha256" => with::<sha2::Sha256>,
        "sha384" => with::<sha2::Sha384>,
        "sha512" => with::<sha2::Sha512>,
        _ => {
            return refuse(
                format!("there is no hash `{algorithm}`"),
                "use md5, sha1, sha224, sha256, sha384 or sha512",
            );
        }
    };
    give(hash(content(value), key.map(content)))
}

fn no_encoding(name: &str) -> Result<Value> {
    refuse(format!("there is no encoding `{name}`"), "use hex, base64 or escape")
}

fn in_utf8(encoding: &Value) -> Result<()> {
    if encoding.text().replace('-', "").eq_ignore_ascii_case("utf8") {
        Ok(())
    } else {
        refuse("text is only converted from and to UTF8", "use `UTF8`")
    }
}
