//! The gang as payer, payee and relay. What comes in at one member can go out at another.

use super::{Gang, links::Target, steps::Shift};
use crate::hostile::{locks::key_of, parties::Party, town::Town};
use ballast_primitives::{
    Amount, BlockNumber, BoundedVec, Currency, Digest, Lock, LockHash, Nonce, RequestId, Secret,
    SecretHash, Secrets, Side,
};
use ballast_protocol::{
    Call, Invoice, seal,
    wire::{Addresses, Covered, Directions, Found, PaymentMessage, Probe, Sealed},
};
use rand::Rng;
use std::{collections::BTreeMap, sync::Arc};

/// What every probe for the gang is answered with.
const KEY: Digest = Digest([7; 32]);

/// A try at a victim's invoice.
#[derive(Clone)]
struct Purchase {
    invoice: Invoice,
    member: Party,
    payee: Party,
    secret: Secret,
}

/// A victim's try at an invoice of the gang's.
#[derive(Clone)]
struct Sale {
    invoice: Digest,
    member: Party,
    payer: Party,
    secret: Secret,
}

/// What a probe of the gang's is for.
#[derive(Clone, Copy)]
enum Purpose {
    /// To lock what it finds, under this hash.
    Pay(LockHash),
    /// To answer the probe of this leg, which a victim sent to a member.
    Relay { victim: Party, member: Party, leg: Nonce, search: Nonce },
}

/// Where a victim's lock is to be passed on to.
#[derive(Clone, Copy)]
struct Onward {
    ends: (Party, Party),
    leg: Nonce,
    whole: Amount,
}

#[derive(Default)]
pub(super) struct Trade {
    /// From then on it adds no lock.
    pub is_over: bool,
    /// The secrets of its own invoices.
    invoices: BTreeMap<Digest, Secret>,
    purchases: BTreeMap<LockHash, Purchase>,
    sales: BTreeMap<LockHash, Sale>,
    /// By their legs.
    probes: BTreeMap<Nonce, Purpose>,
    onward: BTreeMap<Nonce, Onward>,
    /// Every pair that it knows, and the expiry that it first gave each hash.
    secrets: Vec<Secrets>,
    expiries: BTreeMap<LockHash, BlockNumber>,
}

