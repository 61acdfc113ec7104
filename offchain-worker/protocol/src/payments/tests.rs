//! Three parties in a line, each with a book and this part, and no peer. Each can pay the next 100.

use super::*;
use crate::{
    clock::Reading,
    context::Event,
    fixtures::{BLOCK, account},
    invoice::Invoice,
    links::{
        Bounds, Flow, News,
        party::{Party, link, terms},
    },
    payment::{Failure, PaymentStatus},
    routing::Routing,
    sight::Cover,
    wire::{LinkMessage, Message},
};
use ballast_primitives::{Amount, Currency, Lock, Nonce, Secret, Side};

const PAYER: usize = 0;
const RELAY: usize = 1;
const PAYEE: usize = 2;
const AT_ONCE: Order =
    Order { approval: Approval::Given, max_fee: None, again: false, expiry_blocks: None };
const OUT: Bounds = Bounds::any(Currency::BAL, Flow::Out);

struct Desk {
    party: Party,
    overlays: Overlays,
    policy: RelayPolicy,
    payments: Payments,
    ended: Vec<Payment>,
}

impl Desk {
    fn new(number: u8) -> Self {
        let mut party =
            Party::new(number, &[link(0, 1, terms(0, 100, 0)), link(1, 2, terms(0, 100, 0))]);
        let neighbours = party.book.partners().neighbours().cloned().collect();
        let overlays =
            Overlays::new(&mut party.cx, Routing::Prefix, neighbours, Default::default());
        Self {
            party,
            overlays,
            policy: RelayPolicy::default(),
            payments: Payments::default(),
            ended: Vec::new(),
        }
    }

    fn with<T>(&mut self, step: impl FnOnce(&mut Payments, &mut Means) -> T) -> T {
        let Party { cx, book } = &mut self.party;
        step(
            &mut self.payments,
            &mut Means { cx, book, overlays: &mut self.overlays, policy: Some(&self.policy) },
        )
    }

    /// Passes on the book's news, and returns what is to be sent.
    fn flush(&mut self) -> Vec<(AccountId, Message)> {
        loop {
            while let Some(news) = self.party.book.next_news() {
                if let News::Lock(event) = news {
                    self.with(|payments, means| payments.on_lock(means, *event));
                }
            }
            if !self.party.book.has_updates_due() {
                break;
            }
            self.party.book.sign_updates(&mut self.party.cx);
        }
        let output = self.party.cx.take_output();
        self.ended.extend(output.events.into_iter().filter_map(|event| match event {
            Event::PaymentEnded(payment) => Some(*payment),
            _ => None,
        }));
        output.messages
    }

    /// Its payments start again from their records.
    fn restart(&mut self) {
        let records: Vec<_> = self.payments.changes().collect();
        self.payments = self.with(|_, means| Payments::load(means, &records)).unwrap();
    }

    fn status(&self, id: Digest) -> PaymentStatus {
        self.payments.get(id).or(self.ended.iter().rfind(|it| it.id() == id)).unwrap().status
    }

    fn owed(&self) -> Vec<Amount> {
        self.party.book.links().map(|(_, link)| link.terms().owed).collect()
    }
}

struct Line {
    desks: [Desk; 3],
    /// Says whether a message from that party is lost.
    loses: fn(usize, &Message) -> bool,
}

impl Line {
    fn new() -> Self {
        Self { desks: [0, 1, 2].map(Desk::new), loses: |_, _| false }
    }

    fn talk(&mut self) {
        loop {
            let mail = [PAYER, RELAY, PAYEE].map(|from| (from, self.desks[from].flush()));
            if mail.iter().all(|(_, letters)| letters.is_empty()) {
                return;
            }
            for (from, letters) in mail {
                for (to, message) in letters {
                    if !(self.loses)(from, &message) {
                        self.deliver(from, &to, message);
                    }
                }
            }
        }
    }

    fn deliver(&mut self, from: usize, to: &AccountId, message: Message) {
        let from = account(from as u8);
        let desk = self.desks.iter_mut().find(|desk| desk.party.cx.me() == to).unwrap();
        match message {
            Message::Link(message) => desk.party.book.receive(&mut desk.party.cx, &from, message),
            Message::Payment(message) => desk.with(|it, means| it.receive(means, &from, message)),
            _ => {}
        }
    }

