//! `peer_balance`.

use super::Wait;
use ballast_books::Position;
use ballast_primitives::{AccountId, Amount};
use serde::{Deserialize, Serialize};

#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Balance {
    pub account: AccountId,
    /// None while the node is out of reach.
    pub tokens: Option<Tokens>,
    pub currencies: Vec<Position>,
    /// The first of all that waits for the owner.
    pub waiting: Vec<Wait>,
    pub more_waiting: usize,
    /// Why all this may be out of date.
    pub trouble: Option<String>,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Tokens {
    pub free: Amount,
    pub held: Amount,
    /// Of what is held: for contracts,
    pub deposits: Amount,
    /// and for forced closes.
    pub escrow: Amount,
}
