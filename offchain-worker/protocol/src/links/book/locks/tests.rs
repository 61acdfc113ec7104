//! Two books with one link, on which the borrower owes 60 of 100.

use super::*;
use crate::{
    clock::Reading,
    fixtures::{BLOCK, NOON_MS, account, sent},
    history::Change,
    links::party::{Party, link, terms},
    refusal::Refusal,
    store::{Durable, Record},
    wire::{LinkMessage, Message, Moves, Update},
};
use ballast_primitives::{BoundedVec, StateNumber};
use rand::{Rng, SeedableRng, seq::IteratorRandom};
use rand_chacha::ChaCha12Rng;
use std::collections::BTreeMap;

const EXPIRY: BlockNumber = BLOCK + 300;
const OUT: Bounds = Bounds::any(Currency::BAL, Flow::Out);

fn whole(count: u32) -> Amount {
    Amount::whole(count)
}

fn shared() -> Link {
    link(1, 2, terms(60, 100, 12))
}

fn id() -> LinkId {
    shared().key.id()
}

/// The borrower and the lender.
fn pair() -> (Party, Party) {
    (Party::new(1, &[shared()]), Party::new(2, &[shared()]))
}

impl Party {
    fn try_lock(&mut self, number: u8, amount: u32) -> Option<Vec<LockRef>> {
        let with = self.link(id()).other(self.cx.me()).clone();
        let hop = (Nonce([number; 16]), whole(amount));
        self.book.lock(&mut self.cx, &with, OUT, hop, (LockHash([number; 32]), EXPIRY))
    }

    fn lock(&mut self, number: u8, amount: u32) -> LockRef {
        self.try_lock(number, amount).unwrap()[0]
    }

    fn events(&mut self) -> Vec<LockEvent> {
        let events = self.book.take_news().into_iter().filter_map(|news| match news {
            News::Lock(event) => Some(*event),
            _ => None,
        });
        events.collect()
    }

    fn owed(&self) -> Amount {
        self.link(id()).terms().owed
    }

    /// What it says next, which does not arrive.
    fn mail(&mut self) -> Vec<LinkMessage> {
        self.book.sign_updates(&mut self.cx);
        let open = |(_, message)| match message {
            Message::Link(message) => message,
            other => panic!("a book sent {other:?}"),
        };
        sent(&mut self.cx).into_iter().map(open).collect()
    }

    fn hear(&mut self, mail: impl IntoIterator<Item = LinkMessage>) {
        let from = self.link(id()).other(self.cx.me()).clone();
        for message in mail {
            self.book.receive(&mut self.cx, &from, message);
        }
    }

    fn see_registry(&mut self, block: BlockNumber, registered: &[u8]) {
        self.see(block);
        let first_block = |hash: LockHash| (hash, registered.contains(&hash.0[0]).then_some(BLOCK));
        let registry = self.book.watched_locks().into_iter().map(first_block).collect();
        self.book.observe_registry(&mut self.cx, &registry);
    }

    /// A signed update with any moves, as a party that lies would make it.
    fn forge(&mut self, moves: Moves, owed: u32, locks: &[Lock]) -> LinkMessage {
        let present = self.link(id());
        let number = StateNumber { sequence: 2 * BLOCK + 4, step: 99 };
        let base = present.commitment();
        let mut opening = present.opening;
        opening.terms.owed = whole(owed);
        let digest = number.digest(self.cx.genesis(), id(), opening.commitment_with(locks));
        let signature = self.cx.sign_digest(digest);
        let update =
            Update { link: id(), base, number, moves, opening, refuses_locks: false, signature };
        LinkMessage::Update(Box::new(update))
    }
}

