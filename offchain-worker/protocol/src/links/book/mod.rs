//! The book: all links of one peer, and the deals that it has signed.
//!
//! Four things change it: the `owner`, `messages` of the other parties, the `locks` of payments, and
//! the `chain`, which also decides the `deals`. Each change of a debt ends in [`Book::record`].

mod chain;
mod credit;
mod deals;
mod locks;
mod messages;
mod owner;

pub use credit::Rooms;
pub(crate) use locks::{Bounds, Flow, LockEvent, LockRef};

use super::{
    exposure::{Exposure, Query},
    hold::Hold,
    inbox::Inbox,
    lapses::Lapses,
    link::{Channel, Cut, Footing, Line, Link, Notes, Stage, Steps},
    partners::Partners,
};
use crate::{
    context::Context,
    history::{Change, Entry, History},
    quota::{Holder, Standing},
    refusal::Refusal,
    store::{Damaged, Durable, Record, Table, TableId},
    wire::Proposal,
};
use ballast_primitives::{
    AccountId, BlockNumber, Closure, Currency, Day, LinkId, LinkKey, RequestId, StateNumber, Terms,
};
use codec::Encode;
use std::collections::{BTreeMap, BTreeSet, VecDeque};

/// What the book has to tell the parts above it and beside it.
#[derive(Debug, PartialEq, Eq)]
pub(crate) enum News {
    /// A line was added to the history.
    Line(Box<Entry>),
    /// A link with this account has opened.
    Linked(AccountId),
    /// One has closed.
    Unlinked(AccountId),
    /// A link on which this peer borrows moved to another lender in this block.
    Moved(BlockNumber),
    /// A deal has closed the first of these links, and opened the second in its place.
    Replaced(Box<[LinkId; 2]>),
    Lock(Box<LockEvent>),
    /// Somebody holds a signature of this peer that it does not remember: it was restored.
    Forgotten,
}

/// The history will have a line for this link and sequence once the other party has answered.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct Numbered {
    pub link: LinkId,
    pub sequence: u32,
}

pub(crate) struct Book {
    me: AccountId,
    /// Closed links stay, so that no id is ever signed for twice.
    links: Table<Link>,
    holds: Table<Hold>,
    history: History,
    /// The links that this peer's own requests would open. Others know those ids long before then.
    drafted: BTreeMap<RequestId, BTreeSet<LinkId>>,
    /// Those that have not confirmed their links since this peer started.
    unsynced: BTreeSet<AccountId>,
    /// The links for which a block can decide a lock, or let the peer sign.
    active: BTreeSet<LinkId>,
    /// The links that may have an update to sign.
    due: BTreeSet<LinkId>,
    inbox: Inbox,
    partners: Partners,
    lapses: Lapses,
    news: VecDeque<News>,
}

impl Book {
    /// With links that both parties take as agreed.
    pub fn new(me: AccountId, agreed: impl IntoIterator<Item = Link>) -> Self {
        let mut links = Table::default();
        for link in agreed {
            links.insert(link.key.id(), link);
        }
        Self::of(me, links)
    }

    /// It signs nothing for a link until the other party has confirmed the link's newest state.
    pub fn load(me: AccountId, records: &[Record]) -> Result<Self, Damaged> {
        let mut links = Table::<Link>::load(records)?;
        for (id, notes) in Table::<Notes>::load(records)?.iter() {
            let mut link = links.row(&id).ok_or(Damaged(TableId::Notes))?;
            link.unstored().restore_notes(notes.clone());
        }
        for (id, steps) in Table::<Steps>::load(records)?.iter() {
            let mut link = links.row(&id).ok_or(Damaged(TableId::Steps))?;
            link.unstored().restore_steps(steps.clone());
        }
        for (id, cut) in Table::<Cut>::load(records)?.iter() {
            links.row(&id).ok_or(Damaged(TableId::Cuts))?.unstored().restore_cut(*cut);
        }
        let mut book = Self::of(me, links);
        book.holds = Table::load(records)?;
        book.history = History::load(records)?;
        book.unsynced = book.partners.neighbours().cloned().collect();
        Ok(book)
    }

