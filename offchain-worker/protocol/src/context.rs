//! What every part of a peer works with: its key, the time, randomness, timers and its output.

use crate::{
    Entry, Key, Meter, Operations, Reading, SealingKey,
    clock::Clock,
    wire::{Message, Sealed},
};
use ballast_primitives::*;
use codec::{Decode, MaxEncodedLen};
use rand::{Rng, SeedableRng};
use rand_chacha::ChaCha12Rng;
use std::{
    collections::{BTreeMap, BTreeSet},
    ops::RangeInclusive,
};

/// How long a peer waits for an answer before it asks again.
pub(crate) const RETRY_MS: u64 = 500;

/// The longest that a request can take.
const DEAL_MS: u64 = 3_600_000;

/// What a peer tells its driver.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Event {
    /// One of this peer's requests changed.
    Request(RequestId),
    /// A line was added to the history.
    Link(Box<Entry>),
    /// This peer sent a response.
    Responded(RequestId),
    /// The requestor acknowledged this peer's response.
    Delivered { request: RequestId, hops: u8 },
    /// The peer wants an [`Input::Block`](crate::Input::Block) for this finalized block.
    NeedBlock(BlockNumber),
}

/// What a peer wants done.
#[derive(Debug, Default)]
pub struct Output {
    pub messages: Vec<(AccountId, Message)>,
    pub events: Vec<Event>,
}

#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) enum Timer {
    Announce,
    Spread(RequestId),
    Receipt(Digest),
    Respond(RequestId),
    Request(RequestId),
    Guest(RequestId),
}

/// Which line of the [`Meter`] counts.
#[derive(Clone, Copy)]
pub(crate) enum Purpose {
    Offers,
    Responses,
    Deals,
}

pub(crate) struct Context {
    key: Key,
    pub me: AccountId,
    pub genesis: BlockHash,
    /// On the driver's clock, which only timers and waits go by.
    pub now_ms: u64,
    pub clock: Clock,
    /// The last finalized block that the driver showed.
    pub block: BlockNumber,
    /// The first block that the peer was sure of. It has signed nothing at a later one before.
    pub start: Option<BlockNumber>,
    /// The accounts that the chain gives no new contract.
    pub barred: BTreeSet<AccountId>,
    pub rng: ChaCha12Rng,
    pub meter: Meter,
    pub purpose: Purpose,
    pub output: Output,
    /// What parts have found against others, until the peer files it.
    accusations: Vec<Evidence>,
    due: BTreeMap<Timer, u64>,
    schedule: BTreeSet<(u64, Timer)>,
}

impl Context {
    pub fn new(
        key: Key,
        genesis: BlockHash,
        block: BlockNumber,
        now_ms: u64,
        reading: Reading,
        seed: [u8; 32],
    ) -> Self {
        Self {
            me: key.account(),
            key,
            genesis,
            now_ms,
            clock: Clock::new(now_ms, reading),
            block,
            start: (reading.good_for_ms > 0).then_some(block),
            barred: BTreeSet::new(),
            rng: ChaCha12Rng::from_seed(seed),
            meter: Meter::default(),
            purpose: Purpose::Deals,
            output: Output::default(),
            accusations: Vec::new(),
            due: BTreeMap::new(),
            schedule: BTreeSet::new(),
        }
    }

    /// Begins a step at `now_ms` on the driver's clock.
    pub fn begin(&mut self, now_ms: u64) {
        self.now_ms = self.now_ms.max(now_ms);
        self.purpose = Purpose::Deals;
    }

    /// The chain's time.
    pub fn time_ms(&self) -> u64 {
        self.clock.time_ms(self.now_ms)
    }

    pub fn today(&self) -> Day {
        Day::from_unix_ms(self.time_ms())
    }

    /// The days that an honest peer can have taken for today, up to `age_ms` ago.
    pub fn recent_days(&self, age_ms: u64) -> RangeInclusive<Day> {
        self.clock.recent_days(self.now_ms, age_ms)
    }

    /// The days that the terms of a deal may have. Those are drafted some time before they are signed.
    pub fn deal_days(&self) -> RangeInclusive<Day> {
        self.recent_days(DEAL_MS)
    }

