//! What the chain does to a peer's links, and what the peer wants of the chain.
//!
//! A peer compares states and follows no events, so one view catches up on any downtime.

use super::{
    Link, MAX_LEAD, Origin, Proof, Stage,
    notes::{Intent, Lineage},
    numbers::LAST,
};
use crate::{Call, Peer, Sight, Watched, wire::Shown};
use ballast_primitives::{
    BlockNumber, ChainView, Closing, Closure, Commitment, Contract, Deal, ForcedClose, LinkId,
    LinkState, LinkStatus, Side,
};
use std::collections::{BTreeMap, BTreeSet};

/// How long the party that gains less from a call leaves it to the other.
const GRACE_BLOCKS: BlockNumber = 10;

/// The most states in one `close`: as many as the pallet takes for no fee.
const CLOSES_PER_CALL: usize = 16;

impl Link {
    /// Whether the chain can still change anything about it.
    fn is_watched(&self) -> bool {
        self.is_open() || self.stage == Stage::Proposed || self.has_contract
    }

    /// The call that a forced close under way asks of the party on the side `me`.
    fn answer_to(&self, closing: &Closing, me: Side, block: BlockNumber) -> Option<Call> {
        let grace = if me == Side::Lender { GRACE_BLOCKS } else { 0 };
        if block > closing.until.saturating_add(grace) {
            return Some(Call::FinishClose(self.key.id()));
        }
        let state = self.co_signed()?;
        let is_newer = state.sequence > closing.sequence && state.commitment != closing.commitment;
        (is_newer && block < closing.until).then_some(Call::Challenge(state))
    }

    /// Whether the party on the side `me` made the request that opened it, and paid its deposit.
    fn is_requestor(&self, me: Side) -> bool {
        let requestor = match self.origin {
            Origin::Payoff | Origin::Loan => Side::Borrower,
            Origin::Agreed | Origin::Transfer => Side::Lender,
        };
        me == requestor
    }
}

