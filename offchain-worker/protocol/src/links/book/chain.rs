//! What the chain does to a peer's links, and what the peer wants of the chain.
//!
//! A peer compares states and follows no events, so one view catches up on any downtime.

use super::{Book, News};
use crate::{
    call::Call,
    context::Context,
    history::Origin,
    links::{
        exposure::lineage_of_heir,
        hold::Hold,
        link::{LAST, Lineage, Link, MAX_LEAD, Stage, side},
    },
    sight::{KnownSteps, Sight, Watched},
    wire::Proof,
};
use ballast_primitives::{
    BlockNumber, ChainView, Closure, Contract, Deal, ForcedClose, LinkId, LinkState, LinkStatus,
    Side, StateNumber, Terms,
};
use std::collections::BTreeMap;

/// The most states in one `close`: as many as the pallet takes for no fee.
const CLOSES_PER_CALL: usize = 16;

/// Whether the chain can still change anything about `link`.
fn is_watched(link: &Link) -> bool {
    link.is_open() || link.stage == Stage::Proposed || link.has_contract
}

/// The side of whoever made the request that opened a link, and paid its deposit.
fn requestor_of(origin: Origin) -> Side {
    match origin {
        Origin::Payoff | Origin::Loan => Side::Borrower,
        Origin::Agreed | Origin::Added | Origin::Transfer => Side::Lender,
    }
}

fn origin_of(contract: &Contract) -> Origin {
    match contract.part.deal {
        Deal::Loan(_) => Origin::Loan,
        Deal::Transfer(_) if contract.key.lender == contract.scope.requestor => Origin::Transfer,
        Deal::Transfer(_) => Origin::Payoff,
    }
}

impl Book {
    /// What the book needs to see of the chain. It covers each link before that opens, so that no
    /// link is ever signed for without news of it. [`Self::watched_locks`] has the locks.
    pub fn watched(&self) -> Watched {
        let known = self.links().filter(|(_, link)| is_watched(link)).map(|(id, _)| id);
        let held = self.holds.values().flat_map(Hold::opens).map(|link| link.key.id());
        let coming = held.chain(self.inbox.unconfirmed()).chain(self.inbox.unchecked());
        let untraced = self.links().filter(|(_, link)| self.is_untraced(link)).map(|(id, _)| id);
        Watched {
            requests: self.holds.values().map(|hold| hold.scope().request).collect(),
            links: known.chain(coming).collect(),
            contracts: untraced.chain(self.inbox.unconfirmed()).collect(),
            locks: Vec::new(),
        }
    }

    fn is_untraced(&self, link: &Link) -> bool {
        link.is_open()
            && link.origin == Origin::Payoff
            && link.key.lender == self.me
            && link.notes().lineage == Lineage::Untraced
    }

    /// Whether `view` lacks what the book knows to be final.
    pub fn is_contradicted_by(&self, view: &ChainView) -> bool {
        view.links.iter().any(|(id, status)| {
            let Some(link) = self.link(*id) else { return false };
            let lost_contract =
                link.has_contract && status.contract.is_none() && status.closed.is_none();
            // The other party named the block of a contract's first terms, and version 1 took any.
            let is_checked = link.sequence > 0;
            lost_contract
                || is_checked && link.opening.agreed_at > view.block.saturating_add(MAX_LEAD)
        })
    }

    /// The watchtower holds a co-signed state of this number.
    pub fn on_watched(&mut self, cx: &mut Context, id: LinkId, number: StateNumber) {
        self.check_memory(cx, id, number);
        if let Some(mut link) = self.links.row(&id) {
            link.unstored().hear_of(number);
        }
    }

    /// Takes in how links stand in a finalized block, after [`Self::resolve_holds`] for that block.
    pub fn observe(&mut self, cx: &mut Context, sight: &Sight) {
        let Sight { view: ChainView { links, .. }, forced, contracts, steps, .. } = sight;
        let forced: BTreeMap<_, _> = forced.iter().copied().collect();
        let steps: BTreeMap<_, _> = steps.iter().copied().collect();
        let contracts: BTreeMap<_, _> =
            contracts.iter().map(|contract| (contract.key.id(), contract)).collect();
        for (id, status) in links {
            let contract = contracts.get(id).copied();
            let forced = forced.get(id).copied();
            let steps = steps.get(id).copied().unwrap_or_default();
            self.inbox.check(id, status);
            self.confirm(cx, *id, (status, steps), contract, forced);
            if let Some(contract) = contract {
                self.trace(*id, contract);
            }
            self.observe_link(cx, *id, (status, steps), forced);
        }
    }