#[test]
fn a_batch_of_locks_takes_one_round_trip_and_no_block() {
    let (mut borrower, mut lender) = pair();
    let places: Vec<_> = (0..20).map(|number| borrower.lock(number, 1)).collect();
    assert_eq!((borrower.tell(&mut lender), lender.tell(&mut borrower)), (1, 1));
    assert_eq!(lender.events().len(), 20);

    for place in places {
        borrower.book.unlock(&mut borrower.cx, place);
        borrower.talk_to(&mut lender);
    }
    assert_eq!([borrower.owed(), lender.owed()], [whole(80); 2]);
    assert_eq!(lender.link(id()).commitment(), lender.link(id()).opening.commitment());
    assert!(lender.link(id()).co_signed_step().unwrap().is_valid(lender.cx.genesis()));
}

#[test]
fn a_payment_first_lowers_what_the_neighbour_owes_and_then_draws() {
    let links = [shared(), link(2, 1, terms(25, 25, 3))];
    let borrower = Party::new(1, &links);
    let split = |amount| {
        let shares = borrower.book.split(&borrower.cx, &account(2), OUT, whole(amount))?;
        Some(shares.iter().map(|share| (share.payer, share.amount)).collect::<Vec<_>>())
    };
    assert_eq!(split(10), Some(vec![(Side::Lender, whole(10))]));
    assert_eq!(split(30), Some(vec![(Side::Lender, whole(25)), (Side::Borrower, whole(5))]));
    assert_eq!(split(66), None);
}

#[test]
fn of_two_updates_that_cross_both_take_effect() {
    let (mut borrower, mut lender) = pair();
    borrower.lock(1, 40);
    lender.lock(2, 60);
    let (first, second) = (borrower.mail(), lender.mail());
    lender.hear(first);
    borrower.hear(second);
    borrower.talk_to(&mut lender);
    assert_eq!([borrower.link(id()), lender.link(id())].map(|link| link.locks().count()), [2, 2]);
}

#[test]
fn a_lock_that_is_signed_alone_takes_room_and_is_not_cancelled_by_withdrawing_it() {
    let (mut borrower, mut lender) = pair();
    let place = borrower.lock(1, 40);
    let kept_back = borrower.mail();
    borrower.book.withdraw(&mut borrower.cx, place);
    assert_eq!(borrower.events(), []);
    assert_eq!(borrower.try_lock(2, 1), None);

    lender.hear(kept_back);
    lender.talk_to(&mut borrower);
    assert_eq!(borrower.link(id()).locks().count(), 1);
}

#[test]
fn a_lock_that_was_never_signed_is_cancelled_at_once() {
    let (mut borrower, _) = pair();
    let place = borrower.lock(1, 40);
    borrower.book.withdraw(&mut borrower.cx, place);
    assert_eq!((borrower.events(), borrower.mail()), (vec![LockEvent::Cancelled(place)], vec![]));
}

#[test]
fn neither_party_can_take_off_a_lock_in_its_own_favour() {
    let (mut borrower, mut lender) = pair();
    let keys = BoundedVec::truncate_from(vec![borrower.lock(1, 10).key]);
    borrower.talk_to(&mut lender);

    lender.hear([borrower.forge(Moves { cancelled: keys.clone(), ..Moves::default() }, 60, &[])]);
    borrower.hear([lender.forge(Moves { settled: keys.clone(), ..Moves::default() }, 70, &[])]);
    lender.hear([borrower.forge(Moves { settled: keys.clone(), ..Moves::default() }, 69, &[])]);
    assert_eq!([borrower.mail(), lender.mail()], [vec![], vec![]]);

    lender.hear([borrower.forge(Moves { settled: keys, ..Moves::default() }, 70, &[])]);
    assert_eq!(lender.owed(), whole(70));
}

#[test]
fn the_id_of_a_lock_that_is_being_cancelled_is_not_taken_for_another() {
    let (mut borrower, mut lender) = pair();
    let dust = borrower.lock(1, 1);
    borrower.talk_to(&mut lender);
    lender.book.unlock(&mut lender.cx, dust);
    assert!(lender.mail().len() == 1 && !lender.book.stands(dust));
    lender.events();

    let old = *lender.link(id()).locks().next().unwrap();
    let new = Lock { amount: whole(30), whole: whole(30), ..old };
    let moves = Moves {
        settled: BoundedVec::truncate_from(vec![dust.key]),
        added: BoundedVec::truncate_from(vec![new]),
        ..Moves::default()
    };
    lender.hear([borrower.forge(moves, 61, &[new])]);
    assert!(matches!(&lender.mail()[..], [LinkMessage::Update(own)] if own.refuses_locks));
    assert_eq!(lender.events(), []);
}

