//! What always holds, judged from outside.
//!
//! The checker uses none of the protocol's rules, only the arithmetic of interest. It hears what
//! each owner says and all that each peer sends and receives, and it reads the chain. From that it
//! keeps a [`Ledger`] for each owner, against which it holds every signature and every change in a
//! peer's books.
//!
//! A restore sets an owner's ledger back with its peer, because nothing can be asked of what a peer
//! no longer knows. Its signatures are not set back: none may ever convict it.
//!
//! | file | judges |
//! | --- | --- |
//! | `states`, `steps`, `deals` | each signature: on a change of terms, on locks, and on a deal |
//! | `stakes` | whether a party loses by a payment, however that ends |
//! | `payments` | each commit, each receipt, and what is reported of a payment |
//! | `books` | what a peer's books say, and whether all is at rest in the end |

mod books;
mod deals;
mod ledger;
mod payments;
mod stakes;
mod states;
mod steps;
mod words;

pub(super) use {ledger::Ledger, words::Word};

use super::parties::{HONEST, Party};
use crate::Embedded;
use ballast_primitives::{
    AccountId, BlockHash, BlockNumber, Day, Digest, LinkId, LinkKey, LockHash, Offer, Opening,
    Registered, RequestId, Response, Signed, StateNumber,
};
use ballast_protocol::{
    Config, Cover, Event, Output, Peer, Policy, Sight,
    wire::{Draft, LinkMessage, Message, OfferMessage, PaymentMessage, Step, Update},
};
use ledger::{Nature, State};
use payments::Purse;
use serde::Serialize;
use std::{
    collections::{BTreeMap, BTreeSet},
    fmt,
    sync::Arc,
};

/// How long after its last block a peer may still sign.
const FRESH_MS: u64 = 10_000;

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize)]
#[serde(rename_all = "snake_case")]
#[non_exhaustive]
pub enum Rule {
    NoRiskWithoutConsent,
    ShownIsWhatYouGet,
    NothingIsCreated,
    NobodyCanHoldYou,
    SignedOnlyWhenSure,
    NoHonestConviction,
}

/// A broken rule.
#[derive(Clone, Debug, PartialEq, Eq, Serialize)]
#[non_exhaustive]
pub struct Finding {
    pub rule: Rule,
    pub block: BlockNumber,
    pub what: String,
}

impl fmt::Display for Finding {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        write!(f, "{:?} at block {}: {}", self.rule, self.block, self.what)
    }
}

/// What honest peers did, which shows how far runs get.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize)]
#[non_exhaustive]
pub struct Tally {
    pub states_signed: u64,
    pub deals_signed: u64,
    pub deals_settled: u64,
    pub forced_closes: u64,
    pub shortfalls: u64,
    pub restores: u64,
    pub steps_signed: u64,
    /// By an honest payer, and to an honest payee.
    pub payments_made: u64,
    pub payments_received: u64,
    /// The locks that honest relays paid.
    pub locks_relayed: u64,
    pub secrets_registered: u64,
    pub forced_closes_with_locks: u64,
    /// In tokens, by an honest borrower.
    pub repayments: u64,
}

impl std::ops::Add for Tally {
    type Output = Self;

    fn add(self, other: Self) -> Self {
        Self {
            states_signed: self.states_signed + other.states_signed,
            deals_signed: self.deals_signed + other.deals_signed,
            deals_settled: self.deals_settled + other.deals_settled,
            forced_closes: self.forced_closes + other.forced_closes,
            shortfalls: self.shortfalls + other.shortfalls,
            restores: self.restores + other.restores,
            steps_signed: self.steps_signed + other.steps_signed,
            payments_made: self.payments_made + other.payments_made,
            payments_received: self.payments_received + other.payments_received,
            locks_relayed: self.locks_relayed + other.locks_relayed,
            secrets_registered: self.secrets_registered + other.secrets_registered,
            forced_closes_with_locks: self.forced_closes_with_locks
                + other.forced_closes_with_locks,
            repayments: self.repayments + other.repayments,
        }
    }
}