    /// Opens a link that this peer had forgotten, if its proof stands and it is not over.
    fn confirm(
        &mut self,
        cx: &Context,
        id: LinkId,
        (status, steps): (&LinkStatus, KnownSteps),
        contract: Option<&Contract>,
        forced: Option<ForcedClose>,
    ) {
        // It was shown after this sight was asked for.
        if status.contract.is_some() && contract.is_none() {
            return;
        }
        let Some(mut link) = self.inbox.take_unconfirmed(&id) else { return };
        let commitment = link.commitment();
        let state = LinkState { link: id, sequence: link.sequence, commitment };
        let is_proven = match link.proof {
            Proof::Signed(_) => true,
            Proof::Chain if link.number() == StateNumber::plain(0) => {
                status.contract == Some(commitment)
            }
            Proof::Chain => status.proven == Some(state) && steps.proven == link.number().step,
            Proof::None => false,
        };
        // One that was closed by force opens and closes at once, which finds any shortfall.
        let is_over = status.closed.is_some() && forced.is_none();
        if is_proven && !is_over && self.is_new(id) {
            link.origin = contract.map_or(Origin::Agreed, origin_of);
            self.news.push_back(News::Forgotten);
            self.open_link(cx, link, None);
        }
    }

    /// Finds which link a payoff replaced. If that is forgotten, it may have been a loan.
    fn trace(&mut self, id: LinkId, contract: &Contract) {
        if !self.link(id).is_some_and(|link| self.is_untraced(link)) {
            return;
        }
        let replaced = contract.part.deal.closes().and_then(|key| self.link(key.id()));
        let lineage = match replaced.map(lineage_of_heir) {
            Some(Lineage::Other) => Lineage::Other,
            _ => Lineage::Loan,
        };
        if let Some(link) = self.links.edit(&id) {
            link.set_lineage(lineage);
        }
    }

    fn observe_link(
        &mut self,
        cx: &mut Context,
        id: LinkId,
        (status, steps): (&LinkStatus, KnownSteps),
        forced: Option<ForcedClose>,
    ) {
        let Some(mut link) = self.links.row(&id).filter(|link| is_watched(link)) else { return };
        // A runtime of version 1 keeps no record. The close that this peer saw last stands in.
        let last_seen = link.closing.as_ref().map(|closing| ForcedClose {
            sequence: closing.sequence,
            commitment: closing.commitment,
            paid: closing.escrow,
            day: cx.today(),
            block: cx.block(),
        });
        let forced = forced.or(last_seen).filter(|_| status.closed == Some(Closure::Forced));
        let has_contract = status.contract.is_some();
        let is_as_seen = link.has_contract == has_contract
            && link.closing.as_deref() == status.closing.as_ref()
            && (status.closing.is_none() || link.forced_step() == steps.posted);
        if !is_as_seen {
            let me = side(&link.key, &self.me);
            link.has_contract = has_contract;
            link.set_closing(status.closing.clone(), steps.posted, me);
        }
        let is_proposed = link.stage == Stage::Proposed;

        let proven = |sequence| StateNumber { sequence, step: steps.proven };
        let posted = |sequence| StateNumber { sequence, step: steps.posted };
        let shown = [
            status.proven.map(|state| (proven(state.sequence), state.commitment)),
            status.closing.as_ref().map(|closing| (posted(closing.sequence), closing.commitment)),
            forced.map(|forced| (posted(forced.sequence), forced.commitment)),
        ];
        self.change(cx, id, |channel| {
            for (number, commitment) in shown.into_iter().flatten() {
                channel.learn_from_chain(number, commitment);
            }
            if status.closed.is_none() {
                channel.tend();
            }
        });

        match status.closed {
            // The other party accepted it, and has closed it before this peer heard of either.
            Some(_) if is_proposed => self.drop_link(cx, id),
            Some(how) => {
                let day = forced.map_or(cx.today(), |forced| forced.day);
                self.end_link(cx, id, how, None, |terms| {
                    // A forced close pays no interest for its challenge period.
                    let due = terms.on(day);
                    let paid =
                        forced.map(|it| it.paid).filter(|it| (terms.owed..=due.owed).contains(it));
                    Terms { owed: paid.unwrap_or(due.owed), ..due }
                });
            }
            None => {}
        }
        if let Some(forced) = forced {
            self.note_forced_close(cx, id, forced, steps.posted);
        }
    }

    fn note_forced_close(&mut self, cx: &mut Context, id: LinkId, forced: ForcedClose, step: u32) {
        let Some(link) = self.links.edit_if(&id, |link| link.forced_close().is_none()) else {
            return;
        };
        if let Some(line) = link.note_forced_close(forced, step) {
            self.record_shortfall(cx, id, line);
        }
    }

    /// The calls for links that the chain still lacks after `block`.
    pub fn calls(&self, block: BlockNumber) -> Vec<Call> {
        let mut calls = Vec::new();
        let mut closed = Vec::new();
        for link in self.links.values() {
            let me = side(&link.key, &self.me);
            calls.extend(link.forced_call(me, block));
            let has_deposit = link.has_contract && me == requestor_of(link.origin);
            if has_deposit && link.sequence == LAST && link.closing.is_none() {
                closed.extend(link.co_signed());
            }
        }
        calls.extend(closed.chunks(CLOSES_PER_CALL).map(|batch| Call::Close(batch.to_vec())));
        calls
    }
}