fn origin_of(contract: &Contract) -> Origin {
    match contract.part.deal {
        Deal::Loan(_) => Origin::Loan,
        Deal::Transfer(_) if contract.key.lender == contract.scope.requestor => Origin::Transfer,
        Deal::Transfer(_) => Origin::Payoff,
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
        let unconfirmed = || self.inbox.unconfirmed.iter().map(|(id, _)| *id);
        let coming =
            opening.map(|link| link.key.id()).chain(unconfirmed()).chain(self.inbox.unchecked());
        let untraced = self.links().filter(|(_, link)| self.is_untraced(link)).map(|(id, _)| id);
        Watched {
            requests: requests.into_iter().collect(),
            links: known.chain(coming).collect(),
            contracts: untraced.chain(unconfirmed()).collect(),
        }
    }

    fn is_untraced(&self, link: &Link) -> bool {
        link.is_open()
            && link.origin == Origin::Payoff
            && link.key.lender == self.cx.me
            && link.notes.lineage == Lineage::Untraced
    }

    /// Whether `view` lacks what this peer knows to be final, so that it cannot be of the chain
    /// that the peer's records are about.
    pub fn is_contradicted_by(&self, view: &ChainView) -> bool {
        view.links.iter().any(|(id, status)| {
            let Some(link) = self.store.links.get(id) else { return false };
            let lost_contract =
                link.has_contract && status.contract.is_none() && status.closed.is_none();
            // The other party named the block of a contract's first terms, and version 1 took any.
            let is_checked = link.sequence > 0;
            lost_contract
                || is_checked && link.opening.agreed_at > view.block.saturating_add(MAX_LEAD)
        })
    }

    pub(crate) fn observe(&mut self, sight: Sight) {
        let ChainView { block, requests, links } = sight.view;
        // A node that is behind has no news.
        if block < self.cx.block {
            return;
        }
        self.cx.see(block, sight.reading);
        for (request, settled) in requests {
            self.resolve_holds(request, settled.as_ref(), block);
            self.observe_request(request, settled.as_ref(), block);
        }
        let forced: BTreeMap<_, _> = sight.forced.into_iter().collect();
        let contracts: BTreeMap<_, _> =
            sight.contracts.iter().map(|contract| (contract.key.id(), contract)).collect();
        for (id, status) in links {
            let contract = contracts.get(&id).copied();
            let forced = forced.get(&id).copied();
            self.inbox.check(&id, &status);
            self.confirm(id, &status, contract, forced);
            if let Some(contract) = contract {
                self.trace(id, contract);
            }
            self.observe_link(id, status, forced);
        }
    }

    /// Opens a link that this peer had forgotten, if its proof stands and it is not over.
    fn confirm(
        &mut self,
        id: LinkId,
        status: &LinkStatus,
        contract: Option<&Contract>,
        forced: Option<ForcedClose>,
    ) {
        // It was shown after this sight was asked for.
        if status.contract.is_some() && contract.is_none() {
            return;
        }
        let Some(link) = self.inbox.unconfirmed.remove(&id) else { return };
        let commitment = link.opening.commitment();
        let state = LinkState { link: id, sequence: link.sequence, commitment };
        let is_proven = match link.proof {
            Proof::Signed(_) => true,
            Proof::Chain if link.sequence == 0 => status.contract == Some(commitment),
            Proof::Chain => status.proven == Some(state),
            Proof::None => false,
        };
        // One that was closed by force opens and closes at once, which finds any shortfall.
        let is_over = status.closed.is_some() && forced.is_none();
        if is_proven && !is_over && self.is_new(&id) {
            let origin = contract.map_or(Origin::Agreed, origin_of);
            self.insert_open(id, Link { origin, ..link }, None);
        }
    }

    /// Finds which link a payoff replaced. If that is forgotten, it may have been a loan.
    fn trace(&mut self, id: LinkId, contract: &Contract) {
        if !self.store.links.get(&id).is_some_and(|link| self.is_untraced(link)) {
            return;
        }
        let replaced = contract.part.deal.closes().and_then(|key| self.store.links.get(&key.id()));
        let lineage = match replaced.map(Link::lineage_of_heir) {
            Some(Lineage::Other) => Lineage::Other,
            _ => Lineage::Loan,
        };
        if let Some(link) = self.store.links.edit(&id) {
            link.notes.lineage = lineage;
        }
    }

    fn observe_link(&mut self, id: LinkId, status: LinkStatus, forced: Option<ForcedClose>) {
        let Some(link) = self.store.links.get(&id).filter(|link| link.is_watched()) else { return };
        // A runtime of version 1 keeps no record. The close that this peer saw last stands in.
        let last_seen = link.closing.as_ref().map(|closing| ForcedClose {
            sequence: closing.sequence,
            commitment: closing.commitment,
            paid: closing.escrow,
            day: self.cx.today(),
            block: self.cx.block,
        });
        let forced = forced.or(last_seen).filter(|_| status.closed == Some(Closure::Forced));
        let shown = [
            status.proven.map(|state| (state.sequence, state.commitment)),
            status.closing.as_ref().map(|closing| (closing.sequence, closing.commitment)),
            forced.map(|forced| (forced.sequence, forced.commitment)),
        ];
        self.note_status(id, &status);
        for (sequence, commitment) in shown.into_iter().flatten() {
            self.learn_from_chain(id, sequence, commitment);
        }
        match status.closed {
            // The other party accepted it, and has closed it before this peer heard of either.
            Some(_) if self.link(id).is_some_and(|link| link.stage == Stage::Proposed) => {
                self.drop_link(id)
            }
            Some(how) => self.end_link(id, how, None),
            None => self.tend(id),
        }
        if let Some(forced) = forced {
            self.note_forced_close(id, forced);
        }
    }

    fn note_status(&mut self, id: LinkId, status: &LinkStatus) {
        let has_contract = status.contract.is_some();
        let differs = |link: &Link| {
            link.has_contract != has_contract || link.closing.as_deref() != status.closing.as_ref()
        };
        let Some(link) = self.store.links.edit_if(&id, differs) else { return };
        link.has_contract = has_contract;
        link.closing = status.closing.clone().map(Box::new);
        // Only the owner's key can have started it, from whichever wallet.
        if link.is_open() && link.closing.is_some() && link.key.borrower == self.cx.me {
            link.notes.intent = Intent::Leave;
        }
    }

    /// The other party kept back its signature on a proposal of this peer, and showed it to the
    /// chain. Terms that this peer does not know, it has lost in a restore.
    fn learn_from_chain(&mut self, id: LinkId, sequence: u32, commitment: Commitment) {
        let Some(link) = self.store.links.get(&id) else { return };
        if !link.is_open() || sequence <= link.sequence {
            return;
        }
        let opening = link.signed_openings().find(|signed| signed.commitment() == commitment);
        match opening {
            Some(_) => {
                self.adopt(Shown { key: link.key.clone(), sequence, opening, proof: Proof::Chain })
            }
            None => self.on_watched(id, sequence),
        }
    }

    /// The calls that the chain still lacks. The driver submits them, and may do so again.
    pub fn calls(&self) -> Vec<Call> {
        let mut calls: Vec<_> = self.settlements_to_submit().map(Call::Settle).collect();
        let mut closed = Vec::new();
        for link in self.store.links.values() {
            let me = link.side(&self.cx.me);
            if let Some(closing) = &link.closing {
                calls.extend(link.answer_to(closing, me, self.cx.block));
            } else if link.is_leaving() && !link.is_behind() {
                calls.push(link.force_close());
            } else if link.has_contract && link.sequence == LAST && link.is_requestor(me) {
                closed.extend(link.co_signed());
            }
        }
        calls.extend(closed.chunks(CLOSES_PER_CALL).map(|batch| Call::Close(batch.to_vec())));
        calls
    }
}
