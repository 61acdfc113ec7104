//! A link for the unit tests of its rules.

use super::link::{Link, Moment};
pub use crate::fixtures::TODAY;
use crate::wire::{Proof, Proposal};
use ballast_primitives::{
    AccountId, Amount, Currency, Day, LinkKey, Lock, LockHash, Nonce, Opening, Rate, Side,
    Signature, Terms,
};

/// 100 of 1,000 are drawn at 36.5%, since a hundred days.
pub const TERMS: Terms = Terms {
    currency: Currency::BAL,
    limit: whole(1000),
    owed: whole(100),
    rate: Rate::capped(3650),
    as_of: Day(TODAY.0 - 100),
};

pub const fn whole(count: u32) -> Amount {
    Amount::whole(count)
}

pub fn account(number: u8) -> AccountId {
    AccountId::new([number; 32])
}

pub fn opening(terms: Terms) -> Opening {
    Opening { terms, salt: Nonce::default(), agreed_at: 100 }
}

/// Account 1 borrows from account 2.
pub fn link() -> Link {
    let key = LinkKey { borrower: account(1), lender: account(2), nonce: Nonce::default() };
    let mut link = Link::new(key, opening(TERMS));
    link.sequence = 10;
    link.proof = Proof::Chain;
    link
}

/// Block 100 of a peer that started at block 50.
pub fn moment() -> Moment {
    Moment { today: TODAY, days: TODAY..=TODAY, block: 100, start: 50 }
}

pub fn proposal(link: &Link, sequence: u32, terms: Terms) -> Proposal {
    Proposal {
        key: link.key.clone(),
        base: Some(link.opening.commitment()),
        sequence,
        opening: Some(opening(terms)),
        signature: Signature::Sr25519(Default::default()),
    }
}

/// It has a hash of its own, and expires at block 400.
pub fn lock(id: u8, payer: Side, amount: u32) -> Lock {
    let amount = whole(amount);
    let hash = LockHash([id; 32]);
    Lock { payer, id: Nonce([id; 16]), amount, whole: amount, hash, expiry: 400 }
}