#[test]
fn a_word_on_a_lock_that_is_gone_does_not_touch_the_next_of_its_id() {
    let (mut borrower, mut lender) = pair();
    let first = borrower.lock(1, 1);
    borrower.talk_to(&mut lender);
    borrower.book.unlock(&mut borrower.cx, first);
    borrower.talk_to(&mut lender);
    lender.book.unlock(&mut lender.cx, first);

    let second = borrower.lock(1, 30);
    borrower.talk_to(&mut lender);
    lender.book.unlock(&mut lender.cx, first);
    assert!(lender.mail().is_empty() && lender.book.stands(second) && !lender.book.stands(first));
}

#[test]
fn a_lock_that_expires_too_late_or_has_expired_is_refused() {
    for (expiry, is_taken) in [(BLOCK, false), (BLOCK + 3600, true), (BLOCK + 3601, false)] {
        let (mut borrower, mut lender) = pair();
        let lock = Lock { expiry, ..crate::links::fixtures::lock(1, Side::Borrower, 5) };
        let added = BoundedVec::truncate_from(vec![lock]);
        lender.hear([borrower.forge(Moves { added, ..Moves::default() }, 60, &[lock])]);
        assert_eq!(lender.link(id()).locks().count(), usize::from(is_taken), "{expiry}");
    }
}

#[test]
fn two_updates_whose_locks_have_both_expired_on_the_way_end() {
    let (mut borrower, mut lender) = pair();
    let places = [borrower.lock(1, 5), lender.lock(2, 5)];
    let (first, second) = (borrower.mail(), lender.mail());
    for party in [&mut borrower, &mut lender] {
        party.see_registry(EXPIRY, &[]);
    }
    lender.hear(first);
    borrower.hear(second);
    for _ in 0..3 {
        borrower.tell(&mut lender);
        lender.tell(&mut borrower);
    }
    assert_eq!(
        [borrower.events(), lender.events()],
        places.map(|it| vec![LockEvent::Cancelled(it)])
    );
    assert!(!borrower.book.has_locks() && !lender.book.has_locks());
}

#[test]
fn a_link_that_is_paused_refuses_a_lock_and_its_payer_hears_so() {
    let (mut borrower, mut lender) = pair();
    borrower.book.pause(&borrower.cx, id(), 10_000, false);
    let place = lender.lock(1, 5);
    lender.talk_to(&mut borrower);
    assert_eq!(lender.events(), [LockEvent::Cancelled(place)]);
    assert_eq!(borrower.book.at_rest(&borrower.cx, id()).unwrap().opening, shared().opening);
}

#[test]
fn the_registry_decides_with_no_signature_and_the_next_update_clears_the_locks() {
    let (mut borrower, mut lender) = pair();
    borrower.lock(1, 10);
    borrower.lock(2, 20);
    borrower.talk_to(&mut lender);
    lender.see_registry(EXPIRY, &[1]);
    assert_eq!(lender.owed(), whole(70));

    // The borrower signs for that only once it has seen the block itself.
    borrower.see(EXPIRY);
    lender.talk_to(&mut borrower);
    assert_eq!(borrower.link(id()).locks().count(), 2);
    borrower.see_registry(EXPIRY, &[1]);
    lender.book.repeat_unanswered(&mut lender.cx);
    lender.talk_to(&mut borrower);
    for party in [&mut borrower, &mut lender] {
        assert_eq!(party.book.at_rest(&party.cx, id()).unwrap().opening.terms.owed, whole(70));
        assert_eq!(party.changes().len(), 1);
    }
}

