//! A deal that this peer has signed and that the chain has not decided.
//!
//! A hold is stored before its signature leaves. It freezes the link that the deal closes and
//! counts against budgets, and only a finalized block ends it.

use super::link::Link;
use crate::{
    history::Origin,
    store::{Stored, TableId},
};
use ballast_primitives::{AccountId, Deal, Digest, Opening, Scope, Signature};
use codec::{Decode, Encode};

/// Stored under the digest of its deal.
#[derive(Clone, Debug, PartialEq, Eq, Encode, Decode)]
pub(crate) struct Hold {
    scope: Scope,
    deal: Deal,
    signature: Signature,
    opens: Vec<Link>,
}

impl Stored for Hold {
    const TABLE: TableId = TableId::Holds;

    type Key = Digest;
}

impl Hold {
    /// `openings` are the terms of the links that the deal opens, where this peer knows them.
    pub fn new(
        me: &AccountId,
        scope: Scope,
        deal: Deal,
        signature: Signature,
        openings: &[Opening],
    ) -> Self {
        let origins: &[Origin] = match deal {
            Deal::Transfer(_) => &[Origin::Transfer, Origin::Payoff],
            Deal::Loan(_) => &[Origin::Loan],
        };
        let mut opens = Vec::new();
        for ((key, commitment), origin) in deal.opens(&scope.requestor).into_iter().zip(origins) {
            let is_mine = key.borrower == *me || key.lender == *me;
            let opening = openings.iter().find(|opening| opening.commitment() == commitment);
            if is_mine && let Some(opening) = opening {
                opens.push(Link::from_deal(key, *opening, *origin));
            }
        }
        Self { scope, deal, signature, opens }
    }

    pub fn scope(&self) -> &Scope {
        &self.scope
    }

    pub fn deal(&self) -> &Deal {
        &self.deal
    }

    pub(super) fn signature(&self) -> &Signature {
        &self.signature
    }

    /// The links that this peer gets.
    pub fn opens(&self) -> &[Link] {
        &self.opens
    }
}
