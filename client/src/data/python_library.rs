//! PyPI has DuckDB's driver only within a Python extension, which cannot be loaded without Python's own library.
#![expect(unsafe_code, reason = "loading a library runs its initialisers, as loading the driver does next")]

use libloading::os::unix::{Library, RTLD_GLOBAL, RTLD_LAZY};
use por_protocol::{Error, Result};

/// Loads the library that a file such as `_duckdb.cpython-311-x86_64-linux-gnu.so` needs. No interpreter is started.
pub fn load_for(file: &str) -> Result<()> {
    let tag = file.split_once(".cpython-3").and_then(|(_, rest)| rest.split('-').next()?.parse::<u8>().ok());
    let Some(minor) = tag else { return Ok(()) };
    let name = format!("libpython3.{minor}.so.1.0");
    let library = unsafe { Library::open(Some(&name), RTLD_LAZY | RTLD_GLOBAL) };
    library.map(std::mem::forget).map_err(|_| {
        Error::invalid(format!("the driver `{file}` is a Python extension, and `{name}` cannot be loaded"))
            .help(format!("install it (on Debian: libpython3.{minor}), or name the driver's plain library"))
    })
}
