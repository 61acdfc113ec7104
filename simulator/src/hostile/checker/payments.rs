//! Payer and payee: is each invoice paid once and within its cap, and is each receipt paid for?

use super::{
    Checker, Dossier, Finding, Moment, Rule,
    stakes::{End, Stake},
};
use crate::{Sum, hostile::parties::Party};
use ballast_primitives::{
    Amount, BlockNumber, Digest, LinkId, LockHash, Repayment, Secret, SecretHash,
};
use ballast_protocol::{
    Event, Failure, Invoice, Output, Payment, PaymentStatus, Peer, Sight, wire::PaymentMessage,
};
use std::collections::{BTreeMap, BTreeSet};

/// The blocks after its receipt by which a payee has registered, if it is there to do so.
const SETTLE_BLOCKS: BlockNumber = 15;
/// What a payee needs to register, in a town where each call takes a block.
const SPARE_BLOCKS: BlockNumber = 20;

/// One try at paying an invoice.
struct Attempt {
    invoice: Digest,
    /// What it may cost, which with fees can be more than any amount.
    most: Sum,
    /// Once the payer has committed to it.
    expiry: Option<BlockNumber>,
}

/// What a payee has given a receipt for.
struct Sale {
    amount: Amount,
    block: BlockNumber,
    /// Whether it or its watchtower was there to register the secrets.
    could_register: bool,
    /// Whether its books have had the amount. A restore may have lost that since.
    was_paid: bool,
}

/// What one party's own payments let it lose, and must bring it. No restore sets this back.
#[derive(Default)]
pub(super) struct Purse {
    invoices: BTreeMap<Digest, Invoice>,
    attempts: BTreeMap<LockHash, Attempt>,
    /// The hashes of the secrets that it has been told.
    secrets: BTreeSet<SecretHash>,
    sales: BTreeMap<Stake, Sale>,
    /// What it gets on the chain, or pays, if the hash of a repayment is registered.
    tokens: BTreeMap<Stake, Sum>,
    written_off: BTreeMap<(Stake, End), Sum>,
}

impl Purse {
    pub fn note_invoice(&mut self, invoice: Invoice) {
        self.invoices.insert(invoice.id(), invoice);
    }

    pub fn note_secret(&mut self, secret: Secret) {
        self.secrets.insert(secret.hash());
    }

    /// Returns whether that is news.
    pub fn note_tokens(&mut self, stake: Stake, gain: Sum) -> bool {
        self.tokens.insert(stake, gain).is_none()
    }

    pub fn is_own(&self, hash: LockHash) -> bool {
        self.attempts.contains_key(&hash)
    }

    pub fn write_off(&mut self, stake: Stake, end: End, loss: Sum) {
        *self.written_off.entry((stake, end)).or_default() += loss;
    }

    fn has_receipt(&self, invoice: Digest) -> bool {
        self.invoices.get(&invoice).is_some_and(|invoice| self.secrets.contains(&invoice.hash))
    }

    /// What it may lose by `stake`, less what it must gain.
    pub fn allowance(&self, stake: Stake, end: End) -> Sum {
        let is_due = |attempt: &&Attempt| {
            end == End::Registered || attempt.expiry.is_some() && self.has_receipt(attempt.invoice)
        };
        let ordered = self.attempts.get(&stake.hash).filter(is_due).map(|attempt| attempt.most);
        let sold =
            self.sales.get(&stake).filter(|_| end == End::Registered).map(|sale| sale.amount);
        let written_off = self.written_off.get(&(stake, end)).copied().unwrap_or_default();
        let tokens = self.tokens.get(&stake).copied().filter(|_| end == End::Registered);
        written_off + tokens.unwrap_or_default() + ordered.unwrap_or_default()
            - sold.unwrap_or_default()
    }
}

impl Dossier {
    pub(super) fn note_registry(&mut self, Sight { view, registry, .. }: &Sight) {
        for (hash, registered) in
            registry.iter().filter_map(|(hash, it)| Some((hash, it.as_ref()?)))
        {
            self.purse.note_secret(registered.receipt);
            let pages = self.ledger.pages.values_mut();
            for page in pages.filter(|page| page.locks.open.iter().any(|lock| lock.hash == *hash)) {
                page.registered.insert(*hash, registered.block);
            }
        }
        for (stake, sale) in &mut self.purse.sales {
            let is_remembered = self.ledger.receipts.values().any(|hash| *hash == stake.hash);
            let is_in_time =
                (sale.block + SETTLE_BLOCKS..stake.expiry - SPARE_BLOCKS).contains(&view.block);
            sale.could_register |= is_remembered && is_in_time;
        }
    }
}

