use super::*;
use crate::{
    fixtures::{NOON_MS, account, advert, context, offer, sent, stranger},
    routing::overlays::Routing,
    store::Table,
};
use ballast_primitives::{Nonce, Offer, Rate};

const AUTHOR: u8 = 9;

/// Party 0, whose neighbours are the parties 1 to 3.
struct Relay {
    cx: Context,
    overlays: Overlays,
    broadcast: Broadcast<Offer>,
}

impl Relay {
    fn new() -> Self {
        let mut cx = context(0);
        let neighbours = (1..=3).map(account).collect();
        let overlays = Overlays::new(&mut cx, Routing::Prefix, neighbours, Table::default());
        Self { cx, overlays, broadcast: Broadcast::default() }
    }

    fn hear(&mut self, sender: u8, notice: &Arc<Signed<Offer>>) -> Pushed {
        let vouched = vouch(&mut context(sender), notice);
        let sender = stranger(sender);
        self.broadcast.on_push(&mut self.cx, &self.overlays, sender, &vouched, None, |_| true)
    }

    /// The parties that it has pushed a notice to since this was last asked.
    fn pushed_to(&mut self) -> Vec<u8> {
        let mut messages = sent(&mut self.cx);
        messages
            .retain(|(_, message)| matches!(message, Message::Offer(OfferMessage::Push { .. })));
        (0..=3).filter(|number| messages.iter().any(|(to, _)| *to == account(*number))).collect()
    }
}

fn notice(change: impl FnOnce(&mut Offer)) -> Arc<Signed<Offer>> {
    let mut cx = context(AUTHOR);
    let overlays = Overlays::new(&mut cx, Routing::Prefix, Vec::new(), Table::default());
    let mut offer = Offer { addresses: overlays.whereabouts(&mut cx).addresses, ..offer(AUTHOR) };
    change(&mut offer);
    Arc::new(cx.sign(offer))
}

#[test]
fn a_notice_goes_once_to_every_neighbour_but_its_sender() {
    let mut relay = Relay::new();
    let notice = notice(|_| {});
    assert_eq!(relay.hear(1, &notice), Pushed::New);
    assert_eq!(relay.pushed_to(), [2, 3]);
    assert_eq!(relay.hear(2, &notice), Pushed::Ignored);
    assert_eq!(relay.pushed_to(), [0; 0]);
}

#[test]
fn it_is_repeated_to_the_silent_and_not_for_ever() {
    let mut relay = Relay::new();
    let notice = notice(|_| {});
    let id = notice.body.request();
    relay.hear(1, &notice);
    relay.pushed_to();
    relay.broadcast.on_got(&account(2), id);

    let mut repeats = Vec::new();
    for _ in 0..10 {
        relay.broadcast.repeat(&mut relay.cx, &relay.overlays, id);
        repeats.extend(relay.pushed_to());
    }
    assert_eq!(repeats, [3; REPEATS as usize]);
}

#[test]
fn whoever_passes_on_a_forgery_is_not_heard_again() {
    let mut relay = Relay::new();
    let genuine = notice(|_| {});
    let body = Offer { rate: Rate::ZERO, ..genuine.body.clone() };
    let forged = Arc::new(Signed { body, signature: genuine.signature.clone() });

    assert_eq!(relay.hear(1, &forged), Pushed::Forged);
    assert_eq!(relay.hear(1, &genuine), Pushed::Ignored);
    assert_eq!(relay.hear(2, &genuine), Pushed::New);
}

#[test]
fn a_second_notice_under_one_id_is_neither_spread_nor_genuine() {
    let mut relay = Relay::new();
    relay.hear(1, &notice(|_| {}));
    relay.pushed_to();

    let second = notice(|offer| offer.rate = Rate::ZERO);
    assert_eq!(relay.hear(2, &second), Pushed::Ignored);
    assert_eq!(relay.pushed_to(), [0; 0]);
    assert!(!relay.broadcast.is_genuine(&mut relay.cx, &second));
}

#[test]
fn a_deadline_that_is_past_or_far_off_is_not_taken() {
    let latest_ms = NOON_MS + Offer::LIFE_MS + SKEW_MS;
    let heard =
        |deadline_ms| Relay::new().hear(1, &notice(|offer| offer.deadline_ms = deadline_ms));
    assert_eq!(heard(NOON_MS), Pushed::Ignored);
    assert_eq!(heard(latest_ms), Pushed::New);
    assert_eq!(heard(latest_ms + 1), Pushed::Ignored);
}

#[test]
fn one_author_has_only_a_few_notices_open() {
    let mut relay = Relay::new();
    for number in 0..20 {
        relay.hear(1 + number % 3, &notice(|offer| offer.nonce = Nonce([number; 16])));
    }
    assert_eq!(relay.broadcast.open(NOON_MS).count(), MAX_PER_AUTHOR);
}

#[test]
fn editions_of_one_advert_spread_at_a_bounded_pace() {
    let Relay { mut cx, overlays, .. } = Relay::new();
    let mut broadcast = Broadcast::<Advert>::default();
    let mut spread = 0;
    for tick in 0..100 {
        cx.begin(tick * 100);
        let edition = Advert { deadline_ms: NOON_MS + 60_000 + tick, ..advert(AUTHOR) };
        let author = &mut context(AUTHOR);
        let signed = Arc::new(author.sign(edition));
        let vouched = vouch(author, &signed);
        let pushed = broadcast.on_push(&mut cx, &overlays, stranger(1), &vouched, None, |_| true);
        spread += u64::from(pushed == Pushed::New);
    }
    assert_eq!(spread, EDITION_BURST + 10_000 / EDITION_MS);
}
