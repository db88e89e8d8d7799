//! Evidence in other tools' formats.

pub mod openlineage;
pub mod prov;
