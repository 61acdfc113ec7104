//! How two parties add locks to a link and take them off, a batch at a time.
//!
//! Every move is a concession of the party that proposes it: it adds or settles a lock that it
//! pays, or cancels one that it is paid. Only the registry's decisions go either way. So an honest
//! update needs no owner's word, and only its new locks can be refused.
//!
//! A peer has one update under way, and gathers its wishes for the next. When two updates cross, the
//! higher number goes ahead and the other is made again on top of it.

use super::{Channel, MAX_UNDECIDED};
use crate::{
    context::{RETRY_MS, Timer},
    links::link::{
        judge::Moment,
        moves::{Position, key_of, room},
        numbers::LAST,
        room::MAX_LOCK_BLOCKS,
        steps::SignedUpdate,
    },
    refusal::{Refusal, require},
    wire::{LinkMessage, LockKey, Moves, Proof, Proposal, Update},
};
use ballast_primitives::{BoundedVec, Lock, Opening, Side, Signature, StateNumber};

/// How often an update is sent again before that is left to the heartbeat.
const REPEATS: u8 = 6;
/// How long a party that has refused a lock is offered no other.
const REST_MS: u64 = 3000;

/// What has become of a lock for good: this peer has signed nothing higher that says otherwise.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(in crate::links) enum LockNews {
    /// The other party pays it.
    Added(Lock),
    Settled(Lock),
    Cancelled(Lock),
}

/// What a peer makes of an update that is sound.
enum Verdict {
    Countersign,
    /// Its number or its block is not safe to sign. The other party is to propose it again.
    Outbid,
    RefuseLocks,
}