    fn wait(&mut self, duration_ms: u64) {
        for _ in 0..duration_ms / 100 {
            for desk in &mut self.desks {
                let cx = &mut desk.party.cx;
                cx.begin(cx.now_ms() + 100);
                while let Some(timer) = desk.party.cx.pop_due() {
                    desk.with(|payments, means| payments.on_timer(means, timer));
                }
            }
            self.talk();
        }
    }

    fn invoice(&mut self) -> (Digest, String) {
        let bill = Bill {
            amount: Amount::whole(1),
            currency: Currency::BAL,
            memo: String::new(),
            lifetime_ms: 600_000,
        };
        let payee = &mut self.desks[PAYEE];
        let id = payee.payments.invoice(&mut payee.party.cx, bill).unwrap();
        (id, Invoice::text(&payee.payments.get(id).unwrap().invoice))
    }

    /// Goes as far as it can with no time passing.
    fn pay(&mut self) -> Digest {
        let (id, text) = self.invoice();
        self.desks[PAYER].with(|payments, means| payments.pay(means, &text, AT_ONCE)).unwrap();
        self.talk();
        id
    }
}

fn is_receipt(_: usize, message: &Message) -> bool {
    matches!(message, Message::Payment(PaymentMessage::Receipt { .. }))
}

fn settles(message: &Message) -> bool {
    matches!(message, Message::Link(LinkMessage::Update(update)) if !update.moves.settled.is_empty())
}

#[test]
fn a_relay_settles_nothing_before_it_is_paid_itself() {
    let mut line = Line { loses: |from, message| from == PAYER && settles(message), ..Line::new() };
    let id = line.pay();
    line.wait(10_000);
    assert_eq!(
        [PAYER, PAYEE].map(|end| line.desks[end].status(id)),
        [PaymentStatus::Paid, PaymentStatus::Committed]
    );
    assert_eq!(line.desks[RELAY].owed(), [Amount::ZERO; 2]);
}

#[test]
fn a_payer_takes_its_receipt_only_from_the_payee() {
    let mut line = Line { loses: is_receipt, ..Line::new() };
    let invoice = line.pay();
    let secret = line.desks[PAYEE].payments.get(invoice).unwrap().secret.unwrap();
    let cases = [
        (RELAY, secret, PaymentStatus::Committed),
        (PAYEE, Secret::default(), PaymentStatus::Committed),
        (PAYEE, secret, PaymentStatus::Paid),
    ];
    for (from, secret, status) in cases {
        line.deliver(
            from,
            &account(0),
            PaymentMessage::Receipt { invoice, secret, is_settled: true }.into(),
        );
        assert_eq!(line.desks[PAYER].status(invoice), status);
    }
}

#[test]
fn a_payee_takes_no_more_payments_at_a_time_than_its_cover_pays_for() {
    let mut line = Line { loses: is_receipt, ..Line::new() };
    line.desks[PAYEE].payments.set_cover_limit(1);
    let [first, second] = [line.pay(), line.pay()];
    line.wait(45_000);
    let statuses = [first, second].map(|id| line.desks[PAYER].status(id));
    assert_eq!(statuses, [PaymentStatus::Committed, PaymentStatus::Failed(Failure::Stuck)]);
}

#[test]
fn secrets_are_overdue_by_the_clock_too_and_later_with_a_watchtower() {
    let mut line = Line { loses: is_receipt, ..Line::new() };
    line.pay();
    let Desk { party: Party { cx, .. }, payments, .. } = &mut line.desks[PAYEE];
    let overdue =
        |cx: &Context, seconds: u64| payments.overdue(cx, cx.time_ms() + 1000 * seconds).len();
    assert_eq!([overdue(cx, 22), overdue(cx, 23)], [0, 1]);
    cx.see(BLOCK + 15, Reading::still(cx.time_ms()));
    assert_eq!(overdue(cx, 0), 1);
    cx.set_cover(Cover::Watchtower);
    assert_eq!([overdue(cx, 89), overdue(cx, 90)], [0, 1]);
}

