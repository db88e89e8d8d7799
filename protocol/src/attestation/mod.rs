//! What vouches for a broker on AWS, and for a party that joins with an AWS identity.

pub mod deployment;
pub mod iam;
pub mod nitro;