    pub fn see(&mut self, block: BlockNumber, reading: Reading) {
        self.block = block;
        self.clock = Clock::new(self.now_ms, reading);
        if self.is_sure() {
            self.start.get_or_insert(block);
        }
    }

    /// Whether its news of the chain is fresh. Else it signs nothing that binds its owner.
    pub fn is_sure(&self) -> bool {
        self.clock.is_sure(self.now_ms)
    }

    pub fn nonce(&mut self) -> Nonce {
        Nonce(self.rng.r#gen())
    }

    /// For a link that this peer proposes. It knows such a nonce again, also after a restore.
    pub fn own_nonce(&mut self) -> Nonce {
        let Nonce(mut bytes) = self.nonce();
        let mark = self.key.mark(&bytes[..8]);
        bytes[8..].copy_from_slice(&mark);
        Nonce(bytes)
    }

    pub fn is_own_nonce(&self, Nonce(bytes): Nonce) -> bool {
        self.key.mark(&bytes[..8]) == bytes[8..]
    }

    /// `terms` under a fresh salt.
    pub fn opening(&mut self, terms: Terms) -> Opening {
        Opening { terms, salt: self.nonce(), agreed_at: self.block }
    }

    pub fn send(&mut self, to: &AccountId, message: impl Into<Message>) {
        if *to != self.me {
            self.output.messages.push((to.clone(), message.into()));
        }
    }

    pub fn emit(&mut self, event: Event) {
        self.output.events.push(event);
    }

    /// Puts forward what may show that another peer misbehaved.
    pub fn accuse(&mut self, evidence: Evidence) {
        self.accusations.push(evidence);
    }

    pub fn take_accusations(&mut self) -> Vec<Evidence> {
        std::mem::take(&mut self.accusations)
    }

    /// Sets a timer, in place of any that was set before.
    pub fn wake(&mut self, timer: Timer, after_ms: u64) {
        self.cancel(timer);
        let at = self.now_ms.saturating_add(after_ms);
        self.due.insert(timer, at);
        self.schedule.insert((at, timer));
    }

    /// Sets a timer, unless it is due sooner already.
    pub fn wake_by(&mut self, timer: Timer, after_ms: u64) {
        if self.due.get(&timer).is_none_or(|at| *at > self.now_ms.saturating_add(after_ms)) {
            self.wake(timer, after_ms);
        }
    }

    pub fn cancel(&mut self, timer: Timer) {
        if let Some(at) = self.due.remove(&timer) {
            self.schedule.remove(&(at, timer));
        }
    }

    pub fn next_wake_ms(&self) -> Option<u64> {
        self.schedule.first().map(|(at, _)| *at)
    }

    pub fn pop_due(&mut self) -> Option<Timer> {
        let &(_, timer) = self.schedule.first().filter(|(at, _)| *at <= self.now_ms)?;
        self.cancel(timer);
        Some(timer)
    }

    fn count(&mut self) -> &mut Operations {
        match self.purpose {
            Purpose::Offers => &mut self.meter.offers,
            Purpose::Responses => &mut self.meter.responses,
            Purpose::Deals => &mut self.meter.deals,
        }
    }

    pub fn sign_digest(&mut self, digest: Digest) -> Signature {
        self.count().sign += 1;
        self.key.sign_digest(digest)
    }

    pub fn sign<T: Statement>(&mut self, body: T) -> Signed<T> {
        Signed { signature: self.sign_digest(body.digest(&self.genesis)), body }
    }

    pub fn verify_digest(
        &mut self,
        signature: &Signature,
        digest: Digest,
        signer: &AccountId,
    ) -> bool {
        self.count().verify += 1;
        verify(signature, &digest, signer)
    }

    pub fn verify<T: Authored>(&mut self, Signed { body, signature }: &Signed<T>) -> bool {
        self.verify_digest(signature, body.digest(&self.genesis), body.author())
    }

    pub fn seal<T: MaxEncodedLen>(
        &mut self,
        to: &[u8; 32],
        request: RequestId,
        body: &T,
    ) -> Option<Sealed> {
        self.count().seal += 1;
        crate::seal(to, request, body, &mut self.rng)
    }

    pub fn open<T: Decode>(
        &mut self,
        key: &SealingKey,
        request: RequestId,
        sealed: &Sealed,
    ) -> Option<T> {
        self.count().open += 1;
        key.open(request, sealed)
    }
}
