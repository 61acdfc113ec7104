//! What a driver can ask a peer.

use super::Peer;
use crate::{
    attempt::{Attempt, Effects, Progress},
    autopilot::{Mode, Raise, Used},
    call::Call,
    command::Command,
    crypto::Meter,
    decision::Decision,
    links::{Link, Rooms, WARM_UP_BLOCKS},
    payment::{Payment, Unsettled},
    policy::{AutopilotPolicy, Policy},
    quota::Holder,
    refusal::Refusal,
    repayment::State,
    request::{Request, Status},
    sight::{Cover, Watched},
    standing::StandingOffer,
    transfer::{Authority, Fit, Pitch, Question, turn_ms},
    wire::{Address, Advert, Contact, Goal, Path, Proposal, Whereabouts},
};
use ballast_primitives::{
    AccountId, Amount, BlockHash, BlockNumber, ChainView, Currency, Day, Digest, Evidence, LinkId,
    LockHash, Offer, RequestId, Signed, Terms,
};
use std::sync::Arc;

impl Peer {
    pub fn account(&self) -> &AccountId {
        self.cx.me()
    }

    pub fn genesis(&self) -> BlockHash {
        *self.cx.genesis()
    }

    /// The last finalized block that it has seen.
    pub fn block(&self) -> BlockNumber {
        self.cx.block()
    }

    /// The chain's time when the driver's clock shows `now_ms`.
    pub fn time_ms(&self, now_ms: u64) -> u64 {
        self.cx.clock().time_ms(now_ms)
    }

    pub fn today(&self, now_ms: u64) -> Day {
        Day::from_unix_ms(self.time_ms(now_ms))
    }

    /// Whether its news of the chain is fresh enough to sign by.
    pub fn is_sure(&self, now_ms: u64) -> bool {
        self.cx.clock().is_sure(now_ms)
    }

    /// Whether enough blocks have passed since its start to sign any state of its links.
    pub fn is_warm(&self) -> bool {
        self.cx.start().is_some_and(|start| self.block() >= start.saturating_add(WARM_UP_BLOCKS))
    }

    /// When it wants [`Input::Wake`](super::Input::Wake), on the driver's clock.
    pub fn next_wake_ms(&self) -> Option<u64> {
        self.cx.next_wake_ms()
    }

    pub fn policy(&self) -> &Arc<Policy> {
        &self.policy
    }

    pub fn meter(&self) -> Meter {
        self.cx.meter()
    }

    /// Whose quota pays for what `account` sends.
    pub fn holder(&self, account: &AccountId) -> Holder {
        self.book.holder(account)
    }

    /// By an id that is the same for all evidence of one fault.
    pub fn evidence(&self) -> impl Iterator<Item = (Digest, &Evidence)> {
        self.archive.pieces()
    }

    // Links.

    /// All its links, closed ones too.
    pub fn links(&self) -> impl Iterator<Item = (LinkId, &Link)> {
        self.book.links()
    }

    pub fn link(&self, id: LinkId) -> Option<&Link> {
        self.book.link(id)
    }

    /// The proposals of others that wait for the owner's word.
    pub fn proposals(&self) -> impl Iterator<Item = &Proposal> {
        self.book.proposals()
    }

    /// The terms that the link would have if the owner accepted `proposal` now. They are those of
    /// the proposal, unless it is dated another day.
    pub fn terms_if_accepted(&self, proposal: &Proposal, now_ms: u64) -> Option<Terms> {
        self.book.terms_if_accepted(proposal, self.today(now_ms))
    }

    /// The links that others have proposed, and that are not open yet.
    pub fn proposed_links(&self) -> impl Iterator<Item = LinkId> {
        self.book.proposed_links()
    }

    pub fn rooms(&self, currency: Currency, now_ms: u64) -> Rooms {
        self.book.rooms_on(self.today(now_ms), currency)
    }

    /// How many signed deals wait for the chain.
    pub fn holds(&self) -> usize {
        self.book.holds().count()
    }

    // The chain.

    /// What the next [`Input::Chain`](super::Input::Chain) should show.
    pub fn watched(&self) -> Watched {
        let mut watched = self.book.watched();
        watched.requests.extend(self.requestor.watched());
        watched.requests.sort_unstable();
        watched.requests.dedup();
        watched.locks = self.watched_locks();
        watched
    }

