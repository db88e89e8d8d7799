//! How PostgreSQL reads, writes and takes apart its values. A form that is not known here is refused, never guessed at.

pub(crate) mod calendar;
pub(crate) mod casts;
pub(crate) mod date_input;
pub(crate) mod date_templates;
pub(crate) mod fields;
pub(crate) mod json;
pub(crate) mod number_templates;
pub(crate) mod patterns;
pub(crate) mod spans;
pub(crate) mod text;
pub(crate) mod zones;