#[derive(Clone, Copy)]
pub(super) struct Moment {
    pub block: BlockNumber,
    pub time_ms: u64,
}

impl Moment {
    fn today(self) -> Day {
        Day::from_unix_ms(self.time_ms)
    }

    fn require(
        self,
        holds: bool,
        rule: Rule,
        what: impl FnOnce() -> String,
    ) -> Result<(), Finding> {
        if holds { Ok(()) } else { Err(Finding { rule, block: self.block, what: what() }) }
    }
}

/// All that is known of one honest party.
struct Dossier {
    account: AccountId,
    policy: Arc<Policy>,
    ledger: Ledger,
    /// Each state that it has ever signed.
    signed: BTreeMap<(LinkId, StateNumber), State>,
    /// The key of each link that it has ever had.
    keys: BTreeMap<LinkId, LinkKey>,
    /// The update that it is answering.
    update: Option<Update>,
    purse: Purse,
    has_tower: bool,
    responses: Vec<Signed<Response>>,
    /// The first offer that it was shown for each request.
    offers: BTreeMap<RequestId, Vec<Offer>>,
    /// Who introduced a requestor to it.
    introductions: BTreeSet<(RequestId, AccountId)>,
    /// The draft that it is answering.
    draft: Option<Draft>,
    /// The last block that it saw.
    seen: Moment,
    was_restored: bool,
    /// The links that it had signed to close when it was last restored.
    closed_before_restore: BTreeSet<LinkId>,
}

impl Dossier {
    /// The states of `link` that it has ever signed, from the number `first` on.
    fn signed_from(
        &self,
        link: LinkId,
        first: StateNumber,
    ) -> impl Iterator<Item = (StateNumber, &State)> {
        let states = self.signed.range((link, first)..).take_while(move |((id, _), _)| *id == link);
        states.map(|((_, number), state)| (*number, state))
    }
}

pub(super) struct Checker {
    genesis: BlockHash,
    parties: Vec<Dossier>,
    /// Of each link that a deal with an honest party opens, by its id and its first terms.
    natures: BTreeMap<LinkId, Nature>,
    /// The terms of the links in honest requestors' drafts, by the digest of the deal.
    drafted: BTreeMap<Digest, Vec<Opening>>,
    /// The first block of each pair of secrets, as the chain has it.
    registry: BTreeMap<LockHash, BlockNumber>,
    pub tally: Tally,
}