    fn of(me: AccountId, links: Table<Link>) -> Self {
        Self {
            partners: Partners::of(&me, links.iter()),
            active: links.iter().filter(|(_, link)| link.is_active()).map(|(id, _)| id).collect(),
            due: BTreeSet::new(),
            me,
            links,
            holds: Table::default(),
            history: History::default(),
            drafted: BTreeMap::new(),
            unsynced: BTreeSet::new(),
            inbox: Inbox::default(),
            lapses: Lapses::default(),
            news: VecDeque::new(),
        }
    }

    /// In the order in which it happened.
    pub fn next_news(&mut self) -> Option<News> {
        self.news.pop_front()
    }

    #[cfg(test)]
    pub fn take_news(&mut self) -> Vec<News> {
        self.news.drain(..).collect()
    }

    /// All its links, closed ones too.
    pub fn links(&self) -> impl Iterator<Item = (LinkId, &Link)> {
        self.links.iter()
    }

    pub fn link(&self, id: LinkId) -> Option<&Link> {
        self.links.get(&id)
    }

    /// The link, if this peer is free to sign for it, has signed nothing newer than its state, and
    /// has no lock on it.
    pub fn at_rest(&self, cx: &Context, id: LinkId) -> Result<&Link, Refusal> {
        let link = self.link(id).ok_or(Refusal::UnknownLink)?;
        link.check_at_rest(self.footing(cx, link))?;
        Ok(link)
    }

    /// The link, if it will be at rest once its locks are gone.
    pub fn unchanging(&self, cx: &Context, id: LinkId) -> Result<&Link, Refusal> {
        let link = self.link(id).ok_or(Refusal::UnknownLink)?;
        link.check_unchanging(self.footing(cx, link))?;
        Ok(link)
    }

    /// The proposals of others that wait for the owner's word.
    pub fn proposals(&self) -> impl Iterator<Item = &Proposal> {
        self.links.values().filter_map(Link::waiting).chain(self.inbox.proposals())
    }

    /// The terms that a link would have if the owner accepted `proposal` on `day`.
    pub fn terms_if_accepted(&self, proposal: &Proposal, day: Day) -> Option<Terms> {
        let proposed = proposal.opening?.terms;
        match self.link(proposal.key.id()) {
            Some(link) => link.redated(&proposed, day),
            None => Some(proposed),
        }
    }

    /// Whether every neighbour has confirmed its links since this peer started.
    pub fn is_synced(&self) -> bool {
        self.unsynced.is_empty()
    }

    pub fn partners(&self) -> &Partners {
        &self.partners
    }

    pub fn lapses(&self) -> &Lapses {
        &self.lapses
    }

    /// Whose quota pays for what `account` sends.
    pub fn holder(&self, account: &AccountId) -> Holder {
        let standing = if *account == self.me {
            Standing::Owner
        } else if self.partners.is_neighbour(account) {
            Standing::Neighbour
        } else {
            Standing::Stranger
        };
        Holder { standing, account: account.clone() }
    }

    /// What this peer has lent, in all and to `account`, with the link `except` left out.
    pub fn exposure(
        &self,
        today: Day,
        currency: Currency,
        account: &AccountId,
        except: Option<LinkId>,
    ) -> Exposure {
        Query { lender: &self.me, currency, today, account, except }.over(&self.links, &self.holds)
    }

    fn is_shared(&self, key: &LinkKey, with: &AccountId) -> bool {
        [(with, &self.me), (&self.me, with)].contains(&(&key.borrower, &key.lender))
    }

    /// Whether this peer has never signed or drafted anything for a link of this id.
    fn is_new(&self, id: LinkId) -> bool {
        let mut held = self.holds.values().flat_map(Hold::opens);
        self.link(id).is_none()
            && held.all(|link| link.key.id() != id)
            && self.drafted.values().all(|links| !links.contains(&id))
    }

    /// A state of this `number` is co-signed.
    fn check_memory(&mut self, cx: &mut Context, id: LinkId, number: StateNumber) {
        if self.link(id).is_some_and(|link| link.is_open() && number > link.highest_signed()) {
            self.news.push_back(News::Forgotten);
            self.change(cx, id, |channel| channel.drop_queued());
        }
    }

    fn footing(&self, cx: &Context, link: &Link) -> Footing {
        if !cx.is_sure() {
            Footing::Unsure
        } else if self.unsynced.contains(link.other(&self.me)) {
            Footing::NotSynced
        } else {
            Footing::Firm
        }
    }