#[test]
fn a_change_waits_for_the_locks_and_keeps_new_ones_off() {
    let (mut borrower, mut lender) = pair();
    let place = lender.lock(1, 10);
    lender.talk_to(&mut borrower);
    let told = borrower.book.draw(&mut borrower.cx, id(), whole(40)).unwrap().sequence;
    assert_eq!(borrower.book.draw(&mut borrower.cx, id(), whole(1)), Err(Refusal::Unanswered));
    lender.lock(2, 10);
    lender.talk_to(&mut borrower);
    assert_eq!(borrower.link(id()).locks().count(), 1);

    borrower.see(BLOCK + 1);
    lender.book.unlock(&mut lender.cx, place);
    lender.talk_to(&mut borrower);
    assert_eq!([borrower.owed(), lender.owed()], [whole(90); 2]);
    let Some(News::Line(last)) = borrower.book.take_news().pop() else { panic!("no line") };
    assert_eq!((last.change, last.sequence), (Change::Drawn(whole(40)), told));
}

#[test]
fn a_change_that_a_payment_has_made_impossible_is_refused() {
    let (mut borrower, mut lender) = pair();
    let place = borrower.lock(1, 10);
    borrower.talk_to(&mut lender);
    borrower.book.draw(&mut borrower.cx, id(), whole(40)).unwrap();
    borrower.book.unlock(&mut borrower.cx, place);
    borrower.see_registry(BLOCK + 1, &[]);
    borrower.talk_to(&mut lender);
    assert_eq!(borrower.changes().pop(), Some(Change::Refused));
    assert_eq!(lender.owed(), whole(70));
}

#[test]
fn a_change_that_crosses_a_lock_goes_first() {
    let (mut borrower, mut lender) = pair();
    lender.book.set_conditions(&mut lender.cx, id(), Some(whole(60)), None).unwrap();
    let place = borrower.lock(1, 10);
    let lock = borrower.mail();
    lender.hear(lock);
    lender.talk_to(&mut borrower);
    assert_eq!(borrower.events(), [LockEvent::Cancelled(place)]);

    for party in [&mut lender, &mut borrower] {
        party.see_registry(BLOCK + 1, &[]);
    }
    lender.talk_to(&mut borrower);
    assert_eq!(borrower.book.proposals().count(), 1);
    assert_eq!(lender.changes(), []);
}

/// A party whose mail may be lost, late or doubled, and which may start again from its disk.
struct End {
    party: Party,
    disk: BTreeMap<Vec<u8>, Record>,
    mail: Vec<LinkMessage>,
    /// The locks that it pays and has heard no end of, and those that it is paid.
    open: Vec<LockRef>,
    ended: BTreeMap<LockRef, LockEvent>,
    /// The debt, by its history alone.
    on_record: Amount,
    signed: BTreeMap<StateNumber, Update>,
}

impl End {
    fn new(party: Party) -> Self {
        Self {
            party,
            disk: BTreeMap::new(),
            mail: Vec::new(),
            open: Vec::new(),
            ended: BTreeMap::new(),
            on_record: whole(60),
            signed: BTreeMap::new(),
        }
    }

    fn flush(&mut self) {
        for message in self.party.mail() {
            if let LinkMessage::Update(update) = &message {
                let first = self.signed.entry(update.number).or_insert((**update).clone());
                assert_eq!(*first, **update, "two states have one number");
            }
            self.mail.push(message);
        }
        for record in self.party.book.changes() {
            self.disk.insert((record.table, &record.key).encode(), record);
        }
        self.party.book.mark_stored();
        let is_borrower = *self.party.cx.me() == account(1);
        for news in self.party.book.take_news() {
            match news {
                News::Lock(event) => self.note(*event),
                News::Line(entry) => self.book_line(entry.change, is_borrower),
                _ => {}
            }
        }
        assert_eq!(self.on_record, self.party.owed());
    }

    fn note(&mut self, event: LockEvent) {
        match event {
            LockEvent::Added { place, .. } => self.open.push(place),
            LockEvent::Settled(place) | LockEvent::Cancelled(place) => {
                self.open.retain(|open| *open != place);
                assert_eq!(*self.ended.entry(place).or_insert(event.clone()), event);
            }
        }
    }

