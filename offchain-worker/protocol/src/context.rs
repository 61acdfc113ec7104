//! What every part of a peer works with: its key, the time, randomness, timers and its output.

use crate::{
    clock::{Clock, Reading},
    crypto::{Checked, Key, Meter, Operations, SealingKey, seal},
    decision::Decision,
    history::Entry,
    map::Map,
    payment::{Miss, Payment},
    sight::Cover,
    wire::{Message, Sealed},
};
use ballast_primitives::{
    AccountId, Authored, BlockHash, BlockNumber, Day, Digest, Evidence, LinkId, LockHash, Nonce,
    Opening, RequestId, Signature, Signed, Statement, Terms, verify,
};
use codec::{Decode, MaxEncodedLen};
use rand::{Rng, SeedableRng};
use rand_chacha::ChaCha12Rng;
use std::{collections::BTreeSet, ops::RangeInclusive};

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
    /// One of this peer's payments changed.
    Payment(Digest),
    /// One has ended. From now on only the records have it.
    PaymentEnded(Box<Payment>),
    /// The autopilot has logged this.
    Autopilot(Box<Decision>),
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
    SpreadCutoff(RequestId),
    SpreadAdvert(RequestId),
    Court(RequestId),
    Round(RequestId),
    Autopilot,
    Receipt(Digest),
    Respond(RequestId),
    Request(RequestId),
    Guest(RequestId),
    Update(LinkId),
    Probe(Nonce),
    Payment(Digest),
    Attempt(LockHash),
    Forward(Digest),
    Sweep,
    Repayment(Digest),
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
    me: AccountId,
    genesis: BlockHash,
    now_ms: u64,
    clock: Clock,
    block: BlockNumber,
    start: Option<BlockNumber>,
    barred: BTreeSet<AccountId>,
    cover: Cover,
    rng: ChaCha12Rng,
    meter: Meter,
    purpose: Purpose,
    checked: Option<Checked>,
    output: Output,
    /// What parts have found against others, until the peer files it.
    accusations: Vec<Evidence>,
    /// The payments that have lacked room, until the autopilot hears of them.
    misses: Vec<Miss>,
    due: Map<Timer, u64>,
    schedule: Map<(u64, Timer), ()>,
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
            cover: Cover::NoRegistry,
            rng: ChaCha12Rng::from_seed(seed),
            meter: Meter::default(),
            purpose: Purpose::Deals,
            output: Output::default(),
            checked: None,
            accusations: Vec::new(),
            misses: Vec::new(),
            due: Map::default(),
            schedule: Map::default(),
        }
    }

    pub fn me(&self) -> &AccountId {
        &self.me
    }

    pub fn genesis(&self) -> &BlockHash {
        &self.genesis
    }

    // Time, and news of the chain.

    /// Begins a step at `now_ms` on the driver's clock.
    pub fn begin(&mut self, now_ms: u64) {
        self.now_ms = self.now_ms.max(now_ms);
        self.purpose = Purpose::Deals;
    }

    /// On the driver's clock, which only timers and waits go by.
    pub fn now_ms(&self) -> u64 {
        self.now_ms
    }

    pub fn clock(&self) -> Clock {
        self.clock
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

    /// The last finalized block that the driver showed.
    pub fn block(&self) -> BlockNumber {
        self.block
    }

    /// The first block that the peer was sure of. It has signed nothing at a later one before.
    pub fn start(&self) -> Option<BlockNumber> {
        self.start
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

    /// From now until it sees another block, it is not sure.
    pub fn doubt(&mut self) {
        self.clock.doubt();
    }

    /// Whether the chain gives `account` no new contract.
    pub fn is_barred(&self, account: &AccountId) -> bool {
        self.barred.contains(account)
    }

    pub fn set_barred(&mut self, accounts: BTreeSet<AccountId>) {
        self.barred = accounts;
    }

    pub fn cover(&self) -> Cover {
        self.cover
    }

    pub fn set_cover(&mut self, cover: Cover) {
        self.cover = cover;
    }

    // Randomness.

    pub fn rng(&mut self) -> &mut ChaCha12Rng {
        &mut self.rng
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

    /// The same each time for one `request`, and known to nobody else.
    pub fn lot(&self, request: RequestId) -> u64 {
        u64::from_le_bytes(self.key.mark(&request.0))
    }

    /// `terms` under a fresh salt.
    pub fn opening(&mut self, terms: Terms) -> Opening {
        Opening { terms, salt: self.nonce(), agreed_at: self.block }
    }

    // Output.

    pub fn send(&mut self, to: &AccountId, message: impl Into<Message>) {
        if *to != self.me {
            self.output.messages.push((to.clone(), message.into()));
        }
    }

    pub fn emit(&mut self, event: Event) {
        self.output.events.push(event);
    }

    pub fn take_output(&mut self) -> Output {
        std::mem::take(&mut self.output)
    }

    /// Puts forward what may show that another peer misbehaved.
    pub fn accuse(&mut self, evidence: Evidence) {
        self.accusations.push(evidence);
    }

    pub fn take_accusations(&mut self) -> Vec<Evidence> {
        std::mem::take(&mut self.accusations)
    }

    pub fn note_miss(&mut self, miss: Miss) {
        self.misses.push(miss);
    }

    pub fn take_misses(&mut self) -> Vec<Miss> {
        std::mem::take(&mut self.misses)
    }

    // Timers.

    /// Sets a timer, in place of any that was set before.
    pub fn wake(&mut self, timer: Timer, after_ms: u64) {
        self.cancel(timer);
        let at = self.now_ms.saturating_add(after_ms);
        self.due.insert(timer, at);
        self.schedule.insert((at, timer), ());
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
        self.schedule.keys().next().map(|(at, _)| *at)
    }

    pub fn pop_due(&mut self) -> Option<Timer> {
        let &(_, timer) = self.schedule.keys().next().filter(|(at, _)| *at <= self.now_ms)?;
        self.cancel(timer);
        Some(timer)
    }

    // Cryptography, which is counted.

    pub fn meter(&self) -> Meter {
        self.meter
    }

    /// Until the step ends, or this is said again.
    pub fn count_as(&mut self, purpose: Purpose) {
        self.purpose = purpose;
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

    pub fn share_checks(&mut self, checked: Checked) {
        self.checked = Some(checked);
    }

    /// As [`Self::verify`], for what every peer gets.
    pub fn verify_notice<T: Authored>(&mut self, notice: &Signed<T>) -> bool {
        match self.checked.clone() {
            Some(checked) => checked.once(Digest::of((T::TAG, notice)), || self.verify(notice)),
            None => self.verify(notice),
        }
    }

    pub fn seal<T: MaxEncodedLen>(
        &mut self,
        to: &[u8; 32],
        request: RequestId,
        body: &T,
    ) -> Option<Sealed> {
        self.count().seal += 1;
        seal(to, request, body, &mut self.rng)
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

#[cfg(test)]
mod tests {
    use super::*;
    use crate::{
        fixtures::{BLOCK, NOON_MS, account, context, sent},
        wire::LinkMessage,
    };

    const FIRST: Timer = Timer::Request(RequestId([1; 32]));
    const SECOND: Timer = Timer::Request(RequestId([2; 32]));

    #[test]
    fn timers_fire_once_in_their_order_and_never_early() {
        let mut cx = context(1);
        cx.wake(SECOND, 20);
        cx.wake(FIRST, 30);
        cx.begin(19);
        assert!(cx.pop_due().is_none());
        cx.begin(30);
        let fired: Vec<_> = std::iter::from_fn(|| cx.pop_due()).collect();
        assert!(fired == [SECOND, FIRST]);
    }

    #[test]
    fn waking_by_a_time_never_puts_a_timer_off() {
        let mut cx = context(1);
        cx.wake(FIRST, 20);
        cx.wake_by(FIRST, 30);
        assert_eq!(cx.next_wake_ms(), Some(20));
        cx.wake(FIRST, 30);
        assert_eq!(cx.next_wake_ms(), Some(30));
    }

    #[test]
    fn the_start_is_the_first_block_that_the_peer_was_sure_of() {
        let key = Key::from_seed(&[1; 32]);
        let guess = Reading::unsure(NOON_MS);
        let mut cx = Context::new(key, BlockHash::zero(), BLOCK, 0, guess, [1; 32]);
        cx.see(BLOCK + 1, guess);
        assert_eq!(cx.start(), None);
        cx.see(BLOCK + 2, Reading::still(NOON_MS));
        cx.see(BLOCK + 3, Reading::still(NOON_MS));
        assert_eq!(cx.start(), Some(BLOCK + 2));
    }

    #[test]
    fn a_peer_knows_its_own_nonces_by_its_key_alone() {
        let nonce = context(1).own_nonce();
        assert!(context(1).is_own_nonce(nonce));
        assert!(!context(2).is_own_nonce(nonce));
    }

    #[test]
    fn a_peer_sends_nothing_to_itself() {
        let mut cx = context(1);
        cx.send(&account(1), LinkMessage::Sync);
        cx.send(&account(2), LinkMessage::Sync);
        assert_eq!(sent(&mut cx), [(account(2), LinkMessage::Sync.into())]);
    }
}
