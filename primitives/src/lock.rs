//! Locks, which make a payment across many links take effect on all of them or on none.

use crate::{
    Amount, BlockNumber, BoundedVec, Commitment, LockHash, Nonce, Opening, Secret, SecretHash,
    Side, Terms, ids::hash,
};
use codec::{Decode, DecodeWithMemTracking, Encode, MaxEncodedLen};
use scale_info::TypeInfo;
use serde::{Deserialize, Serialize};
use sp_core::ConstU32;

/// The most locks on one link. Each party may pay half of them.
pub const MAX_LOCKS: u32 = 256;

/// The locks of one state, in the order of their payers and then their ids.
pub type Locks = BoundedVec<Lock, ConstU32<MAX_LOCKS>>;

/// What one party of a link pays the other, if both secrets of `hash` are registered by `expiry`.
///
/// It counts from the day of the terms that it stands beside.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Encode, Decode, DecodeWithMemTracking)]
#[derive(MaxEncodedLen, TypeInfo, Serialize, Deserialize)]
pub struct Lock {
    /// A lock that the borrower pays raises the debt, and one that the lender pays lowers it.
    pub payer: Side,
    pub id: Nonce,
    pub amount: Amount,
    /// What the locks of this id add up to, over all links between the two parties.
    pub whole: Amount,
    pub hash: LockHash,
    /// The last block in which registering the secrets makes it debt.
    pub expiry: BlockNumber,
}

impl Lock {
    /// Whether this is debt, given the block in which its secrets were registered, if they were.
    pub fn is_paid_by(&self, registered: Option<BlockNumber>) -> bool {
        registered.is_some_and(|block| block <= self.expiry)
    }

    /// Whether this is debt in the end that is worst for the borrower, of those that are still open
    /// in `block`.
    pub fn is_paid_at_worst(&self, registered: Option<BlockNumber>, block: BlockNumber) -> bool {
        self.is_paid_by(registered) || self.payer == Side::Borrower && block <= self.expiry
    }
}

/// The two secrets that open a lock.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Encode, Decode, DecodeWithMemTracking)]
#[derive(MaxEncodedLen, TypeInfo, Serialize, Deserialize)]
pub struct Secrets {
    /// Fresh for each attempt. To give it away is to commit to that attempt.
    pub payer: Secret,
    /// That of the invoice. With the invoice it is the payer's receipt.
    pub payee: Secret,
}

impl Secrets {
    pub fn hash(&self) -> LockHash {
        LockHash::new(self.payer.hash(), self.payee.hash())
    }
}

impl Secret {
    pub fn hash(&self) -> SecretHash {
        SecretHash(hash("ballast/secret", self))
    }
}

impl LockHash {
    pub fn new(payer: SecretHash, payee: SecretHash) -> Self {
        Self(hash("ballast/lock", (payer, payee)))
    }
}

/// What the registry keeps of a pair of secrets.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Encode, Decode, DecodeWithMemTracking)]
#[derive(MaxEncodedLen, TypeInfo, Serialize, Deserialize)]
pub struct Registered {
    /// The first block that had them.
    pub block: BlockNumber,
    /// The payee's secret. A payer that was away when it was charged finds its receipt here.
    /// A [`Repayment`](crate::Repayment) has none, and leaves zeros.
    pub receipt: Secret,
}

impl Opening {
    /// What a state with these terms and `locks` commits to. With no locks that is
    /// [`Self::commitment`].
    pub fn commitment_with(&self, locks: &[Lock]) -> Commitment {
        if locks.is_empty() {
            self.commitment()
        } else {
            Commitment(hash("ballast/locked-terms", (self, locks)))
        }
    }
}

impl Terms {
    /// These terms once `locks` have turned into debt, in whichever order.
    pub fn after<'a>(self, locks: impl IntoIterator<Item = &'a Lock>) -> Self {
        let mut raised = self.owed;
        let mut lowered = Amount::ZERO;
        for lock in locks {
            match lock.payer {
                Side::Borrower => raised = raised.saturating_add(lock.amount),
                Side::Lender => lowered = lowered.saturating_add(lock.amount),
            }
        }
        Self { owed: raised.saturating_sub(lowered), ..self }
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::{Currency, Day, Rate};

    const TERMS: Terms = Terms {
        currency: Currency::BAL,
        limit: Amount::whole(100),
        owed: Amount::whole(10),
        rate: Rate::ZERO,
        as_of: Day(0),
    };

    fn lock(payer: Side, amount: u32) -> Lock {
        let amount = Amount::whole(amount);
        let hash = LockHash::default();
        Lock { payer, id: Nonce::default(), amount, whole: amount, hash, expiry: 50 }
    }

    #[test]
    fn a_state_with_no_locks_commits_as_it_always_did() {
        let opening = Opening { terms: TERMS, salt: Nonce::default(), agreed_at: 0 };
        assert_eq!(opening.commitment_with(&[]), opening.commitment());
        assert_ne!(opening.commitment_with(&[lock(Side::Lender, 1)]), opening.commitment());
    }

    #[test]
    fn locks_turn_into_the_same_debt_in_any_order() {
        let locks = [lock(Side::Lender, 10), lock(Side::Borrower, 3)];
        assert_eq!(TERMS.after(&locks).owed, Amount::whole(3));
        assert_eq!(TERMS.after(locks.iter().rev()).owed, Amount::whole(3));
    }

    #[test]
    fn the_expiry_block_is_the_last_that_counts() {
        let paid = [None, Some(50), Some(51)].map(|at| lock(Side::Lender, 1).is_paid_by(at));
        assert_eq!(paid, [false, true, false]);
    }

    #[test]
    fn the_two_secrets_cannot_change_places() {
        let secrets = Secrets { payer: Secret([1; 32]), payee: Secret([2; 32]) };
        assert_ne!(secrets.hash(), Secrets { payer: secrets.payee, payee: secrets.payer }.hash());
    }
}
