//! How a payer learns whom to go round.
//!
//! A hub that swallows payments has thousands of neighbours, and each would have to find that out
//! for itself. So the last peer before a fault names its next hop, sealed to the payer, and the
//! payer's next probes avoid that account everywhere. A blame proves nothing and may be a lie, so
//! it counts for one payment, and the payer's last search goes without.

use crate::{
    context::Context,
    crypto::SealingKey,
    wire::{MAX_AVOIDED, Probe, Sealed},
};
use ballast_primitives::{AccountId, BoundedVec, Nonce, RequestId};
use sp_core::ConstU32;

/// Sets a blame apart from all else that is sealed.
const LABEL: RequestId = RequestId(*b"ballast/blame/version-1.........");

/// For the payer whose probes have `reply_key`. Its bytes tell a relay nothing.
///
/// A payee names nobody, for locks that it keeps or gives back. Else the last relay would name it.
pub(super) fn blame(
    cx: &mut Context,
    reply_key: &[u8; 32],
    account: Option<&AccountId>,
) -> Option<Sealed> {
    cx.seal(reply_key, LABEL, &account.cloned())
}

/// The accounts that one payment goes round.
pub(super) struct Blamed {
    key: SealingKey,
    /// Those that others have named. Any relay can test whether an account is among them, and can
    /// name one, so the payee is treated like all others.
    accounts: Vec<AccountId>,
    /// The payer's own neighbours. To tell relays of them would show where the payer is.
    neighbours: Vec<AccountId>,
    has_grown: bool,
}

/// Returns whether `account` is new, and has found a place.
fn add(list: &mut Vec<AccountId>, account: AccountId) -> bool {
    let is_new = !list.contains(&account) && list.len() < MAX_AVOIDED as usize;
    if is_new {
        list.push(account);
    }
    is_new
}

impl Blamed {
    pub fn new(cx: &mut Context) -> Self {
        Self {
            key: SealingKey::new(cx.rng()),
            accounts: Vec::new(),
            neighbours: Vec::new(),
            has_grown: false,
        }
    }

    pub fn reply_key(&self) -> [u8; 32] {
        self.key.public
    }

    pub fn tags(&self, search: Nonce) -> BoundedVec<[u8; 8], ConstU32<MAX_AVOIDED>> {
        BoundedVec::truncate_from(self.accounts.iter().map(|it| Probe::tag(search, it)).collect())
    }

    /// Returns whether the blame could be read.
    pub fn hear(&mut self, cx: &mut Context, blame: &Sealed) -> bool {
        let Some(named) = cx.open::<Option<AccountId>>(&self.key, LABEL, blame) else {
            return false;
        };
        if let Some(account) = named {
            self.has_grown |= add(&mut self.accounts, account);
        }
        true
    }

    pub fn shun(&mut self, neighbour: AccountId) {
        self.has_grown |= add(&mut self.neighbours, neighbour);
    }

    pub fn shuns(&self, neighbour: &AccountId) -> bool {
        self.neighbours.contains(neighbour)
    }

    /// Whether anybody was added since this was last asked.
    pub fn has_grown(&mut self) -> bool {
        std::mem::take(&mut self.has_grown)
    }

    pub fn forgive(&mut self) {
        self.accounts.clear();
        self.neighbours.clear();
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::fixtures::{account, context};

    #[test]
    fn only_the_payer_reads_a_blame_and_its_tags_show_only_whom_others_named() {
        let cx = &mut context(1);
        let mut blamed = Blamed::new(cx);
        for named in [Some(account(5)), None, Some(account(5))] {
            let sealed = blame(&mut context(4), &blamed.reply_key(), named.as_ref()).unwrap();
            assert!(!Blamed::new(cx).hear(cx, &sealed));
            assert!(blamed.hear(cx, &sealed));
        }
        blamed.shun(account(2));
        let search = Nonce([1; 16]);
        assert_eq!(blamed.tags(search)[..], [Probe::tag(search, &account(5))]);
        assert_ne!(blamed.tags(search), blamed.tags(Nonce([2; 16])));
    }
}
