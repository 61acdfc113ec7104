//! What the book offers to payments: room towards a neighbour, and locks on the links with it.
//!
//! The book does not know what a lock is for. Whoever asks it to settle or cancel one answers for
//! that.

use super::{Book, News};
use crate::{
    context::Context,
    links::link::{Link, LockNews, Registry, side},
    wire::LockKey,
};
use ballast_primitives::{
    AccountId, Amount, BlockNumber, Currency, Digest, LinkId, Lock, LockHash, Nonce, Rate, Side,
};
use codec::{Decode, Encode};
use std::{collections::BTreeSet, ops::RangeInclusive};

/// Names one lock among all of a peer's. The other party picks the ids of its locks, and can use one
/// again for another lock.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Encode, Decode)]
pub(crate) struct LockRef {
    pub link: LinkId,
    pub key: LockKey,
    /// Of all that the lock says.
    content: Digest,
}

impl LockRef {
    pub fn of(link: LinkId, lock: &Lock) -> Self {
        Self { link, key: (lock.payer, lock.id), content: Digest::of(lock) }
    }

    /// Every lock that can have `key`.
    pub fn with_key(link: LinkId, key: LockKey) -> RangeInclusive<Self> {
        Self { link, key, content: Digest([0; 32]) }..=Self {
            link,
            key,
            content: Digest([u8::MAX; 32]),
        }
    }

    fn names(self, lock: &Lock) -> bool {
        self.key == (lock.payer, lock.id) && self.content == Digest::of(lock)
    }
}

/// What has become of a lock, for good. What the registry decides is not among these, and after a
/// restore a lock can go with no word.
#[derive(Clone, Debug, PartialEq, Eq)]
pub(crate) enum LockEvent {
    /// `from` pays it, and both have signed.
    Added {
        place: LockRef,
        from: AccountId,
        lock: Lock,
        currency: Currency,
        rate: Rate,
    },
    Settled(LockRef),
    Cancelled(LockRef),
}

/// Who pays whom.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Flow {
    /// This peer pays its neighbour.
    Out,
    In,
}

/// Which links with a neighbour may carry a payment.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Bounds {
    pub currency: Currency,
    pub flow: Flow,
    pub max_rate: Rate,
    /// How many places for locks must stay free on a link.
    pub spare_places: usize,
}

impl Bounds {
    pub const fn any(currency: Currency, flow: Flow) -> Self {
        Self { currency, flow, max_rate: Rate::MAX, spare_places: 0 }
    }
}

/// What one link can carry, or is to.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct Share {
    pub link: LinkId,
    pub payer: Side,
    pub rate: Rate,
    pub amount: Amount,
}

impl Book {
    /// The room on each link with `with`, in the order of use: first what lowers a debt, and of
    /// either kind the lowest rate first.
    fn rooms(&self, cx: &Context, with: &AccountId, bounds: Bounds) -> Vec<Share> {
        let mut rooms = Vec::new();
        for &id in self.partners.open_links(with) {
            let Some(link) = self.link(id) else { continue };
            let payer = side(&link.key, if bounds.flow == Flow::Out { &self.me } else { with });
            let terms = link.opening.terms;
            let is_wanted = terms.currency == bounds.currency
                && terms.rate <= bounds.max_rate
                && link.free_places(payer) > bounds.spare_places;
            if is_wanted {
                let amount = link.room(cx, self.footing(cx, link), payer);
                rooms.push(Share { link: id, payer, rate: terms.rate, amount });
            }
        }
        rooms.retain(|room| !room.amount.is_zero());
        rooms.sort_unstable_by_key(|room| (room.payer == Side::Borrower, room.rate, room.link));
        rooms
    }

    /// The most that can be paid between this peer and `with` now.
    pub fn room(&self, cx: &Context, with: &AccountId, bounds: Bounds) -> Amount {
        let rooms = self.rooms(cx, with, bounds).into_iter().map(|room| room.amount);
        rooms.fold(Amount::ZERO, Amount::saturating_add)
    }

    /// The room with all neighbours together, counted up to `enough`.
    pub fn room_in_all(&self, cx: &Context, bounds: Bounds, enough: Amount) -> Amount {
        let mut room = Amount::ZERO;
        for neighbour in self.partners.neighbours() {
            room = room.saturating_add(self.room(cx, neighbour, bounds));
            if room >= enough {
                return enough;
            }
        }
        room
    }

    /// How `amount` goes over the links with `with`, if they have room for it.
    pub fn split(
        &self,
        cx: &Context,
        with: &AccountId,
        bounds: Bounds,
        amount: Amount,
    ) -> Option<Vec<Share>> {
        let mut left = amount;
        let mut shares = Vec::new();
        for room in self.rooms(cx, with, bounds) {
            if left.is_zero() {
                break;
            }
            let amount = room.amount.min(left);
            left = left.saturating_sub(amount);
            shares.push(Share { amount, ..room });
        }
        left.is_zero().then_some(shares)
    }

