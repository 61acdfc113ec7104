//! A debt that is paid back in the chain's tokens.
//!
//! The lender puts a [`Lock`] on the link that lowers the debt. No secret opens it: its hash gets into
//! the registry only with the tokens. So the debt falls if and only if the lender is paid.

use crate::{AccountId, Amount, BlockNumber, LinkKey, Lock, LockHash, Nonce, Side, ids::hash};
use codec::{Decode, DecodeWithMemTracking, Encode, MaxEncodedLen};
use scale_info::TypeInfo;

/// All that the chain sees of one. It does not name the link.
#[derive(Clone, Debug, PartialEq, Eq, Encode, Decode, DecodeWithMemTracking)]
#[derive(MaxEncodedLen, TypeInfo)]
pub struct Repayment {
    pub lender: AccountId,
    pub amount: Amount,
    /// The last block in which the chain takes it, and the expiry of the lock.
    pub expiry: BlockNumber,
    /// The id of the lock. The lender picks it, so no payment opens two of its locks.
    pub nonce: Nonce,
}

impl Repayment {
    /// What the registry keeps once `borrower` has paid.
    pub fn hash(&self, borrower: &AccountId) -> LockHash {
        LockHash(hash("ballast/repayment", (borrower, self)))
    }

    /// The lock that it opens.
    pub fn lock(&self, borrower: &AccountId) -> Lock {
        let Self { amount, expiry, nonce, .. } = *self;
        let hash = self.hash(borrower);
        Lock { payer: Side::Lender, id: nonce, amount, whole: amount, hash, expiry }
    }

    /// The repayment that opens `lock` on the link `key`, if it is such a lock.
    pub fn of(key: &LinkKey, lock: &Lock) -> Option<Self> {
        let Lock { payer: Side::Lender, id: nonce, amount, expiry, .. } = *lock else {
            return None;
        };
        let repayment = Self { lender: key.lender.clone(), amount, expiry, nonce };
        (repayment.lock(&key.borrower) == *lock).then_some(repayment)
    }
}

#[test]
fn a_lock_is_a_repayment_only_if_all_that_it_says_is_in_its_hash() {
    let [borrower, lender, other] = [1, 2, 3].map(|byte| AccountId::new([byte; 32]));
    let key = LinkKey { borrower, lender: lender.clone(), nonce: Nonce::default() };
    let repayment =
        Repayment { lender, amount: Amount::whole(5), expiry: 9, nonce: Nonce([7; 16]) };
    let lock = repayment.lock(&key.borrower);
    assert_eq!(Repayment::of(&key, &lock), Some(repayment));

    let changed = [
        Lock { amount: Amount::whole(4), ..lock },
        Lock { expiry: 8, ..lock },
        Lock { id: Nonce::default(), ..lock },
        Lock { payer: Side::Borrower, ..lock },
    ];
    assert_eq!(changed.map(|lock| Repayment::of(&key, &lock)), [const { None }; 4]);
    assert_eq!(Repayment::of(&LinkKey { borrower: other, ..key }, &lock), None);
}
