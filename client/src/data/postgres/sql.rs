//! Names in SQL, and PostgreSQL's failures in words.

use por_protocol::{Error, Kind};

pub fn quoted(name: &str) -> String {
    format!("\"{}\"", name.replace('"', "\"\""))
}

pub fn listed(items: impl Iterator<Item = String>) -> String {
    items.collect::<Vec<_>>().join(", ")
}

pub fn failed(error: postgres::Error) -> Error {
    if let Some(refusal) = error.as_db_error() {
        return Error::invalid(format!("PostgreSQL refused: {}", refusal.message())).help("nothing was changed");
    }
    let causes = std::iter::successors(Some(&error as &dyn std::error::Error), |error| error.source());
    Kind::Unavailable
        .because(format!(
            "PostgreSQL cannot be reached: {}",
            causes.map(ToString::to_string).collect::<Vec<_>>().join(": ")
        ))
        .help("check the URL, its `sslmode` and its `sslrootcert`")
}