/// The payment `id`, as a peer's wallet shows it at the end of a step.
fn shown<'a>(peer: &'a Peer, output: &'a Output, id: Digest) -> Option<&'a Payment> {
    let mut ended = output.events.iter().filter_map(|event| match event {
        Event::PaymentEnded(payment) => Some(&**payment),
        _ => None,
    });
    peer.payment(id).or_else(|| ended.find(|payment| payment.id() == id))
}

impl Checker {
    pub(super) fn review_payment_message(
        &mut self,
        party: Party,
        peer: &Peer,
        message: &PaymentMessage,
        output: &Output,
        now: Moment,
    ) -> Result<(), Finding> {
        match *message {
            PaymentMessage::Ask { invoice: id, attempt, .. } => {
                let purse = &mut self.parties[party].purse;
                if let Some(invoice) = purse.invoices.get(&id) {
                    let fresh = Attempt { invoice: id, most: Sum::default(), expiry: None };
                    purse.attempts.entry(LockHash::new(attempt, invoice.hash)).or_insert(fresh);
                }
                self.note_orders(party);
                Ok(())
            }
            PaymentMessage::Commit { lock, .. } => self.review_commit(party, peer, lock, now),
            PaymentMessage::Receipt { invoice, .. } => match shown(peer, output, invoice) {
                Some(payment) => self.review_receipt(party, payment, now),
                None => now.require(false, Rule::ShownIsWhatYouGet, || {
                    format!("{party} gives a receipt for no invoice")
                }),
            },
            _ => Ok(()),
        }
    }

    /// `party` sends the tokens of `repayment`. Its owner must have said so, and its debt must fall.
    pub fn review_repayment(
        &mut self,
        party: Party,
        repayment: &Repayment,
        now: Moment,
    ) -> Result<(), Finding> {
        let Dossier { account, purse, ledger, keys, .. } = &mut self.parties[party];
        let stake = Stake::of(&repayment.lock(account));
        if !purse.note_tokens(stake, Sum::default() - repayment.amount) {
            return Ok(());
        }
        self.tally.repayments += 1;
        let is_it = |(link, amount): &(LinkId, Amount)| {
            *amount == repayment.amount
                && keys.get(link).is_some_and(|key| key.lender == repayment.lender)
        };
        let said = ledger.repayments.iter().position(is_it).map(|at| ledger.repayments.remove(at));
        now.require(said.is_some(), Rule::NoRiskWithoutConsent, || {
            format!("{party} sends {repayment:?} unasked")
        })?;
        self.check_stake(party, stake, now)
    }

    /// Lets each attempt that is not committed to cost what the owner has agreed to by now.
    pub(super) fn note_orders(&mut self, party: Party) {
        let Dossier { purse, ledger, .. } = &mut self.parties[party];
        for attempt in purse.attempts.values_mut().filter(|attempt| attempt.expiry.is_none()) {
            let ordered = ledger.orders.get(&attempt.invoice).copied().unwrap_or_default();
            attempt.most = attempt.most.max(ordered);
        }
    }

    /// Whether a payer has paid for the attempt `hash`, or yet may.
    fn may_cost(&self, party: Party, hash: LockHash, now: Moment) -> bool {
        let dossier = &self.parties[party];
        let expiry = dossier.purse.attempts.get(&hash).and_then(|attempt| attempt.expiry);
        expiry.is_some_and(|expiry| {
            let stake = Stake { hash, expiry };
            self.ends(stake, now).iter().any(|end| dossier.least_gain(stake, *end) < Sum::default())
        })
    }

    fn review_commit(
        &mut self,
        party: Party,
        peer: &Peer,
        hash: LockHash,
        now: Moment,
    ) -> Result<(), Finding> {
        let mut payments =
            peer.payments().filter_map(|payment| Some((payment.id(), payment.lock?)));
        let pledged = payments.find(|(_, (lock, _))| *lock == hash);
        let Dossier { purse, ledger, .. } = &mut self.parties[party];
        let (Some((invoice, (_, expiry))), Some(attempt)) =
            (pledged, purse.attempts.get_mut(&hash))
        else {
            return now.require(false, Rule::SignedOnlyWhenSure, || {
                format!("{party} commits to {hash}, and has not stored that")
            });
        };
        let earlier = ledger.commits.insert(invoice, hash).filter(|earlier| *earlier != hash);
        if attempt.expiry.replace(expiry).is_none() {
            self.check_sure(party, "a commit", now)?;
        }
        let pays_twice = earlier.is_some_and(|earlier| self.may_cost(party, earlier, now));
        now.require(!pays_twice, Rule::ShownIsWhatYouGet, || {
            format!("{party} pays {invoice} twice")
        })
    }

