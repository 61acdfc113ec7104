//! The peer owns the parts. It has no rule of its own: `dispatch` and `messages` hand each input to a
//! part and that part's news on, and `views` answers questions.

mod dispatch;
mod input;
mod messages;
mod views;

pub use input::{Config, Input};

use crate::{
    attempt::Attempts,
    autopilot::{self, Autopilot},
    bailout::{Landmark, Lender},
    context::{Context, Output},
    crypto::Checked,
    evidence::Archive,
    links::{Book, Link},
    payments::{self, Barrier, Payments},
    policy::Policy,
    repayment::Repayments,
    request::{Means, Requestor},
    routing::{Anchor, Courier, Overlays},
    standing::StandingOffers,
    store::{Damaged, Durable, Record, Table},
    transfer::{Board, Borrower, OldLender},
};
use ballast_primitives::{AccountId, Currency};
use std::sync::Arc;

/// One account's protocol state.
pub struct Peer {
    cx: Context,
    policy: Arc<Policy>,
    book: Book,
    overlays: Overlays,
    board: Board,
    courier: Courier,
    archive: Archive,
    borrower: Borrower,
    old_lender: OldLender,
    landmark: Landmark,
    lender: Lender,
    requestor: Requestor,
    payments: Payments,
    repayments: Repayments,
    standing: StandingOffers,
    autopilot: Autopilot,
    attempts: Attempts,
}

impl Peer {
    /// Starts a peer from all that [`Peer::flush`] stored before. It signs nothing for a link
    /// until the other party has confirmed the link's newest state.
    pub fn start(
        config: Config,
        now_ms: u64,
        records: impl IntoIterator<Item = Record>,
    ) -> Result<Self, Damaged> {
        let records: Vec<_> = records.into_iter().collect();
        let book = Book::load(config.key.account(), &records)?;
        let mut peer = Self::new(config, now_ms, book, Table::load(&records)?);
        peer.archive = Archive::load(&records)?;
        peer.attempts = Attempts::load(&records)?;
        peer.borrower = Borrower::load(&records)?;
        peer.repayments = Repayments::load(&records)?;
        peer.standing = StandingOffers::load(&mut peer.cx, &records)?;
        peer.autopilot = Autopilot::load(&mut peer.cx, &records)?;
        peer.book.repeat_unanswered(&mut peer.cx);
        peer.with_requestor(|requestor, means| requestor.restore(means, &records))?;
        peer.payments = peer.with_payments(|_, means| Payments::load(means, &records))?;
        Ok(peer)
    }

    /// Starts a new peer with links that both parties take as agreed, such as a network file's.
    pub fn with_links(config: Config, now_ms: u64, links: impl Iterator<Item = Link>) -> Self {
        let book = Book::new(config.key.account(), links);
        Self::new(config, now_ms, book, Table::default())
    }

    /// From now on it checks no notice that another peer with the same `checked` has.
    pub fn share_checks(&mut self, checked: Checked) {
        self.cx.share_checks(checked);
    }

    /// Closes ways through it, until it restarts.
    pub fn set_barrier(&mut self, neighbour: AccountId, currency: Currency, barrier: Barrier) {
        self.payments.set_barrier(neighbour, currency, barrier);
    }

    fn new(config: Config, now_ms: u64, book: Book, anchor: Table<Anchor>) -> Self {
        let Config { key, genesis, block, reading, cover, routing, policy, seed } = config;
        let mut cx = Context::new(key, genesis, block, now_ms, reading, seed);
        cx.set_cover(cover);
        Autopilot::watch_room(&mut cx, policy.autopilot.as_ref());
        let open = book.links().filter(|(_, link)| link.is_open());
        let neighbours = open.map(|(_, link)| link.other(cx.me()).clone()).collect();
        let overlays = Overlays::new(&mut cx, routing, neighbours, anchor);
        Self {
            cx,
            book,
            overlays,
            board: Board::default(),
            courier: Courier::default(),
            archive: Archive::default(),
            borrower: Borrower::default(),
            old_lender: OldLender::default(),
            landmark: Landmark::default(),
            lender: Lender::default(),
            requestor: Requestor::default(),
            payments: Payments::default(),
            repayments: Repayments::default(),
            standing: StandingOffers::default(),
            autopilot: Autopilot::default(),
            attempts: Attempts::default(),
            policy,
        }
    }

    fn with_requestor<T>(&mut self, step: impl FnOnce(&mut Requestor, &mut Means) -> T) -> T {
        let Self { cx, book, overlays, board, requestor, .. } = self;
        step(requestor, &mut Means { cx, book, overlays, board })
    }

    fn with_standing<T>(
        &mut self,
        step: impl FnOnce(&mut StandingOffers, &mut Means, &mut Requestor) -> T,
    ) -> T {
        let Self { cx, book, overlays, board, requestor, standing, .. } = self;
        step(standing, &mut Means { cx, book, overlays, board }, requestor)
    }

    fn with_autopilot<T>(
        &mut self,
        step: impl FnOnce(&mut Autopilot, &mut autopilot::Tools) -> T,
    ) -> T {
        let Self { cx, policy, book, overlays, board, requestor, autopilot, .. } = self;
        let means = &mut Means { cx, book, overlays, board };
        step(
            autopilot,
            &mut autopilot::Tools { means, requestor, policy: policy.autopilot.as_ref() },
        )
    }

    fn with_payments<T>(
        &mut self,
        step: impl FnOnce(&mut Payments, &mut payments::Means) -> T,
    ) -> T {
        let Self { cx, policy, book, overlays, payments, .. } = self;
        step(payments, &mut payments::Means { cx, book, overlays, policy: policy.relay.as_ref() })
    }

    /// Hands any changed records to `store`, which must write all of them durably or none, and
    /// only then gives up the output. After an error, drop the peer and start it again.
    pub fn flush<E>(
        &mut self,
        store: impl FnOnce(&mut dyn Iterator<Item = Record>) -> Result<(), E>,
    ) -> Result<Output, E> {
        self.sign_updates();
        if self.has_changes() {
            store(&mut self.changes())?;
            self.mark_stored();
        }
        Ok(self.cx.take_output())
    }
}

impl Durable for Peer {
    fn has_changes(&self) -> bool {
        self.book.has_changes()
            || self.overlays.has_changes()
            || self.archive.has_changes()
            || self.attempts.has_changes()
            || self.requestor.has_changes()
            || self.payments.has_changes()
            || self.repayments.has_changes()
            || self.borrower.has_changes()
            || self.standing.has_changes()
            || self.autopilot.has_changes()
    }

    fn changes(&self) -> impl Iterator<Item = Record> {
        self.book
            .changes()
            .chain(self.overlays.changes())
            .chain(self.archive.changes())
            .chain(self.attempts.changes())
            .chain(self.requestor.changes())
            .chain(self.payments.changes())
            .chain(self.repayments.changes())
            .chain(self.borrower.changes())
            .chain(self.standing.changes())
            .chain(self.autopilot.changes())
    }

    fn mark_stored(&mut self) {
        self.book.mark_stored();
        self.overlays.mark_stored();
        self.archive.mark_stored();
        self.attempts.mark_stored();
        self.requestor.mark_stored();
        self.payments.mark_stored();
        self.repayments.mark_stored();
        self.borrower.mark_stored();
        self.standing.mark_stored();
        self.autopilot.mark_stored();
    }
}