#[test]
fn with_a_watchtower_the_receipt_waits_until_that_has_the_secrets() {
    let mut line = Line::new();
    line.desks[PAYEE].party.cx.set_cover(Cover::Watchtower);
    let id = line.pay();
    line.wait(5000);
    assert_eq!(line.desks[PAYER].status(id), PaymentStatus::Committed);
    let payee = &mut line.desks[PAYEE];
    let lock = payee.payments.unsettled().next().unwrap().secrets.hash();
    payee.payments.on_guarded(&mut payee.party.cx, lock);
    line.talk();
    assert_eq!(line.desks[PAYEE].owed(), [Amount::whole(1)]);
}

#[test]
fn a_payee_that_gives_a_lock_back_is_not_named_in_the_next_probe() {
    let loses = |_, message: &Message| match message {
        Message::Payment(PaymentMessage::Probe(probe)) => {
            assert!(probe.avoid.is_empty());
            false
        }
        other => matches!(other, Message::Payment(PaymentMessage::Covered(_))),
    };
    let mut line = Line { loses, ..Line::new() };
    let id = line.pay();
    let lock = line.desks[PAYEE].party.book.watched_locks().pop_first().unwrap();
    line.desks[PAYEE].with(|payments, means| payments.on_timer(means, Timer::Attempt(lock)));
    line.wait(900);
    assert_eq!(line.desks[PAYER].payments.get(id).unwrap().attempts, 2);
}

#[test]
fn a_lock_that_comes_again_is_not_cancelled_in_the_name_of_the_first() {
    for is_back in [false, true] {
        let mut line = Line { loses: is_receipt, ..Line::new() };
        line.pay();
        let relay = &mut line.desks[RELAY];
        let [parent, child] = [(0, 1), (1, 2)].map(|(borrower, lender)| {
            let id = link(borrower, lender, terms(0, 100, 0)).key.id();
            LockRef::of(id, relay.party.link(id).locks().next().unwrap())
        });
        if is_back {
            relay.payments.relay.disown(parent);
        }
        relay.with(|payments, means| payments.on_lock(means, LockEvent::Cancelled(child)));
        assert_eq!(relay.party.book.stands(parent), is_back);
    }
}

#[test]
fn one_neighbour_cannot_fill_a_relays_way_for_all() {
    let mut line = Line { loses: is_receipt, ..Line::new() };
    for _ in 0..70 {
        line.pay();
    }
    assert_eq!(line.desks[PAYEE].payments.unsettled().count(), 64);
}

#[test]
fn a_neighbour_that_settles_locks_which_nobody_asked_for_is_made_to_wait() {
    let mut line = Line::new();
    let relay = &mut line.desks[RELAY];
    let id = link(0, 1, terms(0, 100, 0)).key.id();
    let incoming = Bounds { flow: Flow::In, ..OUT };
    let dust = Amount::capped(1);
    let lock = Lock {
        payer: Side::Borrower,
        id: Nonce::default(),
        amount: dust,
        whole: dust,
        hash: LockHash::default(),
        expiry: BLOCK + 1,
    };
    let room_after_one = |_| {
        relay.with(|payments, means| {
            payments.on_lock(means, LockEvent::Settled(LockRef::of(id, &lock)))
        });
        relay.party.book.room(&relay.party.cx, &account(0), incoming)
    };
    assert_eq!((0..300).map(room_after_one).position(|room| room.is_zero()), Some(256));
}

#[test]
fn what_a_backup_had_under_way_is_never_called_failed_and_takes_no_second_payer() {
    let mut line = Line { loses: is_receipt, ..Line::new() };
    let committed = line.pay();
    let (open, text) = line.invoice();
    for end in [PAYER, PAYEE] {
        line.desks[end].restart();
    }
    let (fresh, _) = line.invoice();
    line.desks[PAYER].with(|payments, means| payments.pay(means, &text, AT_ONCE)).unwrap();

    for end in [PAYER, PAYEE] {
        let desk = &mut line.desks[end];
        desk.with(Payments::note_restore);
        desk.party.see(BLOCK + 300);
        let registry: Vec<_> = desk.payments.watched().map(|lock| (lock, None)).collect();
        desk.with(|payments, means| payments.observe(means, &registry));
        desk.flush();
        assert_eq!(desk.status(committed), PaymentStatus::Unknown);
    }
    assert_eq!(line.desks[PAYER].status(open), PaymentStatus::Failed(Failure::MayBePaid));
    assert_eq!(
        [open, fresh].map(|id| line.desks[PAYEE].status(id)),
        [PaymentStatus::Unknown, PaymentStatus::Open]
    );
}