    /// The [`Watched::locks`], without the work of finding the rest.
    pub fn watched_locks(&self) -> Vec<LockHash> {
        let mut locks = self.book.watched_locks();
        locks.extend(self.payments.watched());
        locks.extend(self.repayments.watched(self.account()));
        locks.into_iter().collect()
    }

    /// Whether `view` lacks what this peer knows to be final, so that it cannot be of the chain
    /// that the peer's records are about.
    pub fn is_contradicted_by(&self, view: &ChainView) -> bool {
        self.book.is_contradicted_by(view)
    }

    /// The calls that the chain still lacks. The driver submits them, and may do so again.
    pub fn calls(&self) -> Vec<Call> {
        let settlements = self.requestor.settlements().map(Call::Settle);
        settlements.chain(self.book.calls(self.block())).chain(self.repayments.calls()).collect()
    }

    /// The call that would close a link by force. It makes the link's terms public.
    pub fn force_close(&self, id: LinkId) -> Result<Call, Refusal> {
        self.book.force_close(id)
    }

    // Offers and requests.

    /// The offers of others whose deadline has not passed.
    pub fn offers(&self, now_ms: u64) -> impl Iterator<Item = &Arc<Signed<Offer>>> {
        let open = self.board.offers.open(self.time_ms(now_ms));
        open.filter(|offer| offer.body.requestor != *self.account())
    }

    /// The standing offers of others.
    pub fn adverts(&self, now_ms: u64) -> impl Iterator<Item = &Advert> {
        let standing = self.board.standing(self.time_ms(now_ms));
        standing.filter(|advert| advert.posting.requestor != *self.account())
    }

    /// The link that this peer would move to an offer, on its owner's word.
    pub fn fit(&self, pitch: Pitch) -> Option<Fit> {
        pitch.fit(&self.cx, &self.book, &self.policy, Authority::Owner, &[])
    }

    /// When its policy would respond to `offer`, if at all. That is zero for an offer with no turns.
    pub fn turn_ms(&self, offer: &Offer) -> Option<u64> {
        let by = Authority::Policy;
        let fit = Pitch::from(offer).fit(&self.cx, &self.book, &self.policy, by, &[])?;
        Some(turn_ms(&self.cx, offer, by, fit).unwrap_or_default())
    }

    /// An offer that it has made or heard of, with the last turn that its requestor wants.
    pub fn offer(&self, request: RequestId) -> Option<(&Offer, u64)> {
        let cutoff = self.board.cutoffs.get(&request);
        let last_turn_ms = cutoff.map_or(u64::MAX, |cutoff| cutoff.body.last_turn_ms);
        Some((&self.board.offers.get(&request)?.body, last_turn_ms))
    }

    /// Whether the owner has taken this standing offer or left it, or None if neither.
    pub fn word_on(&self, advert: &Advert, now_ms: u64) -> Option<bool> {
        self.borrower.word_on(advert, self.time_ms(now_ms))
    }

    /// Whether this peer has taken the offer or left it, or None if neither.
    pub fn has_taken(&self, request: RequestId) -> Option<bool> {
        self.borrower.has_taken(request)
    }

    /// The payoffs that wait for the owner's word.
    pub fn questions(&self) -> impl Iterator<Item = &Question> {
        self.old_lender.questions(self.block())
    }

    /// Its own, also those that have ended.
    pub fn requests(&self) -> impl Iterator<Item = &Request> {
        self.requestor.requests()
    }

    pub fn request(&self, id: RequestId) -> Option<&Request> {
        self.requestor.request(id)
    }

    /// How many borrowers have responded so far.
    pub fn responses(&self, id: RequestId) -> u32 {
        self.requestor.responses(id)
    }

    /// The requests that wait for an [`Input::Priced`](super::Input::Priced), to be signed unasked.
    pub fn unpriced(&self) -> impl Iterator<Item = &Request> {
        self.requestor.unpriced()
    }

    /// Its own, also those that have ended.
    pub fn standing_offers(&self) -> impl Iterator<Item = &StandingOffer> {
        self.standing.all()
    }

    /// A higher limit that would give `more` room for `goal`, with a neighbour that leads on to others.
    pub fn raise_for(&self, goal: Goal, currency: Currency, more: Amount) -> Option<Raise> {
        Raise::best(&self.cx, &self.book, &self.overlays, (goal, currency), more)
    }

    /// The neighbour in reach that is nearest to the best connected accounts.
    pub fn best_neighbour(&self) -> Option<&AccountId> {
        self.overlays.by_rank().first().map(|(neighbour, _)| *neighbour)
    }

