//! Paying a debt back in tokens: both the tokens move and the debt falls, or neither.
//!
//! The borrower asks, and the lender puts a lock on the link that only the chain's `repay` opens. With
//! that lock co-signed the borrower sends the tokens, and the registry does the rest. Tokens carry no
//! risk, so the lender's peer needs no word of its owner.

use crate::{
    call::Call,
    context::{Context, RETRY_MS, Timer},
    links::{Book, LockRef},
    refusal::{Refusal, require},
    sight::Cover,
    store::{Damaged, Durable, Record, Stored, Table, TableId},
    wire::AskRepayment,
};
use ballast_primitives::{
    AccountId, Amount, BlockNumber, Currency, Digest, LinkId, Lock, LockHash, Registered, Repayment,
};
use codec::{Decode, Encode};

/// How long the borrower has for its call. Its news of the chain can be a minute old.
const LOCK_BLOCKS: BlockNumber = 150;
/// How long it asks for the lock.
const ASK_MS: u64 = 10_000;
/// Older ones that have ended are forgotten.
const MAX_KEPT: usize = 256;

#[derive(Clone, Debug, PartialEq, Eq, Encode, Decode)]
pub(crate) enum State {
    /// Until then, on the driver's clock.
    Asking(u64),
    /// The lock is co-signed, and the tokens are due.
    Locked(Repayment),
    Done,
    Failed,
}

#[derive(Encode, Decode)]
struct Repaying {
    ask: AskRepayment,
    lender: AccountId,
    state: State,
}

impl Stored for Repaying {
    const TABLE: TableId = TableId::Repayments;

    type Key = Digest;
}

impl Repaying {
    fn is_open(&self) -> bool {
        matches!(self.state, State::Asking(_) | State::Locked(_))
    }

    fn locked(&self) -> Option<&Repayment> {
        match &self.state {
            State::Locked(repayment) => Some(repayment),
            _ => None,
        }
    }
}

/// The borrower's side. The lender's, [`grant`], needs no memory besides the link.
#[derive(Default)]
pub(crate) struct Repayments(Table<Repaying>);

impl Repayments {
    /// One that has no lock yet is given up: a backup may have it, and it may be made since.
    pub fn load(records: &[Record]) -> Result<Self, Damaged> {
        let mut rows = Table::<Repaying>::load(records)?;
        for id in rows.iter().map(|(id, _)| id).collect::<Vec<_>>() {
            if let Some(row) = rows.edit_if(&id, |row| matches!(row.state, State::Asking(_))) {
                row.state = State::Failed;
            }
        }
        Ok(Self(rows))
    }

    pub fn state(&self, id: Digest) -> Option<&State> {
        self.0.get(&id).map(|row| &row.state)
    }

    pub fn begin(
        &mut self,
        cx: &mut Context,
        book: &Book,
        link: LinkId,
        amount: Amount,
    ) -> Result<Digest, Refusal> {
        let open = book.unchanging(cx, link)?;
        let terms = open.terms().on(cx.today());
        require(open.key.borrower == *cx.me(), Refusal::NotBorrower)?;
        require(terms.currency == Currency::BAL, Refusal::NotInTokens)?;
        require(cx.cover() != Cover::NoRegistry, Refusal::NoRegistry)?;
        require(!amount.is_zero(), Refusal::NoChange)?;
        require(amount <= terms.owed, Refusal::OverDebt)?;
        let is_busy = self.0.values().any(|row| row.ask.link == link && row.is_open());
        require(!is_busy && open.waiting().is_none(), Refusal::Unanswered)?;
        if self.0.len() >= MAX_KEPT {
            let ended = self.0.iter().filter(|(_, row)| !row.is_open());
            let (oldest, _) =
                ended.min_by_key(|(_, row)| row.ask.expiry).ok_or(Refusal::TooMany)?;
            self.0.remove(&oldest);
        }

        let id = Digest::of(cx.nonce());
        let ask = AskRepayment { link, amount, expiry: cx.block().saturating_add(LOCK_BLOCKS) };
        let state = State::Asking(cx.now_ms() + ASK_MS);
        self.0.insert(id, Repaying { ask, lender: open.key.lender.clone(), state });
        self.ask(cx, id);
        Ok(id)
    }