impl Channel<'_> {
    // This peer's wishes. `tend` signs for them.

    /// The caller has seen that there is room.
    pub fn add_lock(&mut self, lock: Lock) {
        self.link.unstored().steps_mut().wishes.add.push(lock);
    }

    /// Settles a lock that this peer pays, or cancels one that it is paid.
    pub fn remove_lock(&mut self, key: LockKey) {
        self.link.unstored().steps_mut().wishes.remove.insert(key);
    }

    /// Stops asking for a lock that this peer pays. If it has signed for it, the lock may come yet.
    pub fn withdraw_lock(&mut self, key: LockKey) {
        let mut withdrawn = self.wished();
        withdrawn.retain(|lock| key_of(lock) == key);
        self.give_up(withdrawn);
    }

    /// The locks that this peer has signed for alone.
    pub(super) fn unsigned_locks(&self) -> Vec<Lock> {
        let added = self.link.signed_updates().iter().flat_map(|it| &it.update.moves.added);
        added.filter(|lock| self.link.signed_lock(key_of(lock)).is_none()).copied().collect()
    }

    /// Drops the wish for each of `locks`, and reports those that no signature can bring about.
    pub(super) fn give_up(&mut self, locks: Vec<Lock>) {
        for lock in locks {
            self.link.unstored().steps_mut().wishes.add.retain(|wished| *wished != lock);
            let is_signed = self.link.signed_lock(key_of(&lock)).is_some()
                || self.link.signed_updates().iter().any(|signed| signed.locks.contains(&lock));
            if !is_signed {
                self.lock_news.push(LockNews::Cancelled(lock));
            }
        }
    }

    // Proposing.

    /// Signs the next update, if one is due and the peer can. Else it tries again with each block.
    pub(super) fn tend_updates(&mut self) {
        let is_outdated = self.link.last_update().map(|last| last.base != self.link.commitment());
        match (is_outdated, &self.link.proposal) {
            (Some(false), _) => {}
            (None, None) => _ = self.propose_wishes(),
            (None, Some(_)) if self.link.signed_locks().is_empty() => self.give_up(self.wished()),
            // What it has signed follows an older state, and would undo this one.
            _ => _ = self.restate_step(StateNumber::default(), false),
        }
    }

    fn wished(&self) -> Vec<Lock> {
        self.link.steps().map_or(Vec::new(), |steps| steps.wishes.add.clone())
    }

    fn propose_wishes(&mut self) -> Result<(), Refusal> {
        let mut above = self.link.number();
        if above.step > 0 && self.link.steps().is_some_and(|steps| steps.wishes.has_yielded) {
            // Its turn has come, so it also outbids the other party's next update.
            above.step = above.step.saturating_add(2);
        }
        let number = self.next_number(above)?;
        let mut moves = self.removals();
        let today = self.cx.today();
        let mut position =
            self.link.position().after(&moves, self.me, today).ok_or(Refusal::BadDeal)?;
        let undated = position.terms;
        position.terms = undated.on(today);

        let takes_locks = self.link.takes_locks(self.cx) && self.link.waiting.is_none();
        let (added, unfit): (Vec<_>, Vec<_>) = self
            .wished()
            .into_iter()
            .partition(|lock| takes_locks && self.is_timely(lock) && position.add(*lock));
        self.give_up(unfit);
        if added.is_empty() {
            position.terms = undated;
        }
        moves.added = BoundedVec::truncate_from(added);
        require(moves != Moves::default(), Refusal::NoChange)?;

        let opening = if position.terms == self.link.opening.terms {
            self.link.opening
        } else {
            let agreed_at = self.cx.block().max(self.link.claimed_at);
            Opening { agreed_at, ..self.cx.opening(position.terms) }
        };
        self.sign_update(number, moves, (opening, position.locks), false);
        Ok(())
    }

    /// Takes off what this peer wishes to, and all that the registry has decided.
    fn removals(&self) -> Moves {
        let mut moves = Moves::default();
        for lock in self.link.signed_locks() {
            let key = key_of(lock);
            let is_wished = self.link.steps().is_some_and(|it| it.wishes.remove.contains(&key));
            let list = match self.link.decision(lock) {
                _ if is_wished && lock.payer == self.me => &mut moves.settled,
                Some(true) => &mut moves.settled,
                Some(false) => &mut moves.cancelled,
                None if is_wished => &mut moves.cancelled,
                None => continue,
            };
            list.force_push(key);
        }
        moves
    }

    /// Proposes the present state, which undoes every signature up to `above`. Nobody can refuse that,
    /// so two parties never outbid each other for ever. This peer's wishes follow in the next update.
    fn restate_step(&mut self, above: StateNumber, refuses_locks: bool) -> Result<(), Refusal> {
        require(self.link.signed_updates().len() < MAX_UNDECIDED, Refusal::TooMany)?;
        let number = self.next_number(above)?;
        let present = (self.link.opening, self.link.signed_locks().to_vec());
        self.sign_update(number, Moves::default(), present, refuses_locks);
        Ok(())
    }

    /// The other party's change of terms has crossed this peer's new locks. It takes those back, and
    /// the other party then proposes its change again.
    pub(super) fn make_way(&mut self, proposal: &Proposal) -> Result<(), Refusal> {
        require(!self.link.is_news_to(proposal), Refusal::StateDiffers)?;
        require(self.link.signed_locks().is_empty(), Refusal::HasLocks)?;
        require(proposal.sequence != LAST, Refusal::HasDebt)?;
        let above = StateNumber::plain(proposal.sequence);
        let has_made_way = self.link.last_update().is_some_and(|last| {
            last.number > above
                && last.moves == Moves::default()
                && last.opening == self.link.opening
        });
        if !has_made_way {
            self.restate_step(above, false)?;
            self.rest();
            self.give_up(self.unsigned_locks());
        }
        Ok(())
    }

    fn rest(&mut self) {
        let until_ms = self.cx.now_ms().saturating_add(REST_MS);
        self.link.unstored().steps_mut().wishes.rests_until_ms = until_ms;
    }

    fn next_number(&self, above: StateNumber) -> Result<StateNumber, Refusal> {
        self.link.check_changeable(self.footing)?;
        let above = above.max(self.link.highest_signed());
        self.link.numbers(&Moment::of(self.cx)).next_step(self.me, above)
    }

    fn sign_update(
        &mut self,
        number: StateNumber,
        moves: Moves,
        (opening, locks): (Opening, Vec<Lock>),
        refuses_locks: bool,
    ) {
        let link = self.link.key.id();
        let digest = number.digest(self.cx.genesis(), link, opening.commitment_with(&locks));
        let signature = self.cx.sign_digest(digest);
        let base = self.link.commitment();
        let update = Update { link, base, number, moves, opening, refuses_locks, signature };

        let steps = self.link.steps_mut();
        steps.signed.retain(|signed| signed.update.opening != opening || signed.locks != locks);
        steps.signed.push(SignedUpdate { update, locks });
        steps.wishes.has_yielded = false;
        steps.wishes.repeats_left = REPEATS + 1;
        self.repeat_update();
    }

    /// Sends the update that is under way, and does so again when [`Timer::Update`] is due.
    pub fn repeat_update(&mut self) {
        let Some(update @ LinkMessage::Update(_)) = self.link.unanswered() else { return };
        let wishes = &mut self.link.unstored().steps_mut().wishes;
        wishes.repeats_left = wishes.repeats_left.saturating_sub(1);
        if wishes.repeats_left > 0 {
            self.cx.wake(Timer::Update(self.link.key.id()), RETRY_MS);
        }
        let with = self.link.other(self.cx.me()).clone();
        self.cx.send(&with, update);
    }

    // Answering.

    pub fn on_update(&mut self, update: Update) {
        let is_news = !self.link.is_open()
            || update.number <= self.link.number()
            || update.base != self.link.commitment();
        if is_news {
            self.link.show(self.cx);
        } else {
            // Whatever this peer cannot answer yet, the other party repeats.
            _ = self.answer_update(update);
        }
    }

    fn answer_update(&mut self, update: Update) -> Result<(), Refusal> {
        self.link.check_changeable(self.footing)?;
        // A change of terms goes first. The other party makes way when it hears of it.
        let is_changing = self.link.proposal.is_some() && !self.link.is_proposal_outdated();
        require(!is_changing || update.moves == Moves::default(), Refusal::Unanswered)?;
        let now = Moment::of(self.cx);
        self.link.numbers(&now).check_step(update.number, self.link.highest_signed())?;

        let Update { number, opening, .. } = update;
        let position = self.link.position().after(&update.moves, self.other(), opening.terms.as_of);
        let position = position.filter(|it| it.terms == opening.terms).ok_or(Refusal::BadDeal)?;
        let commitment = opening.commitment_with(&position.locks);
        let digest = number.digest(self.cx.genesis(), update.link, commitment);
        let with = self.link.other(self.cx.me()).clone();
        require(self.cx.verify_digest(&update.signature, digest, &with), Refusal::BadDeal)?;

        match self.judge_update(&update, &position, &now)? {
            Verdict::Outbid if is_changing => return self.outbid(number.sequence),
            Verdict::Outbid => return self.restate_step(number, false),
            Verdict::RefuseLocks => return self.restate_step(number, true),
            Verdict::Countersign => {}
        }
        let signature = Box::new(self.cx.sign_digest(digest));
        let proof = self.proof(*signature.clone(), update.signature);
        self.cx.send(&with, LinkMessage::Countersigned { link: update.link, number, signature });

        let had_update = self.link.has_update();
        let outbid = self.unsigned_locks();
        self.link.requeue();
        self.take_step(number, (opening, position.locks), proof, Some(&update.moves));
        self.link.steps_mut().wishes.has_yielded = had_update;
        if update.refuses_locks {
            self.rest();
            self.give_up(outbid);
        } else {
            self.give_up_unwished(outbid);
        }
        Ok(())
    }

    /// An error means that there is nothing to answer now.
    fn judge_update(
        &self,
        Update { number, moves, opening, .. }: &Update,
        position: &Position,
        now: &Moment,
    ) -> Result<Verdict, Refusal> {
        let decision = |key: &LockKey| self.link.decision(self.link.signed_lock(*key)?);
        let may_settle = |key: &LockKey| key.0 != self.me || decision(key) == Some(true);
        let may_cancel = |key: &LockKey| key.0 == self.me || decision(key) == Some(false);
        // This peer may not have seen the block that decides them.
        require(moves.settled.iter().all(may_settle), Refusal::Unsure)?;
        require(moves.cancelled.iter().all(may_cancel), Refusal::Unsure)?;

        if !moves.added.is_empty() && !self.takes(&moves.added, position, now) {
            return Ok(Verdict::RefuseLocks);
        }
        let is_block_sound =
            *opening == self.link.opening || self.link.is_block_sound(self.me, opening, now);
        if !is_block_sound || self.link.numbers(now).may_be_overtaken(*number) {
            return Ok(Verdict::Outbid);
        }
        Ok(Verdict::Countersign)
    }

    /// Whether this peer takes the locks that are `added` to reach `position`.
    fn takes(&self, added: &[Lock], position: &Position, now: &Moment) -> bool {
        let Position { terms, locks } = position;
        let earlier = || locks.iter().filter(|lock| !added.contains(lock));
        // A lock bears interest from the day of the terms, so one that is over must not be carried on.
        let is_over = |lock: &Lock| lock.expiry <= now.block;
        let moves_interest = terms.as_of != self.link.opening.terms.as_of && earlier().any(is_over);

        let free = room(&self.link.bounded(*terms), earlier(), self.other());
        let fits =
            added.iter().try_fold(free, |free, lock| free.checked_sub(lock.amount)).is_some();
        // Else the wish to cancel one lock would come to mean another.
        let is_new =
            |lock: &Lock| self.link.known_locks().all(|known| key_of(known) != key_of(lock));
        self.link.takes_locks(self.cx)
            && added.iter().all(is_new)
            && self.link.is_current(terms.as_of, now)
            && !moves_interest
            && fits
            && added.iter().all(|lock| self.is_timely(lock))
    }

    fn is_timely(&self, lock: &Lock) -> bool {
        (1..=MAX_LOCK_BLOCKS).contains(&lock.expiry.saturating_sub(self.cx.block()))
    }

    pub fn on_countersigned(&mut self, number: StateNumber, theirs: Signature) {
        let is_it = |signed: &&SignedUpdate| signed.update.number == number;
        let Some(signed) = self.link.signed_updates().iter().find(is_it).cloned() else { return };
        let digest = number.digest(self.cx.genesis(), signed.update.link, signed.commitment());
        let with = self.link.other(self.cx.me()).clone();
        if self.cx.verify_digest(&theirs, digest, &with) {
            let proof = self.proof(signed.update.signature, theirs);
            self.adopt_own_step(number, (signed.update.opening, signed.locks), proof);
        }
    }

    /// Takes on a step that this peer has signed, though a restore may have made it forget that.
    pub(super) fn adopt_own_step(
        &mut self,
        number: StateNumber,
        state: (Opening, Vec<Lock>),
        proof: Proof,
    ) {
        let base = self.link.commitment();
        let leads_there = |signed: &&SignedUpdate| {
            signed.update.base == base
                && signed.update.number >= number
                && (signed.update.opening, &signed.locks) == (state.0, &state.1)
        };
        let own = self.link.signed_updates().iter().find(leads_there);
        let moves = own.map(|signed| signed.update.moves.clone());
        let outbid = self.unsigned_locks();
        self.take_step(number, state, proof, moves.as_ref());
        if moves.is_some() {
            self.give_up_unwished(outbid);
        }
    }

    fn take_step(
        &mut self,
        number: StateNumber,
        state: (Opening, Vec<Lock>),
        proof: Proof,
        moves: Option<&Moves>,
    ) {
        let news = moves.map(|moves| self.news_of(moves)).unwrap_or_default();
        let lines = self.link.adopt_step(self.me, number, state, proof, moves);
        self.lines.extend(lines);
        if !self.link.has_update() {
            self.cx.cancel(Timer::Update(self.link.key.id()));
        }

        let present = (self.link.opening, self.link.signed_locks());
        let agrees = |signed: &SignedUpdate| (signed.update.opening, &signed.locks[..]) == present;
        let is_final =
            self.link.proposal.is_none() && self.link.signed_updates().iter().all(agrees);
        if is_final {
            self.lock_news.extend(news);
        }
    }

    /// What `moves` do to the locks of the present state.
    fn news_of(&self, Moves { settled, cancelled, added }: &Moves) -> Vec<LockNews> {
        let find = |key: &LockKey| self.link.signed_lock(*key).copied();
        let settled = settled.iter().filter_map(find).map(LockNews::Settled);
        let cancelled = cancelled.iter().filter_map(find).map(LockNews::Cancelled);
        let theirs =
            added.iter().filter(|lock| lock.payer != self.me).copied().map(LockNews::Added);
        settled.chain(cancelled).chain(theirs).collect()
    }

    fn give_up_unwished(&mut self, mut locks: Vec<Lock>) {
        locks.retain(|lock| self.link.steps().is_none_or(|steps| !steps.wishes.add.contains(lock)));
        self.give_up(locks);
    }

    fn other(&self) -> Side {
        match self.me {
            Side::Borrower => Side::Lender,
            Side::Lender => Side::Borrower,
        }
    }

    fn proof(&self, mine: Signature, theirs: Signature) -> Proof {
        Proof::Signed(Box::new(match self.me {
            Side::Borrower => (mine, theirs),
            Side::Lender => (theirs, mine),
        }))
    }
}
