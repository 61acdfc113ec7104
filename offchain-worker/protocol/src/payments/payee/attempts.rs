//! A payee's side of each attempt up to its commit: the way in, and the locks that gather.

use super::{Payee, has_time};
use crate::{
    context::{Context, Timer},
    links::{Bounds, Flow, LockRef},
    payment::Miss,
    payments::{MAX_DOORS, Means, blame::blame, relay::Incoming},
    wire::{Covered, Declined, Directions, Found, PaymentMessage, Probe},
};
use ballast_primitives::{
    AccountId, Amount, BlockNumber, Currency, Digest, LockHash, SecretHash, Signed,
};
use rand::Rng;
use std::cmp::Reverse;

/// The most locks that one attempt may have at the payee.
const MAX_PIECES: usize = 128;
/// How long an attempt is kept with no lock, and after its last one with no commit.
const ATTEMPT_MS: u64 = 60_000;
const LOCKED_MS: u64 = 20_000;

/// A payer's try at an invoice, up to its commit. It is not stored: a payee that was restored could
/// not tell whether it has given the locks back since.
pub(super) struct Attempt {
    pub invoice: Digest,
    pub payer: AccountId,
    /// What a probe that arrives is answered with.
    pub key: Digest,
    /// Those that are not settled.
    pub locks: Vec<LockRef>,
    /// Of all that have come, and their one expiry.
    sum: Amount,
    expiry: Option<BlockNumber>,
    /// What the probes that arrived were answered with, in all.
    probed: Amount,
    /// That of the last probe that arrived.
    reply_key: Option<[u8; 32]>,
    /// Found when the payer first asks for one.
    doors: Vec<AccountId>,
    pub covered: Option<Signed<Covered>>,
}

impl Attempt {
    /// The trees lead to a neighbour that may have no room to pay this peer. So each further round of a
    /// search is led through one that has.
    fn directions(&mut self, means: &mut Means, currency: Currency, door: u8) -> Directions {
        if door > 0 && self.doors.is_empty() {
            self.doors = doors(means, currency, usize::MAX);
        }
        let count = match door {
            0 => doors(means, currency, MAX_DOORS.into()).len(),
            _ => self.doors.len(),
        };
        let place = (usize::from(door) % (count + 1)).checked_sub(1);
        let addresses = means.overlays.addresses(means.cx, place.map(|place| &self.doors[place]));
        Directions { addresses, check: Digest::of(self.key), doors: count as u8 }
    }

    /// Tells the payer that nobody is to blame for a lock that waits, or comes back.
    fn excuse(&self, cx: &mut Context, from: &AccountId, place: LockRef) {
        if let Some(blame) = self.reply_key.and_then(|key| blame(cx, &key, None)) {
            cx.send(from, PaymentMessage::Blame { leg: place.key.1, blame: Box::new(blame) });
        }
    }
}

impl Payee {
    pub fn on_ask(
        &mut self,
        means: &mut Means,
        from: &AccountId,
        invoice: Digest,
        attempt: SecretHash,
        door: u8,
    ) {
        // Its links would seem to have no room. The payer asks again.
        if !means.cx.is_sure() {
            return;
        }
        let answer = match self.begin_attempt(means, from, invoice, attempt) {
            Ok(hash) => {
                let known = self.attempts.get_mut(&hash).filter(|known| known.payer == *from);
                let Some((known, open)) = known.zip(self.invoices.get(&invoice)) else { return };
                if let Some(covered) = &known.covered {
                    return means.cx.send(from, PaymentMessage::Covered(Box::new(covered.clone())));
                }
                Ok(known.directions(means, open.payment.invoice.body.currency, door))
            }
            Err(declined) => Err(declined),
        };
        means.cx.send(
            from,
            PaymentMessage::Answer { invoice, attempt, door, answer: Box::new(answer) },
        );
    }