    /// Lends a link to a [`Channel`] for one `step`, and records what came of that.
    fn change<T>(
        &mut self,
        cx: &mut Context,
        id: LinkId,
        step: impl FnOnce(&mut Channel) -> T,
    ) -> Option<T> {
        let footing = self.footing(cx, self.link(id)?);
        let mut channel = Channel::new(cx, self.links.row(&id)?, footing);
        let result = step(&mut channel);
        let (lines, locks) = channel.finish();
        self.record(cx, id, lines, None);
        self.report_locks(id, locks);
        Some(result)
    }

    fn open_link(&mut self, cx: &Context, link: Link, request: Option<RequestId>) {
        let id = link.key.id();
        let change = Change::Opened(link.origin);
        let line = Line { change, sequence: link.sequence, terms: link.opening.terms };
        self.inbox.forget(&id);
        self.links.insert(id, link);
        self.record(cx, id, [line], request);
    }

    /// `last` adds the interest that the link had gathered when the chain ended it.
    fn end_link(
        &mut self,
        cx: &Context,
        id: LinkId,
        how: Closure,
        request: Option<RequestId>,
        last: impl FnOnce(Terms) -> Terms,
    ) {
        if let Some(link) = self.links.edit_if(&id, Link::is_open) {
            let mut lines = link.end(how);
            if let Some(closed) = lines.last_mut() {
                closed.terms = last(closed.terms);
            }
            self.record(cx, id, lines, request);
        }
    }

    /// Gives up a link that this peer proposed, if it is not open yet.
    fn drop_link(&mut self, cx: &Context, id: LinkId) {
        if let Some(link) = self.links.edit_if(&id, |link| link.stage == Stage::Proposed) {
            let line = link.give_up();
            self.record(cx, id, [line], None);
        }
    }

    /// A forced close has left something unpaid, which the other party may not know.
    fn record_shortfall(&mut self, cx: &mut Context, id: LinkId, line: Line) {
        self.record(cx, id, [line], None);
        self.show(cx, id);
    }

    fn show(&self, cx: &mut Context, id: LinkId) {
        if let Some(link) = self.link(id) {
            link.show(cx);
        }
    }

    /// Writes the history of a link that may have changed, and notes what else follows from that.
    fn record(
        &mut self,
        cx: &Context,
        id: LinkId,
        lines: impl IntoIterator<Item = Line>,
        request: Option<RequestId>,
    ) {
        let Some(link) = self.links.get(&id) else { return };
        if link.is_active() {
            self.active.insert(id);
        } else {
            self.active.remove(&id);
        }
        let with = link.other(&self.me);
        for Line { change, sequence, terms } in lines {
            match change {
                Change::Opened(_) => {
                    self.partners.opened(with, id, link.origin);
                    self.news.push_back(News::Linked(with.clone()));
                }
                Change::Closed(_) => {
                    self.partners.closed(with, id, link.origin);
                    self.news.push_back(News::Unlinked(with.clone()));
                }
                _ => {}
            }
            let key = link.key.clone();
            let entry =
                Entry { time_ms: cx.time_ms(), link: id, key, sequence, change, terms, request };
            self.history.append(entry.clone());
            self.news.push_back(News::Line(Box::new(entry)));
        }
    }
}

impl Durable for Book {
    fn has_changes(&self) -> bool {
        self.links.has_changes() || self.holds.has_changes() || self.history.has_changes()
    }

    fn changes(&self) -> impl Iterator<Item = Record> {
        let notes = self.links.changed().map(|id| {
            let notes = self.link(*id).map(Link::notes);
            let value = notes.filter(|notes| **notes != Notes::default()).map(Notes::encode);
            Record { table: TableId::Notes, key: id.encode(), value }
        });
        let steps = self.links.changed().filter_map(|id| {
            let value = self.link(*id)?.steps()?.encode();
            Some(Record { table: TableId::Steps, key: id.encode(), value: Some(value) })
        });
        let cuts = self.links.changed().map(|id| {
            let value = self.link(*id).and_then(Link::cut).map(Cut::encode);
            Record { table: TableId::Cuts, key: id.encode(), value }
        });
        let links = self.links.changes().chain(notes).chain(steps).chain(cuts);
        links.chain(self.holds.changes()).chain(self.history.changes())
    }

    fn mark_stored(&mut self) {
        self.links.mark_stored();
        self.holds.mark_stored();
        self.history.mark_stored();
    }
}

#[cfg(test)]
mod tests;
