//! One payment through a relay: its parent, its children, and which of them are due to be taken off.

use crate::{
    context::Context,
    links::{Bounds, Flow, LockRef},
    payments::{
        Means,
        blame::blame,
        marks::{Marks, Mishap},
        search::Leg,
    },
    store::{Stored, TableId},
    wire::{PaymentMessage, Sealed},
};
use ballast_primitives::{AccountId, Amount, BlockNumber, Currency, Digest, LockHash, Nonce, Rate};
use codec::{Decode, Encode};

/// The places for locks on each link that are kept for the owner's own payments.
const SPARE_PLACES: usize = 16;
/// The most blames that are passed back for one leg, which may split further on.
const MAX_BLAMES: u8 = 8;

/// What this peer has quoted for one probe.
pub(super) struct Plan {
    pub currency: Currency,
    /// Its own, and those of the legs.
    pub fee: Amount,
    pub legs: Vec<Leg>,
    pub since_ms: u64,
    pub patience_ms: u16,
    pub reply_key: [u8; 32],
}

/// What it takes to tell the payer where a payment has failed.
pub(super) struct WayBack {
    /// Of the parent.
    pub leg: Nonce,
    pub reply_key: [u8; 32],
    /// Each child leg that has not failed, with its neighbour and how many blames that has sent.
    pub legs: Vec<(Nonce, AccountId, u8)>,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Encode, Decode)]
pub(super) enum Fate {
    Open,
    Settled,
    Cancelled,
    /// It has gone with no word, and the registry decides the rest.
    Lost,
}

/// How far a payment has come at this peer.
#[derive(Default)]
pub(super) enum State {
    /// Not all of the parent is there. So far it has this amount, and no link with a lower rate.
    Gathering(Box<Plan>, Amount, Rate),
    /// No child will be added.
    Passed,
    /// It was stored before the peer started.
    #[default]
    Found,
}

/// One payment through this peer.
#[derive(Encode, Decode)]
pub(super) struct Forward {
    pub from: AccountId,
    pub currency: Currency,
    /// Of the parent.
    pub whole: Amount,
    pub hash: LockHash,
    pub expiry: BlockNumber,
    pub parent: Vec<(LockRef, Fate)>,
    pub children: Vec<(LockRef, Fate)>,
    #[codec(skip)]
    pub state: State,
    #[codec(skip)]
    pub way_back: Option<Box<WayBack>>,
}

impl Stored for Forward {
    const TABLE: TableId = TableId::Forwards;
    /// Of the neighbour and its leg.
    type Key = Digest;
}

pub(super) fn all_are(locks: &[(LockRef, Fate)], fate: Fate) -> bool {
    locks.iter().all(|(_, other)| *other == fate)
}

pub(super) fn open(locks: &[(LockRef, Fate)]) -> impl Iterator<Item = LockRef> {
    locks.iter().filter(|(_, fate)| *fate == Fate::Open).map(|(place, _)| *place)
}

impl Forward {
    pub fn places(&self) -> impl Iterator<Item = LockRef> {
        self.parent.iter().chain(&self.children).map(|(place, _)| *place)
    }

    pub fn open_places(&self) -> impl Iterator<Item = LockRef> {
        open(&self.parent).chain(open(&self.children))
    }

    /// The locks to settle or to cancel now.
    pub fn due(&self) -> Vec<LockRef> {
        match self.state {
            State::Gathering(..) => Vec::new(),
            _ if all_are(&self.parent, Fate::Settled) => open(&self.children).collect(),
            State::Passed if all_are(&self.children, Fate::Cancelled) => {
                open(&self.parent).collect()
            }
            State::Passed | State::Found => Vec::new(),
        }
    }

    pub fn has_ended(&self) -> bool {
        let is_gathering = matches!(self.state, State::Gathering(..));
        !is_gathering && self.open_places().next().is_none()
    }

    /// Makes the children, or none if they do not all fit.
    pub fn pass_on(&mut self, means: &mut Means, plan: &Plan, max_rate: Rate) {
        let bounds = onward(self.currency, max_rate);
        let mut left = self.whole.saturating_sub(plan.fee);
        for leg in &plan.legs {
            let amount = leg.amount.min(left);
            left = left.saturating_sub(amount);
            if amount.is_zero() {
                break;
            }
            let hop = (leg.id, amount.saturating_add(leg.fee));
            match means.book.lock(means.cx, &leg.to, bounds, hop, (self.hash, self.expiry)) {
                Some(places) => self.children.extend(places.into_iter().map(|it| (it, Fate::Open))),
                None => return self.withdraw(means),
            }
        }
    }

    /// The child `leg` is cancelled or stuck. If no blame has come for it, that is the neighbour's.
    pub fn report(&mut self, cx: &mut Context, marks: &mut Marks, leg: Nonce) {
        let Some(back) = &mut self.way_back else { return };
        let Some(place) = back.legs.iter().position(|(id, ..)| *id == leg) else { return };
        let (_, to, passed) = back.legs.swap_remove(place);
        if passed > 0 {
            return marks.note(&to, Mishap::Beyond, cx.now_ms());
        }
        marks.note(&to, Mishap::Stuck, cx.now_ms());
        if let Some(blame) = blame(cx, &back.reply_key, Some(&to)) {
            cx.send(&self.from, PaymentMessage::Blame { leg: back.leg, blame: Box::new(blame) });
        }
    }

    pub fn pass_back(&mut self, cx: &mut Context, leg: Nonce, blame: Sealed) {
        let Some(back) = &mut self.way_back else { return };
        let Some((.., passed)) = back.legs.iter_mut().find(|(id, ..)| *id == leg) else { return };
        if *passed < MAX_BLAMES {
            *passed += 1;
            cx.send(&self.from, PaymentMessage::Blame { leg: back.leg, blame: Box::new(blame) });
        }
    }

    pub fn withdraw(&self, means: &mut Means) {
        for child in open(&self.children) {
            means.book.withdraw(means.cx, child);
        }
    }
}

pub(super) fn onward(currency: Currency, max_rate: Rate) -> Bounds {
    Bounds { currency, flow: Flow::Out, max_rate, spare_places: SPARE_PLACES }
}
