//! What the chain would take for a request that a peer signs unasked.

use ballast_primitives::Amount;

#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Price {
    /// In fees and deposits.
    Of(Amount),
    /// The account lacks the tokens, as this says. No other request would fare better.
    Unaffordable(String),
    /// The chain would refuse it, or skip all its parts. Another party can bring that about.
    Pointless,
}