    fn book_line(&mut self, change: Change, is_borrower: bool) {
        let (amount, is_more) = match change {
            Change::Drawn(amount) => (amount, true),
            Change::Repaid(amount) => (amount, false),
            Change::Paid(locked) => (locked.amount, is_borrower),
            Change::Received(locked) => (locked.amount, !is_borrower),
            _ => return,
        };
        let sum = if is_more { Amount::checked_add } else { Amount::checked_sub };
        self.on_record = sum(self.on_record, amount).unwrap();
    }

    fn restart(&mut self, rng: &mut ChaCha12Rng) {
        let old = &self.party.cx;
        let number = if *old.me() == account(1) { 1 } else { 2 };
        let key = crate::crypto::Key::from_seed(&[number; 32]);
        let reading = Reading::still(NOON_MS);
        let mut cx = Context::new(key, *old.genesis(), old.block(), 0, reading, rng.r#gen());
        cx.set_cover(old.cover());
        let records: Vec<_> = self.disk.values().cloned().collect();
        self.party = Party { book: Book::load(account(number), &records).unwrap(), cx };
    }

    fn next_block(&mut self, block: BlockNumber) {
        self.party.cx.begin(u64::from(block) * 1000);
        self.party.see_registry(block, &[]);
        self.party.book.change(&mut self.party.cx, id(), |channel| channel.tend());
        self.party.book.repeat_unanswered(&mut self.party.cx);
        self.flush();
    }
}

#[test]
fn on_any_wire_both_books_end_alike_and_no_lock_ends_in_two_ways() {
    let mut settled = 0;
    for seed in 0..150 {
        let rng = &mut ChaCha12Rng::seed_from_u64(seed);
        let (borrower, lender) = pair();
        let mut ends = [End::new(borrower), End::new(lender)];
        ends.iter_mut().for_each(End::flush);
        let mut block = BLOCK;
        for number in 0..120 {
            let [me, other] =
                ends.get_disjoint_mut(if rng.r#gen() { [0, 1] } else { [1, 0] }).unwrap();
            let Party { cx, book } = &mut me.party;
            let some = me.open.iter().choose(rng).copied();
            match (rng.gen_range(0..40), some) {
                (0..7, _) => me
                    .open
                    .extend(me.party.try_lock(number, rng.gen_range(1..20)).unwrap_or_default()),
                (7..14, Some(place)) => book.unlock(cx, place),
                (14, Some(place)) => book.withdraw(cx, place),
                (15, _) => _ = book.draw(cx, id(), whole(3)),
                (16, _) if rng.gen_bool(0.3) => me.restart(rng),
                (17..21, _) => {
                    block += 1;
                    me.next_block(block);
                    other.next_block(block);
                }
                _ if !other.mail.is_empty() => {
                    let message = other.mail.remove(rng.gen_range(0..other.mail.len().min(3)));
                    let copies = [0, 1, 1, 1, 1, 2][rng.gen_range(0..6)];
                    me.party.hear(std::iter::repeat_n(message, copies));
                }
                _ => {}
            }
            me.flush();
        }

        for block in (block..block + 8).chain(EXPIRY..EXPIRY + 8) {
            for [me, other] in [[0, 1], [1, 0], [0, 1], [1, 0]] {
                let mail = std::mem::take(&mut ends[other].mail);
                ends[me].party.hear(mail);
                ends[me].flush();
            }
            ends.iter_mut().for_each(|end| end.next_block(block));
        }
        let [first, second] =
            ends.each_ref().map(|end| end.party.book.at_rest(&end.party.cx, id()));
        assert_eq!(first.map(|link| link.opening), Ok(second.unwrap().opening), "seed {seed}");
        for (place, event) in &ends[0].ended {
            assert!(ends[1].ended.get(place).is_none_or(|same| same == event), "seed {seed}");
            settled += usize::from(matches!(event, LockEvent::Settled(_)));
        }
    }
    assert!(settled > 100, "{settled}");
}
