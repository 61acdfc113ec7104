//! Settlements made with all parties' keys at hand, and no negotiation.

use ballast_primitives::*;
use ballast_protocol::Key;

fn new_link() -> NewLink {
    NewLink { nonce: Nonce(rand::random()), commitment: Commitment(rand::random()) }
}

pub fn loan(lender: &Key) -> Deal {
    Deal::Loan(Loan { lender: lender.account(), link: new_link(), fee: None })
}

/// A transfer with a credit payoff.
pub fn transfer(LinkKey { borrower, lender: old_lender, nonce: old_nonce }: LinkKey) -> Deal {
    Deal::Transfer(Transfer {
        borrower,
        old_lender,
        old_nonce,
        link: new_link(),
        payoff: Payoff::Credit(new_link()),
    })
}

/// The first of `keys` is the requestor's. A party whose key is missing does not sign.
pub fn settlement(
    genesis: &BlockHash,
    keys: &[Key],
    expiry: BlockNumber,
    deals: Vec<Deal>,
) -> Signed<Settlement> {
    let (requestor, nonce) = (keys[0].account(), Nonce(rand::random()));
    let mut body =
        Settlement { version: FORMAT_VERSION, requestor, nonce, expiry, parts: BoundedVec::new() };
    let (scope, by_account) = (
        body.scope(),
        std::collections::HashMap::<_, _>::from_iter(keys.iter().map(|key| (key.account(), key))),
    );
    let part = |deal: Deal| {
        let (digest, signers) = (deal.digest(genesis, &scope), deal.signers(&scope.requestor));
        let signatures = signers
            .into_iter()
            .filter_map(|signer| Some(by_account.get(signer)?.sign_digest(digest)))
            .collect();
        Part { deal, signatures: BoundedVec::truncate_from(signatures) }
    };
    body.parts = BoundedVec::truncate_from(deals.into_iter().map(part).collect());
    Signed { signature: keys[0].sign_digest(body.digest(genesis)), body }
}