impl Gang {
    fn secret(&mut self) -> Secret {
        Secret(self.dice.0.r#gen())
    }

    pub(super) fn new_secrets(&mut self) -> Secrets {
        let secrets = Secrets { payer: self.secret(), payee: self.secret() };
        self.trade.secrets.push(secrets);
        secrets
    }

    pub(super) fn expiry(&mut self, town: &Town) -> BlockNumber {
        town.block + self.dice.one_of([2, 6, 15, 40, 300])
    }

    /// Whenever it likes: early, in the last block, or too late.
    pub(super) fn register_any(&mut self, town: &mut Town) {
        if let Some(secrets) = self.dice.pick(self.trade.secrets.iter().rev().take(4)).copied() {
            let member = self.any_member();
            town.submit(member, Call::Register(vec![secrets]));
        }
    }

    pub(super) fn on_payment_message(
        &mut self,
        town: &mut Town,
        victim: Party,
        member: Party,
        message: PaymentMessage,
    ) {
        match message {
            _ if self.trade.is_over => {}
            PaymentMessage::Probe(probe) => self.on_probe(town, victim, member, *probe),
            PaymentMessage::Found(found) => self.on_found(town, victim, member, *found),
            PaymentMessage::Ask { invoice, attempt, door } => {
                self.on_ask(town, (member, victim), invoice, attempt, door)
            }
            PaymentMessage::Commit { lock, secret } => self.on_commit(town, lock, &secret),
            PaymentMessage::Answer { invoice, attempt, answer, .. } => {
                let mut purchases = self.trade.purchases.iter();
                let purchase = purchases
                    .find(|(_, it)| (it.invoice.id(), it.secret.hash()) == (invoice, attempt));
                if let (Some((&hash, purchase)), Ok(directions)) = (purchase, *answer) {
                    let amount = purchase.invoice.amount;
                    self.search(town, hash, amount, directions);
                }
            }
            PaymentMessage::Covered(covered) => self.commit(town, covered.body.lock),
            PaymentMessage::Receipt { invoice, secret, .. } => {
                self.on_receipt(town, invoice, secret)
            }
            _ => {}
        }
    }

    // As a payee.

    pub(super) fn invoice(&mut self, town: &mut Town) {
        let member = self.any_member();
        // It may use one secret for many invoices.
        let used = self.dice.pick(self.trade.invoices.values()).copied();
        let secret = used.filter(|_| self.lies()).unwrap_or_else(|| self.secret());
        let amount = Amount::whole(self.dice.one_of([1, 5, 20]));
        let invoice = Invoice {
            chain: Invoice::chain_of(&self.genesis),
            payee: self.accounts[member].clone(),
            amount: self.amount(amount),
            currency: Currency::BAL,
            block: self.block(town.block.saturating_sub(1)),
            expires_ms: town.time_ms() + 3_600_000,
            hash: secret.hash(),
            key: self.sealing.public,
            memo: String::new(),
        };
        self.trade.invoices.insert(invoice.id(), secret);
        town.invoices.push(Invoice::text(&self.sign(member, invoice)));
    }

    fn own_directions(&mut self) -> Directions {
        Directions {
            addresses: Addresses::new(),
            check: Digest::of(KEY),
            doors: self.or_lie(0, [2, u8::MAX]),
        }
    }

    fn on_ask(
        &mut self,
        town: &mut Town,
        (member, payer): (Party, Party),
        invoice: Digest,
        attempt: SecretHash,
        door: u8,
    ) {
        let Some(&secret) = self.trade.invoices.get(&invoice) else { return };
        self.trade
            .sales
            .insert(LockHash::new(attempt, secret.hash()), Sale { invoice, member, payer, secret });
        let answer = Box::new(Ok(self.own_directions()));
        self.send(town, member, payer, PaymentMessage::Answer { invoice, attempt, door, answer });
    }

    /// Says that the locks of `hash` are all there, whether or not they are.
    fn say_covered(&mut self, town: &mut Town, hash: LockHash, expiry: BlockNumber) {
        let Some(Sale { invoice, member, payer, .. }) = self.trade.sales.get(&hash).cloned() else {
            return;
        };
        let payee = self.accounts[member].clone();
        let covered = Covered { payee, invoice, lock: hash, expiry: self.block(expiry) };
        self.send(
            town,
            member,
            payer,
            PaymentMessage::Covered(Box::new(self.sign(member, covered))),
        );
    }

    fn on_commit(&mut self, town: &mut Town, hash: LockHash, sealed: &Sealed) {
        let Some(sale) = self.trade.sales.get(&hash) else { return };
        let Some(payer) = self.sealing.open(RequestId(hash.0), sealed) else { return };
        let secrets = Secrets { payer, payee: sale.secret };
        // What it has kept back once, it mostly keeps back for long.
        let chance = if self.trade.secrets.contains(&secrets) { 10 } else { 60 };
        self.trade.secrets.push(secrets);
        if self.dice.percent(chance) {
            self.give_receipt(town, hash);
        }
    }

    fn give_receipt(&mut self, town: &mut Town, hash: LockHash) {
        let Some(Sale { invoice, member, payer, secret }) = self.trade.sales.get(&hash).cloned()
        else {
            return;
        };
        let secret = self.or_lie(secret, [Secret::default()]);
        let is_settled = self.dice.percent(50);
        self.send(town, member, payer, PaymentMessage::Receipt { invoice, secret, is_settled });
    }

    /// Says anything about any attempt, however old.
    pub(super) fn tell_any(&mut self, town: &mut Town) {
        let hashes = self.trade.sales.keys().chain(self.trade.purchases.keys());
        let Some(&hash) = self.dice.pick(hashes) else { return };
        let lock = town
            .links()
            .flat_map(|(_, _, link)| link.locks())
            .find(|lock| lock.hash == hash)
            .copied();
        match (self.trade.purchases.get(&hash).cloned(), lock) {
            (Some(_), _) if self.dice.percent(50) => self.commit(town, hash),
            (Some(it), _) => self.send(town, it.member, it.payee, PaymentMessage::Abandon(hash)),
            (None, Some(lock)) if self.dice.percent(50) => {
                self.say_covered(town, hash, lock.expiry)
            }
            (None, _) => self.give_receipt(town, hash),
        }
    }

    // As a payer.

    pub(super) fn pay_any(&mut self, town: &mut Town) {
        let recent =
            town.invoices.iter().rev().take(4).filter_map(|text| Invoice::parse(text).ok());
        let honest: Vec<_> =
            recent.map(|it| it.body).filter(|it| self.member(&it.payee).is_none()).collect();
        let Some(invoice) = self.dice.pick(honest) else { return };
        let Some(payee) = town.party(&invoice.payee) else { return };
        let member = self.any_member();
        let secret = self.secret();
        let attempt = secret.hash();
        let ask = PaymentMessage::Ask { invoice: invoice.id(), attempt, door: 0 };
        self.trade.purchases.insert(
            LockHash::new(attempt, invoice.hash),
            Purchase { invoice, member, payee, secret },
        );
        self.send(town, member, payee, ask);
    }

    /// Through victims, with both secrets its own.
    pub(super) fn pay_itself(&mut self, town: &mut Town) {
        let used = self.dice.pick(&self.trade.secrets).copied();
        let hash = used.filter(|_| self.lies()).unwrap_or_else(|| self.new_secrets()).hash();
        let amount = Amount::whole(self.dice.one_of([1, 10, 50]));
        let directions = self.own_directions();
        self.search(town, hash, amount, directions);
    }

    fn search(&mut self, town: &mut Town, hash: LockHash, amount: Amount, directions: Directions) {
        let probe = Probe {
            search: self.dice.nonce(),
            round: 0,
            leg: Nonce::default(),
            addresses: Arc::new(directions.addresses),
            check: directions.check,
            currency: Currency::BAL,
            amount: self.amount(amount),
            may_split: true,
            max_fee: Amount::MAX,
            hops: 12,
            patience_ms: 6000,
            reply_key: self.sealing.public,
            avoid: BoundedVec::new(),
        };
        self.send_probe(town, probe, Purpose::Pay(hash));
    }

    fn send_probe(&mut self, town: &mut Town, probe: Probe, purpose: Purpose) {
        let Some(target @ Target { member, victim, .. }) = self.dice.pick(self.targets(town))
        else {
            return;
        };
        let leg = self.leg_on(&target);
        self.trade.probes.insert(leg, purpose);
        self.send(town, member, victim, PaymentMessage::Probe(Box::new(Probe { leg, ..probe })));
    }

    fn commit(&mut self, town: &mut Town, lock: LockHash) {
        let Some(Purchase { invoice, member, payee, secret }) =
            self.trade.purchases.get(&lock).cloned()
        else {
            return;
        };
        let secret = self.or_lie(secret, [Secret::default()]);
        if let Some(sealed) = seal(&invoice.key, RequestId(lock.0), &secret, &mut self.dice.0) {
            self.send(
                town,
                member,
                payee,
                PaymentMessage::Commit { lock, secret: Box::new(sealed) },
            );
        }
    }

    fn on_receipt(&mut self, town: &mut Town, invoice: Digest, payee: Secret) {
        let tries = self.trade.purchases.values().filter(|it| it.invoice.id() == invoice);
        for secrets in tries.map(|it| Secrets { payer: it.secret, payee }).collect::<Vec<_>>() {
            if !self.trade.secrets.contains(&secrets) {
                self.trade.secrets.push(secrets);
                if self.dice.percent(60) {
                    self.on_settled(town, secrets.hash());
                }
            }
        }
    }

    // As a relay, and on the way of any payment.

    fn on_probe(&mut self, town: &mut Town, victim: Party, member: Party, probe: Probe) {
        if probe.check == Digest::of(KEY) && self.dice.percent(75) {
            let fee = Amount::whole(self.dice.one_of([0, 0, 1]));
            let (amount, fee) = (self.amount(probe.amount), self.amount(fee));
            let found = Found { amount, fee, key: Some(KEY), ..probe.nothing_found() };
            self.send(town, member, victim, PaymentMessage::Found(Box::new(found)));
        } else if probe.hops > 0 && self.dice.percent(80) {
            // Under another name the search can pass a victim twice.
            let search = if self.dice.percent(50) { self.dice.nonce() } else { probe.search };
            let purpose = Purpose::Relay { victim, member, leg: probe.leg, search: probe.search };
            self.send_probe(town, Probe { search, hops: probe.hops / 2, ..probe }, purpose);
        } else {
            self.send(town, member, victim, PaymentMessage::Found(Box::new(probe.nothing_found())));
        }
    }

    fn on_found(&mut self, town: &mut Town, from: Party, to: Party, found: Found) {
        let whole = found.amount.saturating_add(found.fee);
        match self.trade.probes.remove(&found.leg) {
            Some(Purpose::Pay(hash)) if !whole.is_zero() => {
                let is_purchase = self.trade.purchases.contains_key(&hash);
                let fresh = if is_purchase {
                    town.block + self.dice.one_of([100, 125, 150, 300])
                } else {
                    self.expiry(town)
                };
                let expiry = *self.trade.expiries.entry(hash).or_insert(fresh);
                self.pass_on(
                    town,
                    Onward { ends: (to, from), leg: found.leg, whole },
                    hash,
                    expiry,
                );
            }
            Some(Purpose::Relay { victim, member, leg, search }) => {
                self.trade.onward.insert(leg, Onward { ends: (to, from), leg: found.leg, whole });
                let (amount, fee) = (self.amount(found.amount), self.amount(found.fee));
                let found = Found { search, leg, amount, fee, ..found };
                self.send(town, member, victim, PaymentMessage::Found(Box::new(found)));
            }
            _ => {}
        }
    }

    fn pass_on(&mut self, town: &mut Town, onward: Onward, hash: LockHash, expiry: BlockNumber) {
        let whole = self.amount(onward.whole);
        let expiry = self.or_lie(expiry, [expiry - 1, expiry + 1, town.block, town.block + 5000]);
        let lock =
            Lock { payer: Side::Borrower, id: onward.leg, amount: whole, whole, hash, expiry };
        self.lock(town, onward.ends, lock);
    }

    /// A victim has signed for a lock that it pays.
    pub(super) fn on_lock(&mut self, town: &mut Town, target: &Target, lock: Lock) {
        if !self.answers() {
            return;
        }
        if let Some(onward) = self.trade.onward.remove(&lock.id) {
            self.pass_on(town, onward, lock.hash, lock.expiry);
        } else if self.trade.sales.contains_key(&lock.hash) {
            self.say_covered(town, lock.hash, lock.expiry);
        } else if self.dice.percent(50) {
            self.on_settled(town, lock.hash);
        } else if self.dice.percent(50) {
            self.shift(town, target, Shift::Cancel(key_of(&lock)));
        }
    }
}
