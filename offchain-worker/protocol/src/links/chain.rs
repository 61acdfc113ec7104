//! What the chain does to a peer's links, and what the peer wants of the chain.
//!
//! A peer compares states and follows no events, so one view catches up on any downtime.

use super::*;
use crate::{Sight, Watched, clock::Clock};

/// How long the party that gains less from a call leaves it to the other.
const GRACE_BLOCKS: BlockNumber = 10;

/// A call to the rebalancing pallet. Its encoding is the pallet's.
#[derive(Clone, Debug, PartialEq, Eq, Encode, Decode)]
#[non_exhaustive]
#[allow(clippy::large_enum_variant, reason = "short-lived")]
pub enum Call {
    #[codec(index = 0)]
    Settle(Signed<Settlement>),
    #[codec(index = 1)]
    Close(Vec<CoSigned>),
    #[codec(index = 2)]
    ForceClose {
        key: LinkKey,
        sequence: u32,
        opening: Opening,
        signatures: Option<Box<(Signature, Signature)>>,
    },
    #[codec(index = 3)]
    Challenge(CoSigned),
    #[codec(index = 4)]
    FinishClose(LinkId),
    #[codec(index = 5)]
    Report(Evidence),
}

impl Link {
    /// Whether the chain can still change anything about it.
    fn is_watched(&self) -> bool {
        self.is_open() || self.stage == Stage::Proposed || self.has_contract
    }
}

impl Peer {
    /// What the next [`Input::Chain`](crate::Input::Chain) should show. It covers each link before
    /// that opens, so that no link is ever signed for without news of it.
    pub fn watched(&self) -> Watched {
        let held = self.store.holds.values().map(|hold| hold.scope.request);
        let requests: BTreeSet<_> = held.chain(self.sessions.keys().copied()).collect();
        let known = self.links().filter(|(_, link)| link.is_watched()).map(|(id, _)| id);
        let opening = self.store.holds.values().flat_map(|hold| &hold.opens);
        let unconfirmed = self.inbox.unconfirmed.iter().map(|(id, _)| *id);
        Watched {
            requests: requests.into_iter().collect(),
            links: known.chain(opening.map(|link| link.key.id())).chain(unconfirmed).collect(),
            contracts: Vec::new(),
        }
    }

    /// Whether `view` lacks what this peer knows to be final, so that it cannot be of the chain
    /// that the peer's records are about.
    pub fn is_contradicted_by(&self, view: &ChainView) -> bool {
        view.links.iter().any(|(id, status)| {
            let Some(link) = self.store.links.get(id) else { return false };
            let lost_contract =
                link.has_contract && status.contract.is_none() && status.closed.is_none();
            lost_contract || link.opening.agreed_at > view.block.saturating_add(MAX_LEAD)
        })
    }

    pub(crate) fn observe(&mut self, sight: Sight) {
        let ChainView { block, requests, links } = sight.view;
        // A node that is behind has no news.
        if block < self.cx.block {
            return;
        }
        self.cx.block = block;
        self.cx.clock = Clock::new(self.cx.now_ms, sight.reading);
        for (request, settled) in requests {
            self.resolve_holds(request, settled.as_ref(), block);
            self.observe_request(request, settled.as_ref(), block);
        }
        for (id, status) in links {
            let unconfirmed = self.inbox.unconfirmed.remove(&id);
            if let Some(link) = unconfirmed.filter(|link| {
                status.contract == Some(link.opening.commitment()) && self.is_new(&id)
            }) {
                self.insert_open(id, link, None);
            }
            self.observe_link(id, status);
        }
    }

    fn observe_link(&mut self, id: LinkId, status: LinkStatus) {
        let Some(link) = self.store.links.get(&id).filter(|link| link.is_watched()) else { return };
        // The lender kept back its signature on a proposal of this peer, and showed it to the chain.
        if let Some(proven) =
            status.proven.filter(|proven| link.is_open() && proven.sequence > link.sequence)
        {
            let signed = link
                .proposal
                .iter()
                .filter_map(|mine| mine.opening)
                .chain(link.withdrawn.iter().copied());
            if let Some(opening) =
                { signed }.find(|opening| opening.commitment() == proven.commitment)
            {
                self.adopt(Shown {
                    key: link.key.clone(),
                    sequence: proven.sequence,
                    opening: Some(opening),
                    proof: Proof::Chain,
                });
            }
        }
        let seen = (status.contract.is_some(), status.closing.map(Box::new));
        let differs = self
            .store
            .links
            .get(&id)
            .is_some_and(|link| (link.has_contract, &link.closing) != (seen.0, &seen.1));
        if let Some(link) = differs.then(|| self.store.links.edit(&id)).flatten() {
            (link.has_contract, link.closing) = seen;
        }
        status.closed.inspect(|how| self.end_link(id, *how, None));
    }

    /// The calls that the chain still lacks. The driver submits them, and may do so again.
    pub fn calls(&self) -> Vec<Call> {
        let mut calls: Vec<_> = self.settlements_to_submit().map(Call::Settle).collect();
        let mut closed = Vec::new();
        for (id, link) in self.links() {
            let is_lender = link.key.lender == self.cx.me;
            match &link.closing {
                Some(closing)
                    if self.cx.block
                        > closing.until.saturating_add(GRACE_BLOCKS * u32::from(is_lender)) =>
                {
                    calls.push(Call::FinishClose(id))
                }
                Some(closing) if is_lender && self.cx.block < closing.until => {
                    let newer = |state: &CoSigned| {
                        state.sequence > closing.sequence && state.commitment != closing.commitment
                    };
                    calls.extend(link.co_signed().filter(newer).map(Call::Challenge));
                }
                // The deposit returns to the requestor, which therefore pays for the call.
                None if link.has_contract
                    && link.sequence == LAST
                    && is_lender != matches!(link.origin, Origin::Payoff | Origin::Loan) =>
                {
                    closed.extend(link.co_signed())
                }
                _ => {}
            }
        }
        calls.extend(closed.chunks(MAX_PARTS as usize).map(|batch| Call::Close(batch.to_vec())));
        calls
    }

    /// The call that closes a link by force. It makes the link's terms public.
    pub fn force_close(&self, id: LinkId) -> Result<Call, Refusal> {
        let link = self.store.links.get(&id).ok_or(Refusal::UnknownLink)?;
        require(link.is_open(), Refusal::NotOpen)?;
        require(link.closing.is_none(), Refusal::Closing)?;
        require(link.key.borrower == self.cx.me, Refusal::NotBorrower)?;
        require(
            link.opening.terms.currency == Currency::BAL && link.proof != Proof::None,
            Refusal::NotForceable,
        )?;
        let signatures =
            if let Proof::Signed(both) = &link.proof { Some(both.clone()) } else { None };
        Ok(Call::ForceClose {
            key: link.key.clone(),
            sequence: link.sequence,
            opening: link.opening,
            signatures,
        })
    }
}