    // The autopilot.

    pub fn autopilot_mode(&self) -> Mode {
        self.autopilot.mode()
    }

    /// Whether a step of its autopilot is under way.
    pub fn is_piloting(&self) -> bool {
        self.autopilot.is_busy()
    }

    /// How much longer its autopilot pauses after a step that failed.
    pub fn autopilot_pause_ms(&self, now_ms: u64) -> u64 {
        self.autopilot.pause_ms(now_ms)
    }

    /// None if its policy has no autopilot.
    pub fn autopilot_used(&self, now_ms: u64) -> Option<(&AutopilotPolicy, Used)> {
        let policy = self.policy.autopilot.as_ref()?;
        Some((policy, self.autopilot.used(&self.cx, &self.book, policy, self.time_ms(now_ms))))
    }

    /// The last ones, the oldest first.
    pub fn decisions(&self) -> impl Iterator<Item = &Decision> {
        self.autopilot.decisions()
    }

    // Payments.

    /// Its own that have not ended, in both directions.
    pub fn payments(&self) -> impl Iterator<Item = &Payment> {
        self.payments.all()
    }

    /// Of one that has ended only the records tell, unless it leaves none.
    pub fn payment(&self, id: Digest) -> Option<&Payment> {
        self.payments.get(id)
    }

    /// Whether a lock, or a payment that it relays or has committed to, waits for a peer or a block.
    pub fn has_locks(&self) -> bool {
        self.book.has_locks()
            || self.payments.is_relaying()
            || self.payments.watched().next().is_some()
    }

    /// What the watchtower should hold. With [`Cover::Watchtower`], each payer gets its receipt only
    /// after [`Input::Guarded`](super::Input::Guarded).
    pub fn unsettled(&self) -> impl Iterator<Item = Unsettled> {
        self.payments.unsettled()
    }

    /// Those of them that the peer should register itself by now.
    pub fn overdue(&self, now_ms: u64) -> Vec<Unsettled> {
        self.payments.overdue(&self.cx, self.time_ms(now_ms))
    }

    pub fn cover(&self) -> Cover {
        self.cx.cover()
    }

    // Attempts.

    pub fn attempt(&self, id: Digest) -> Option<Attempt> {
        self.attempts.get(id, self)
    }

    /// The attempts that the same command would take up.
    pub fn standing_attempts(&self) -> impl Iterator<Item = Attempt> {
        self.attempts.standing(self).into_iter()
    }

    /// The attempt that `command` would take up.
    pub fn earlier_attempt(&self, command: &Command) -> Option<Attempt> {
        self.attempts.earlier(command, self)
    }

    // Routing, for whoever measures or checks an overlay.

    /// The other parties of its open links, and of temporary ones.
    pub fn neighbours(&self) -> impl Iterator<Item = &AccountId> {
        self.overlays.neighbours()
    }

    pub fn coordinates(&self) -> &[Path] {
        self.overlays.coordinates()
    }

    /// Its place on the ring, and its successors.
    pub fn ring(&self) -> Option<(&Contact, &[Contact])> {
        self.overlays.ring()
    }

    /// Fresh addresses, as it puts in an offer of its own.
    pub fn whereabouts(&mut self) -> Whereabouts {
        self.overlays.whereabouts(&mut self.cx)
    }

    /// The address that a packet for `target` would go to first.
    pub fn first_route(&mut self, target: &Whereabouts) -> Option<Address> {
        self.overlays.routes(target).into_iter().next()
    }

    pub fn next_hop(&mut self, target: &AccountId, address: &Address) -> Option<AccountId> {
        self.overlays.toward(target, address).into_iter().next()
    }
}

impl Effects for Peer {
    fn progress_of(&self, request: RequestId) -> Progress {
        match self.request(request) {
            Some(request) if request.is_open(self.block()) => Progress::Open,
            Some(request) if matches!(request.status, Status::Finalized { .. }) => Progress::Done,
            _ => Progress::Failed,
        }
    }

    fn progress_of_repayment(&self, repayment: Digest) -> Progress {
        match self.repayments.state(repayment) {
            Some(State::Asking(_) | State::Locked(_)) => Progress::Open,
            Some(State::Done) => Progress::Done,
            Some(State::Failed) | None => Progress::Failed,
        }
    }

    fn is_withdrawn(&self, link: LinkId) -> bool {
        self.link(link).is_some_and(Link::is_restating)
    }
}