impl Checker {
    pub fn new<'a>(genesis: BlockHash, configs: impl Iterator<Item = &'a Config>) -> Self {
        let dossier = |config: &Config| Dossier {
            account: config.key.account(),
            policy: config.policy.clone(),
            ledger: Ledger::default(),
            signed: BTreeMap::new(),
            keys: BTreeMap::new(),
            update: None,
            purse: Purse::default(),
            has_tower: config.cover == Cover::Watchtower,
            responses: Vec::new(),
            offers: BTreeMap::new(),
            introductions: BTreeSet::new(),
            draft: None,
            seen: Moment { block: 1, time_ms: crate::world::START_MS + 1000 },
            was_restored: false,
            closed_before_restore: BTreeSet::new(),
        };
        Self {
            genesis,
            parties: configs.map(dossier).collect(),
            natures: BTreeMap::new(),
            drafted: BTreeMap::new(),
            registry: BTreeMap::new(),
            tally: Tally::default(),
        }
    }

    fn honest(&self, account: &AccountId) -> Option<Party> {
        self.parties.iter().position(|party| party.account == *account)
    }

    pub fn ledger(&self, party: Party) -> &Ledger {
        &self.parties[party].ledger
    }

    pub fn restore(&mut self, party: Party, ledger: Ledger) {
        self.tally.restores += 1;
        self.parties[party].ledger = ledger;
        self.parties[party].was_restored = true;
        self.parties[party].write_off();
    }

    pub fn note_registry(&mut self, lock: LockHash, registered: Option<Registered>) {
        if let Some(Registered { block, .. }) = registered {
            self.tally.secrets_registered += u64::from(self.registry.insert(lock, block).is_none());
        }
    }

    pub fn note_received(&mut self, party: Party, from: &AccountId, message: &Message) {
        let dossier = &mut self.parties[party];
        match message {
            Message::Offer(OfferMessage::Push { vouched, .. }) => {
                let offer = &vouched.offer.body;
                let known = dossier.offers.entry(offer.request()).or_default();
                if !known.contains(offer) {
                    known.push(offer.clone());
                }
            }
            Message::Link(LinkMessage::Update(update)) => dossier.update = Some((**update).clone()),
            Message::Payment(PaymentMessage::Receipt { secret, .. }) => {
                dossier.purse.note_secret(*secret)
            }
            Message::Deal(message) => match &message.step {
                Step::Sign { draft, .. } => dossier.draft = Some(draft.clone()),
                Step::Introduced { .. } => {
                    dossier.introductions.insert((message.request, from.clone()));
                }
                _ => {}
            },
            _ => {}
        }
    }

    /// Notes a response that the gang has opened. Returns whether it is a new one of an honest party.
    pub fn note_response(&mut self, borrower: Party, response: &Signed<Response>) -> bool {
        let Some(dossier) = self.parties.get_mut(borrower) else { return false };
        let is_new = !dossier.responses.contains(response);
        if is_new {
            dossier.responses.push(response.clone());
        }
        is_new
    }

    pub fn note_sight(&mut self, party: Party, sight: &Sight, now: Moment) {
        self.parties[party].seen = now;
        self.note_outcomes(party, &sight.view);
        self.parties[party].note_closes(sight);
        self.parties[party].note_registry(sight);
    }

    /// Judges all that a peer did in one step.
    pub fn review(
        &mut self,
        party: Party,
        peer: &Peer,
        output: &Output,
        has_stored: bool,
        now: Moment,
        chain: &mut Embedded,
    ) -> Result<(), Finding> {
        // What it proposes may follow a state that it signs in the same step, and shows only later.
        let (answers, others): (Vec<_>, Vec<_>) =
            output.messages.iter().partition(|(_, message)| {
                matches!(
                    message,
                    Message::Link(LinkMessage::State(_) | LinkMessage::Countersigned { .. })
                )
            });
        for (_, message) in answers.into_iter().chain(others) {
            match message {
                Message::Link(message) => {
                    self.review_link_message(party, peer, message, now, chain)?
                }
                Message::Deal(message) => self.review_step(party, &message.step, now)?,
                _ => {}
            }
        }
        if has_stored {
            self.review_books(party, peer, now, chain)?;
        }
        for (_, message) in &output.messages {
            if let Message::Payment(message) = message {
                self.review_payment_message(party, peer, message, output, now)?;
            }
        }
        for event in &output.events {
            match event {
                Event::Link(entry) => self.review_report(party, peer, entry, now)?,
                Event::PaymentEnded(payment) => self.review_end(party, payment, now)?,
                _ => {}
            }
        }
        self.review_settled(party, peer, now)
    }

    fn check_sure(&self, party: Party, what: &str, now: Moment) -> Result<(), Finding> {
        let age_ms = now.time_ms - self.parties[party].seen.time_ms;
        now.require(age_ms <= FRESH_MS, Rule::SignedOnlyWhenSure, || {
            format!("{party} signs {what} {age_ms} ms after its last block")
        })
    }

    pub fn check_quiet(&self, is_quiet: bool, now: Moment) -> Result<(), Finding> {
        now.require(is_quiet, Rule::NobodyCanHoldYou, || "the mail never ends".into())
    }

    /// With the wire and the nodes mended, and after the longest freeze.
    pub fn check_the_end(&self, peers: &[&Peer], now: Moment) -> Result<(), Finding> {
        for party in HONEST {
            self.check_free(party, peers[party], now)?;
            self.check_agreement(party, peers, now)?;
            self.check_unlocked(party, peers[party], now)?;
        }
        Ok(())
    }
}
