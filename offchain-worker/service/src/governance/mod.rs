//! What the owner of a chain, a key or a group, can do with it.

mod code;
mod group;
mod motion;
mod standing;
mod validator;

pub use code::Code;
pub use group::Group;
pub use motion::Motion;
pub use standing::{Owner, Proposal, Standing, Timepoint, quorum};
pub use validator::{ValidatorKeys, ValidatorLine};