    /// Locks `amount` towards `with`, on as many links as that takes, or else on none.
    pub fn lock(
        &mut self,
        cx: &mut Context,
        with: &AccountId,
        bounds: Bounds,
        (id, whole): (Nonce, Amount),
        (hash, expiry): (LockHash, BlockNumber),
    ) -> Option<Vec<LockRef>> {
        let mut places = Vec::new();
        for Share { link, payer, amount, .. } in self.split(cx, with, bounds, whole)? {
            let lock = Lock { payer, id, amount, whole, hash, expiry };
            self.change(cx, link, |channel| channel.add_lock(lock));
            self.due.insert(link);
            places.push(LockRef::of(link, &lock));
        }
        Some(places)
    }

    /// Adds a lock that this peer pays to one link, if that has room for it.
    pub fn lock_on(&mut self, cx: &mut Context, id: LinkId, lock: Lock) {
        let has_room =
            |link: &Link| lock.amount <= link.room(cx, self.footing(cx, link), lock.payer);
        if !lock.amount.is_zero() && self.link(id).is_some_and(has_room) {
            self.change(cx, id, |channel| channel.add_lock(lock));
            self.due.insert(id);
        }
    }

    /// Settles a lock that this peer pays, or cancels one that it is paid.
    pub fn unlock(&mut self, cx: &mut Context, place: LockRef) {
        if self.link(place.link).is_some_and(|link| link.known_locks().any(|it| place.names(it))) {
            self.change(cx, place.link, |channel| channel.remove_lock(place.key));
            self.due.insert(place.link);
        }
    }

    /// Stops asking for a lock that this peer pays. If it has signed for it, the lock may come yet.
    pub fn withdraw(&mut self, cx: &mut Context, LockRef { link, key, .. }: LockRef) {
        self.change(cx, link, |channel| channel.withdraw_lock(key));
    }

    /// Whether a lock is open in the newest state of a link that is, as far as this peer knows, too,
    /// and the peer is not about to take it off.
    pub fn stands(&self, place: LockRef) -> bool {
        let link = self.link(place.link).filter(|link| link.is_open() && !link.is_behind());
        link.is_some_and(|link| {
            link.locks().any(|lock| place.names(lock)) && !link.is_removing(place.key)
        })
    }

    /// Keeps new locks off a link for a while. Unless it is for its owner's sake, that is a minute at
    /// most, and not again soon.
    pub fn pause(&mut self, cx: &Context, link: LinkId, duration_ms: u64, is_owners_word: bool) {
        if let Some(mut link) = self.links.row(&link) {
            link.unstored().pause(cx.now_ms(), duration_ms, is_owners_word);
        }
    }

    /// Whether [`Self::sign_updates`] has anything to look at.
    pub fn has_updates_due(&self) -> bool {
        !self.due.is_empty()
    }

    /// Signs one update for each link, with all that was wished for it since the last.
    pub fn sign_updates(&mut self, cx: &mut Context) {
        for link in std::mem::take(&mut self.due) {
            self.change(cx, link, |channel| channel.tend());
        }
    }

    /// When [`Timer::Update`](crate::context::Timer::Update) is due.
    pub fn repeat_update(&mut self, cx: &mut Context, link: LinkId) {
        self.change(cx, link, |channel| channel.repeat_update());
    }

    /// Whether any link has a lock, or an update or a change that waits.
    pub fn has_locks(&self) -> bool {
        !self.active.is_empty()
    }

    /// The hashes of the locks that the registry has yet to decide.
    pub fn watched_locks(&self) -> BTreeSet<LockHash> {
        let links = self.active.iter().filter_map(|link| self.link(*link));
        links.flat_map(Link::locks).map(|lock| lock.hash).collect()
    }

    /// Books what the registry has decided by the last finalized block, before [`Self::observe`] for
    /// that block.
    pub fn observe_registry(&mut self, cx: &mut Context, registry: &Registry) {
        for id in self.active.clone() {
            self.due.insert(id);
            let is_due = |link: &Link| link.is_decided_by(cx.block(), registry);
            let Some(link) = self.links.edit_if(&id, is_due) else { continue };
            let lines = link.decide(side(&link.key, &self.me), cx.block(), registry);
            let shortfall = link.keep_shortfall();
            self.record(cx, id, lines, None);
            if let Some(line) = shortfall {
                self.record_shortfall(cx, id, line);
            }
        }
    }

    pub(super) fn report_locks(&mut self, id: LinkId, news: Vec<LockNews>) {
        let Some(link) = self.links.get(&id) else { return };
        let terms = link.opening.terms;
        for news in news {
            self.news.push_back(News::Lock(Box::new(match news {
                LockNews::Added(lock) => LockEvent::Added {
                    place: LockRef::of(id, &lock),
                    from: link.other(&self.me).clone(),
                    lock,
                    currency: terms.currency,
                    rate: terms.rate,
                },
                LockNews::Settled(lock) => LockEvent::Settled(LockRef::of(id, &lock)),
                LockNews::Cancelled(lock) => LockEvent::Cancelled(LockRef::of(id, &lock)),
            })));
        }
    }
}

#[cfg(test)]
mod tests;