    /// Also when [`Timer::Repayment`] is due.
    pub fn ask(&mut self, cx: &mut Context, id: Digest) {
        let Some(mut row) = self.0.row(&id) else { return };
        match row.state {
            State::Asking(until_ms) if cx.now_ms() < until_ms => {
                cx.send(&row.lender, row.ask);
                cx.wake(Timer::Repayment(id), RETRY_MS);
            }
            State::Asking(_) => row.state = State::Failed,
            _ => {}
        }
    }

    /// A lock towards this peer is co-signed. Returns whether it is one that was asked for. Such a lock
    /// is never given back.
    pub fn take(&mut self, book: &Book, place: LockRef, lock: &Lock) -> bool {
        let ask = AskRepayment { link: place.link, amount: lock.amount, expiry: lock.expiry };
        let is_asking = |row: &Repaying| row.ask == ask && matches!(row.state, State::Asking(_));
        let Some((id, _)) = self.0.iter().find(|(_, row)| is_asking(row)) else { return false };
        let link = book.link(place.link).filter(|_| book.stands(place));
        let repayment = link.and_then(|link| Repayment::of(&link.key, lock));
        let Some((repayment, row)) = repayment.zip(self.0.edit(&id)) else { return false };
        row.state = State::Locked(repayment);
        true
    }

    /// The chain takes each once, and not after its lock has expired.
    pub fn calls(&self) -> impl Iterator<Item = Call> {
        self.0.values().filter_map(Repaying::locked).cloned().map(Call::Repay)
    }

    pub fn watched(&self, me: &AccountId) -> impl Iterator<Item = LockHash> {
        self.0.values().filter_map(Repaying::locked).map(|repayment| repayment.hash(me))
    }

    /// Ends those that the last finalized block decides.
    pub fn observe(&mut self, cx: &Context, registry: &[(LockHash, Option<Registered>)]) {
        let outcome = |repayment: &Repayment| {
            let hash = repayment.hash(cx.me());
            match registry.iter().find(|(lock, _)| *lock == hash)? {
                (_, Some(_)) => Some(State::Done),
                (_, None) => (cx.block() >= repayment.expiry).then_some(State::Failed),
            }
        };
        let ended = self.0.iter().filter_map(|(id, row)| Some((id, outcome(row.locked()?)?)));
        for (id, state) in ended.collect::<Vec<_>>() {
            if let Some(row) = self.0.edit(&id) {
                row.state = state;
            }
        }
    }
}

/// The lender's side: puts the lock on the link, unless it has one like it or no room.
pub(crate) fn grant(cx: &mut Context, book: &mut Book, from: &AccountId, ask: AskRepayment) {
    let AskRepayment { link: id, amount, expiry } = ask;
    let Some(link) = book.link(id) else { return };
    let is_sound = link.key.borrower == *from
        && link.key.lender == *cx.me()
        && link.opening.terms.currency == Currency::BAL
        && (1..=2 * LOCK_BLOCKS).contains(&expiry.saturating_sub(cx.block()));
    if is_sound && !link.is_being_repaid() {
        let repayment = Repayment { lender: cx.me().clone(), amount, expiry, nonce: cx.nonce() };
        book.lock_on(cx, id, repayment.lock(from));
    }
}

impl Durable for Repayments {
    fn has_changes(&self) -> bool {
        self.0.has_changes()
    }

    fn changes(&self) -> impl Iterator<Item = Record> {
        self.0.changes()
    }

    fn mark_stored(&mut self) {
        self.0.mark_stored();
    }
}