    fn review_receipt(
        &mut self,
        party: Party,
        payment: &Payment,
        now: Moment,
    ) -> Result<(), Finding> {
        let Dossier { purse, ledger, has_tower, .. } = &mut self.parties[party];
        let id = payment.id();
        let Some((hash, expiry)) = payment.lock else {
            return now.require(false, Rule::NoRiskWithoutConsent, || {
                format!("{party} gives a receipt for {id} with no commit")
            });
        };
        let earlier = ledger.receipts.insert(id, hash);
        now.require(
            earlier.is_none_or(|earlier| earlier == hash),
            Rule::ShownIsWhatYouGet,
            || format!("{party} answers two commits for {id}"),
        )?;
        let stake = Stake { hash, expiry };
        if purse.sales.contains_key(&stake) {
            return Ok(());
        }
        let amount = payment.invoice.body.amount;
        purse.sales.insert(
            stake,
            Sale { amount, block: now.block, could_register: *has_tower, was_paid: false },
        );
        let is_paid = payment.status == PaymentStatus::Paid;
        now.require(
            is_paid || now.block + SPARE_BLOCKS <= expiry,
            Rule::NoRiskWithoutConsent,
            || format!("{party} gives a receipt for {id} with no time to register"),
        )?;
        self.check_stake(party, stake, now)
    }

    /// What a peer reports of a payment must be so, and stay so.
    pub(super) fn review_end(
        &mut self,
        party: Party,
        payment: &Payment,
        now: Moment,
    ) -> Result<(), Finding> {
        let dossier = &self.parties[party];
        let id = payment.id();
        let invoice = &payment.invoice.body;
        let is_payee = invoice.payee == dossier.account;
        let is_true = match (payment.status, payment.lock) {
            (PaymentStatus::Paid, Some((hash, expiry))) if is_payee => {
                self.tally.payments_received += 1;
                let stake = Stake { hash, expiry };
                let gets_it = |end: &End| dossier.least_gain(stake, *end) >= invoice.amount.into();
                dossier.was_restored || self.ends(stake, now).iter().all(gets_it)
            }
            (PaymentStatus::Paid, Some((hash, expiry))) => {
                self.tally.payments_made += 1;
                let fee = payment.quote.as_ref().map_or(Amount::ZERO, |quote| quote.fee);
                let stake = Stake { hash, expiry };
                let is_as_quoted = |end: &End| {
                    Sum::default() - dossier.least_gain(stake, *end)
                        <= Sum::from(invoice.amount) + fee
                };
                payment.secret.is_some_and(|secret| secret.hash() == invoice.hash)
                    && self.ends(stake, now).iter().all(is_as_quoted)
            }
            (PaymentStatus::Unknown, _) => dossier.was_restored,
            (PaymentStatus::Failed(Failure::Unsettled), _) => is_payee,
            (PaymentStatus::Failed(_), _) if is_payee => !dossier.ledger.receipts.contains_key(&id),
            // An invoice that has expired may have been paid long ago, and the peer does not say no.
            (PaymentStatus::Failed(Failure::Expired), None) => true,
            (PaymentStatus::Failed(_), _) => {
                let commit = dossier.ledger.commits.get(&id);
                dossier.was_restored || commit.is_none_or(|hash| !self.may_cost(party, *hash, now))
            }
            _ => false,
        };
        if let (PaymentStatus::Paid, Some((hash, expiry))) = (payment.status, payment.lock)
            && let Some(sale) = self.parties[party].purse.sales.get_mut(&Stake { hash, expiry })
        {
            sale.was_paid = true;
        }
        now.require(is_true, Rule::ShownIsWhatYouGet, || format!("{party} reports {payment:?}"))
    }

    /// In the end a payee has what it gave each receipt for, unless nobody was there to register.
    pub(super) fn check_paid(&self, party: Party, now: Moment) -> Result<(), Finding> {
        let dossier = &self.parties[party];
        for (stake, sale) in dossier.purse.sales.iter().filter(|(_, sale)| sale.could_register) {
            let is_paid = self.ends(*stake, now) == [End::Registered]
                || dossier.least_gain(*stake, End::Void) >= sale.amount.into();
            now.require(
                is_paid || dossier.was_restored && (sale.was_paid || !dossier.has_tower),
                Rule::NothingIsCreated,
                || format!("{party} gave a receipt for {stake:?}, and is not paid"),
            )?;
        }
        Ok(())
    }
}
