//! What the owner of a chain, a key or a group, can do with it.

mod group;
mod validator;

pub use group::Group;
pub use validator::{ValidatorKeys, ValidatorLine};
