//! Tables in files: one file, a folder, a ZIP, or a prefix in S3.

mod changes;
mod files;
mod listing;
mod parts;
mod s3;

pub use files::Files;