    /// Does nothing to an attempt that has begun.
    fn begin_attempt(
        &mut self,
        means: &mut Means,
        from: &AccountId,
        id: Digest,
        payers_hash: SecretHash,
    ) -> Result<LockHash, Declined> {
        let open = self.invoices.get(&id).filter(|receivable| receivable.accepted.is_none());
        let invoice = &open.ok_or(Declined::NotOpen)?.payment.invoice.body;
        let hash = LockHash::new(payers_hash, invoice.hash);
        if self.attempts.get(&hash).is_none() {
            if means.cx.time_ms() >= invoice.expires_ms {
                return Err(Declined::Expired);
            }
            let incoming = Bounds::any(invoice.currency, Flow::In);
            if means.book.room_in_all(means.cx, incoming, invoice.amount) < invoice.amount {
                means.cx.note_miss(Miss::of_payee(invoice, from));
                return Err(Declined::NoRoom);
            }
            let key = Digest(means.cx.rng().r#gen());
            let attempt = Attempt {
                invoice: id,
                payer: from.clone(),
                key,
                locks: Vec::new(),
                sum: Amount::ZERO,
                expiry: None,
                probed: Amount::ZERO,
                reply_key: None,
                doors: Vec::new(),
                covered: None,
            };
            self.by_check.insert(Digest::of(key), hash);
            if let Some((hash, oldest)) =
                self.attempts.insert(means.book.holder(from), hash, attempt)
            {
                self.give_back(means, hash, oldest);
            }
            means.cx.wake(Timer::Attempt(hash), ATTEMPT_MS);
        }
        Ok(hash)
    }

    /// The answer to a probe, if that is for this peer.
    /// Any relay knows the check, so only a neighbour that can pay this peer gets one.
    pub fn on_probe(
        &mut self,
        means: &mut Means,
        from: &AccountId,
        probe: &Probe,
    ) -> Option<Found> {
        let attempt = self.attempts.get_mut(self.by_check.get(&probe.check)?)?;
        let currency = self.invoices.get(&attempt.invoice)?.payment.invoice.body.currency;
        attempt.reply_key = Some(probe.reply_key);
        let room = means.book.room(means.cx, from, Bounds::any(currency, Flow::In));
        let amount = probe.amount.min(room);
        attempt.probed = attempt.probed.saturating_add(amount);
        // A relay would have used some hops.
        let hops_left = probe.hops.saturating_sub(means.cx.rng().gen_range(0..=2));
        let found = Found { amount, hops_left, key: Some(attempt.key), ..probe.nothing_found() };
        (currency == probe.currency && !amount.is_zero()).then_some(found)
    }

    /// Returns whether the lock counts towards an invoice. The relay has not taken it.
    pub fn take(
        &mut self,
        cx: &mut Context,
        Incoming { place, from, lock, currency, .. }: &Incoming,
    ) -> bool {
        let has_cover = self.has_cover(cx);
        let Some(attempt) = self.attempts.get_mut(&lock.hash) else { return false };
        let Some(receivable) = self.invoices.get(&attempt.invoice) else { return false };
        let invoice = &receivable.payment.invoice.body;
        let fits = *currency == invoice.currency
            && (has_cover || receivable.payment.is_uncovered)
            && attempt.covered.is_none()
            && attempt.locks.len() < MAX_PIECES
            && attempt.expiry.is_none_or(|expiry| expiry == lock.expiry)
            && has_time(cx, lock.expiry);
        if !fits {
            return false;
        }
        attempt.locks.push(*place);
        attempt.sum = attempt.sum.saturating_add(lock.amount);
        attempt.expiry = Some(lock.expiry);
        self.by_lock.insert(*place, lock.hash);
        cx.wake(Timer::Attempt(lock.hash), LOCKED_MS);

        if attempt.sum >= invoice.amount {
            let payee = cx.me().clone();
            let covered =
                Covered { payee, invoice: attempt.invoice, lock: lock.hash, expiry: lock.expiry };
            let covered = attempt.covered.insert(cx.sign(covered));
            cx.send(&attempt.payer, PaymentMessage::Covered(Box::new(covered.clone())));
        } else {
            attempt.excuse(cx, from, *place);
        }
        true
    }

    pub fn has(&self, place: LockRef) -> bool {
        self.by_lock.contains_key(&place)
    }

    /// The same lock is added again. So the first is gone, and nothing may be done in its name.
    pub fn disown(&mut self, means: &mut Means, place: LockRef) {
        self.on_ended(means, place, false);
    }

    pub fn on_abandon(&mut self, means: &mut Means, from: &AccountId, hash: LockHash) {
        let Some(attempt) = self.attempts.get(&hash).filter(|it| it.payer == *from) else { return };
        if let Some(open) = self.invoices.get(&attempt.invoice)
            && attempt.probed < open.payment.invoice.body.amount
        {
            means.cx.note_miss(Miss::of_payee(&open.payment.invoice.body, from));
        }
        self.drop_attempt(means, hash);
    }

    /// Also when [`Timer::Attempt`] is due.
    pub fn drop_attempt(&mut self, means: &mut Means, hash: LockHash) {
        if let Some(attempt) = self.attempts.remove(&hash) {
            self.give_back(means, hash, attempt);
        }
    }

    fn give_back(&mut self, means: &mut Means, hash: LockHash, attempt: Attempt) {
        means.cx.cancel(Timer::Attempt(hash));
        self.by_check.remove(&Digest::of(attempt.key));
        for &place in &attempt.locks {
            self.by_lock.remove(&place);
            if let Some(from) = means.neighbour_on(place) {
                attempt.excuse(means.cx, &from, place);
            }
            means.book.unlock(means.cx, place);
        }
    }

    pub(super) fn drop_attempts_at(&mut self, means: &mut Means, invoice: Digest) {
        let others = self.attempts.iter().filter(|(_, attempt)| attempt.invoice == invoice);
        for hash in others.map(|(hash, _)| *hash).collect::<Vec<_>>() {
            self.drop_attempt(means, hash);
        }
    }
}

/// The neighbours that can pay this peer, the widest first. It looks no further than for `enough`.
fn doors(means: &Means, currency: Currency, enough: usize) -> Vec<AccountId> {
    let incoming = Bounds::any(currency, Flow::In);
    let neighbours = means.book.partners().neighbours().filter(|it| means.overlays.is_in_reach(it));
    let rooms = neighbours.map(|with| (Reverse(means.book.room(means.cx, with, incoming)), with));
    let mut doors: Vec<_> =
        rooms.filter(|(Reverse(room), _)| !room.is_zero()).take(enough).collect();
    doors.sort_unstable();
    doors.into_iter().take(MAX_DOORS.into()).map(|(_, with)| with.clone()).collect()
}
