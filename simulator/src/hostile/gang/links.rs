//! The gang as borrower and lender.

use super::{Gang, lies::dust};
use crate::hostile::{
    Finding,
    parties::Party,
    policies::percent,
    town::{Letter, Town},
};
use ballast_primitives::{
    Amount, BoundedVec, CoSigned, CoSignedStep, Commitment, Currency, LinkId, LinkKey, LinkState,
    Lock, Opening, Signature, StateNumber, Statement, Terms,
};
use ballast_protocol::{
    Call, Link, Proof,
    wire::{LinkMessage, Message, Proposal, Shown, ShownStep},
};

const LAST: u32 = u32::MAX;

/// A state with the victim's signature.
#[derive(Clone)]
pub(super) struct Held {
    pub number: StateNumber,
    pub opening: Option<Opening>,
    pub locks: Vec<Lock>,
    pub signature: Signature,
}

impl Held {
    fn plain(sequence: u32, opening: Option<Opening>, signature: Signature) -> Self {
        Self { number: StateNumber::plain(sequence), opening, locks: Vec::new(), signature }
    }

    pub fn commitment(&self) -> Commitment {
        self.opening.map_or(Commitment::CLOSED, |opening| opening.commitment_with(&self.locks))
    }
}

/// All that a victim has ever signed for one link.
#[derive(Clone)]
pub(super) struct Dossier {
    key: LinkKey,
    victim: Party,
    member: Party,
    pub held: Vec<Held>,
    /// The steps that the gang has proposed, each with its own signature.
    pub proposed: Vec<Held>,
    /// Whether the gang has gone silent on it, but for the chain.
    is_shunned: bool,
}

/// An open link between a victim and the gang, as the victim has it.
pub(super) struct Target {
    pub victim: Party,
    pub member: Party,
    pub link: Link,
}

fn state(key: &LinkKey, sequence: u32, opening: Option<Opening>) -> LinkState {
    let commitment = opening.map_or(Commitment::CLOSED, |opening| opening.commitment());
    LinkState { link: key.id(), sequence, commitment }
}

fn showing(state: ShownStep) -> LinkMessage {
    match state.step {
        0 => LinkMessage::State(Box::new(state.shown)),
        _ => LinkMessage::Step(Box::new(state)),
    }
}

impl Gang {
    pub(super) fn targets(&self, town: &Town) -> Vec<Target> {
        let target = |(victim, _, link): (Party, _, &Link)| {
            let member = self.member(link.other(&self.accounts[victim]))?;
            link.is_open().then(|| Target { victim, member, link: link.clone() })
        };
        town.links().filter_map(target).collect()
    }

    pub(super) fn on_link_message(
        &mut self,
        town: &mut Town,
        victim: Party,
        member: Party,
        message: LinkMessage,
    ) {
        match message {
            LinkMessage::Propose(proposal) => {
                let Proposal { key, sequence, opening, signature, .. } = *proposal;
                let held = Held::plain(sequence, opening, signature);
                let is_new = self.file(&key, victim, member, held.clone());
                // What it has kept back once, it mostly keeps back for long.
                if (is_new || self.dice.percent(10)) && self.answers() && !self.shuns(&key) {
                    let shown = self.co_sign(&self.dossiers[&key.id()], &held);
                    self.send(town, member, victim, showing(shown));
                }
            }
            LinkMessage::State(shown) => self.file_shown(victim, member, (*shown).into()),
            LinkMessage::Step(shown) => self.file_shown(victim, member, *shown),
            LinkMessage::Update(update) => self.on_update(town, *update),
            LinkMessage::Countersigned { link, number, signature } => {
                self.on_countersigned(town, link, number, *signature)
            }
            LinkMessage::Sync if self.answers() => {
                let is_shared =
                    |dossier: &&Dossier| (dossier.victim, dossier.member) == (victim, member);
                let shared: Vec<_> = self.dossiers.values().filter(is_shared).cloned().collect();
                let mut states = Vec::new();
                for dossier in shared.into_iter().filter(|dossier| !dossier.is_shunned) {
                    let newest = dossier.held.iter().max_by_key(|held| held.number);
                    if let Some(held) = newest.filter(|_| self.dice.percent(50)) {
                        states.push(self.co_sign(&dossier, held));
                    }
                }
                let states = BoundedVec::truncate_from(states);
                self.send(town, member, victim, LinkMessage::SyncedSteps(states));
            }
            _ => {}
        }
    }

    fn file_shown(&mut self, victim: Party, member: Party, state: ShownStep) {
        let number = state.number();
        let Shown { key, opening, proof, .. } = state.shown;
        if let Proof::Signed(both) = proof {
            let signature = if key.lender == self.accounts[member] { both.0 } else { both.1 };
            self.file(
                &key,
                victim,
                member,
                Held { number, opening, locks: state.locks.into(), signature },
            );
        }
    }

    pub(super) fn shuns(&self, key: &LinkKey) -> bool {
        self.dossiers.get(&key.id()).is_some_and(|dossier| dossier.is_shunned)
    }

    pub(super) fn dossier(&mut self, key: &LinkKey, victim: Party, member: Party) -> &mut Dossier {
        self.dossiers.entry(key.id()).or_insert_with(|| Dossier {
            key: key.clone(),
            victim,
            member,
            held: Vec::new(),
            proposed: Vec::new(),
            is_shunned: false,
        })
    }

    /// Returns whether the signature is new.
    pub(super) fn file(&mut self, key: &LinkKey, victim: Party, member: Party, held: Held) -> bool {
        self.contents.insert(held.commitment(), held.locks.clone());
        let dossier = self.dossier(key, victim, member);
        let is_new = dossier.held.iter().all(|known| known.signature != held.signature);
        if is_new {
            dossier.held.push(held);
        }
        is_new
    }

    /// The borrower's signature and the lender's.
    fn both_signatures(&self, dossier: &Dossier, held: &Held) -> (Signature, Signature) {
        let digest = held.number.digest(&self.genesis, dossier.key.id(), held.commitment());
        let own = self.sign_digest(dossier.member, digest);
        if dossier.key.borrower == self.accounts[dossier.member] {
            (own, held.signature.clone())
        } else {
            (held.signature.clone(), own)
        }
    }

    fn co_sign(&self, dossier: &Dossier, held: &Held) -> ShownStep {
        let proof = Proof::Signed(Box::new(self.both_signatures(dossier, held)));
        let StateNumber { sequence, step } = held.number;
        let shown = Shown { key: dossier.key.clone(), sequence, opening: held.opening, proof };
        ShownStep { shown, step, locks: BoundedVec::truncate_from(held.locks.clone()) }
    }

    fn send_proposal(&mut self, town: &mut Town, target: &Target, opening: Option<Opening>) {
        let Target { victim, member, link } = target;
        let signed = link.proposal.as_ref().map_or(link.sequence, |own| own.sequence);
        let next = signed.saturating_add(1).max(2 * town.block + self.dice.one_of([1, 2]));
        let held = self.dossiers.get(&link.key.id()).map_or(&[][..], |dossier| &dossier.held);
        let used = held.iter().map(|held| held.number.sequence).max().unwrap_or_default();
        let sequence = match opening {
            Some(_) => {
                self.or_lie(next, [used, used, used, signed, next.saturating_add(3000), LAST])
            }
            None => LAST,
        };
        let digest = state(&link.key, sequence, opening).digest(&self.genesis);
        let proposal = Proposal {
            key: link.key.clone(),
            base: link.is_open().then(|| link.commitment()),
            sequence,
            opening,
            signature: self.sign_digest(*member, digest),
        };
        self.send(town, *member, *victim, LinkMessage::Propose(Box::new(proposal)));
    }

    /// The link's terms after one change, which need not be the gang's to make.
    fn changed_terms(&mut self, town: &Town, target: &Target) -> Terms {
        let present = target.link.opening.terms;
        let day = self.day(town.today(), present.as_of);
        let mut terms = Terms { as_of: day, ..present.on(day) };
        let room = terms.limit.saturating_sub(terms.owed);
        let some = self.dice.one_of([dust(), Amount::whole(10), room, terms.owed]);
        let is_borrower = target.link.key.borrower == self.accounts[target.member];
        let draws = if is_borrower { 55 } else { 10 };
        if self.dice.percent(draws) {
            terms.owed = terms.owed.saturating_add(some);
        } else if self.dice.percent(70) {
            terms.owed = terms.owed.saturating_sub(some);
        } else {
            terms.limit = self.dice.one_of([terms.limit, Amount::whole(1000)]);
            terms.rate = self.dice.one_of([terms.rate, percent(1), percent(90)]);
        }
        if self.lies() { self.terms(terms) } else { terms }
    }

    pub(super) fn propose_on_any(&mut self, town: &mut Town) {
        let Some(target) = self.dice.pick(self.targets(town)) else { return };
        if self.shuns(&target.link.key) {
            return;
        }
        let opening = match self.dice.one_of([0, 1, 2, 2, 3, 3, 3, 3, 3, 3, 3, 3]) {
            0 => None,
            1 => Some(target.link.opening),
            2 => self.proposed_before(&target.link.key).or(Some(target.link.opening)),
            _ => {
                let terms = self.changed_terms(town, &target);
                Some(self.opening(terms, town.block))
            }
        };
        self.send_proposal(town, &target, opening);
    }

    fn proposed_before(&mut self, key: &LinkKey) -> Option<Opening> {
        let proposed = |letter: &Letter| match &letter.message {
            Message::Link(LinkMessage::Propose(own)) if own.key == *key => own.opening,
            _ => None,
        };
        self.dice.pick(self.sent.iter().rev().filter_map(proposed).take(3))
    }

    /// On each link that it borrows on and owes nothing.
    pub fn draw_on_all(&mut self, town: &mut Town) {
        for target in self.targets(town) {
            let present = target.link.opening.terms.on(town.today());
            if target.link.key.borrower == self.accounts[target.member] && present.owed.is_zero() {
                let terms = Terms { owed: Amount::whole(60), ..present };
                let opening = self.opening(terms, town.block);
                self.send_proposal(town, &target, Some(opening));
            }
        }
    }

    /// Proposes a link under a fresh key, or under one that a victim has drafted or used.
    pub(super) fn open(&mut self, town: &mut Town) {
        let (victim, member) = (self.any_victim(), self.any_member());
        let (borrower, lender) = self.dice.one_of([(victim, member), (member, victim)]);
        let fresh = LinkKey {
            borrower: self.accounts[borrower].clone(),
            lender: self.accounts[lender].clone(),
            nonce: self.dice.nonce(),
        };
        let used = self.dice.pick(self.dossiers.values()).map(|dossier| dossier.key.clone());
        let key = self.drafted.pop().or(used.filter(|_| self.dice.percent(30))).unwrap_or(fresh);
        let Some(member) = self.member(&key.borrower).or(self.member(&key.lender)) else { return };
        let other = if key.borrower == self.accounts[member] { &key.lender } else { &key.borrower };
        let Some(victim) = town.party(other) else { return };
        let terms = self.terms(Terms {
            currency: Currency::BAL,
            limit: Amount::whole(100),
            owed: Amount::ZERO,
            rate: percent(12),
            as_of: town.today(),
        });
        let opening = self.opening(terms, town.block);
        let mut link = Link::new(key, opening);
        link.stage = ballast_protocol::Stage::Proposed;
        self.send_proposal(town, &Target { victim, member, link }, Some(opening));
    }

    pub(super) fn show_any(&mut self, town: &mut Town) {
        let dossiers = self.dossiers.values().filter(|dossier| !dossier.is_shunned);
        let Some(dossier) = self.dice.pick(dossiers).cloned() else { return };
        let recent = dossier.held.iter().rev().take(3);
        let Some(held) = self.dice.pick(recent) else { return };
        let mut shown = self.co_sign(&dossier, held);
        if self.lies() {
            shown.shown.proof = Proof::Chain;
        }
        self.send(town, dossier.member, dossier.victim, showing(shown));
    }

    pub(super) fn drop_any(&mut self, town: &mut Town) {
        if let Some((id, dossier)) = self.dice.pick(&self.dossiers) {
            self.send(town, dossier.member, dossier.victim, LinkMessage::Drop(*id));
        }
    }

    /// Proposes nonsense for one link in every block, for a while, and signs none of the answers.
    /// It may then go silent.
    pub(super) fn pester(&mut self, town: &mut Town) -> Result<(), Finding> {
        let waits = |target: &Target| target.link.proposal.is_some();
        let Some(first) = self.dice.pick(self.targets(town).into_iter().filter(waits)) else {
            return Ok(());
        };
        let answering = std::mem::replace(&mut self.answering, 0);
        for _ in 0..self.dice.one_of([3, 20]) {
            let is_it = |target: &Target| target.link.key == first.link.key;
            let Some(target) = self.targets(town).into_iter().find(is_it) else { break };
            let terms = Terms { currency: Currency::USD, ..target.link.opening.terms };
            let opening = self.opening(terms, town.block);
            self.send_proposal(town, &target, Some(opening));
            while let Some(letter) = town.next_letter()? {
                self.hear(town, letter)?;
            }
            town.next_block(1)?;
        }
        self.answering = answering;
        if let Some(dossier) = self.dossiers.get_mut(&first.link.key.id()) {
            dossier.is_shunned = self.dice.percent(50);
        }
        Ok(())
    }

    /// On any state that a victim has signed as a lender, or on the contract's.
    pub(super) fn force_close(&mut self, town: &mut Town) {
        let borrows = |target: &Target| target.link.key.borrower == self.accounts[target.member];
        let targets: Vec<_> = self.targets(town).into_iter().filter(borrows).collect();
        let Some(Target { member, link, .. }) = self.dice.pick(targets) else { return };
        let dossier = self.dossiers.get(&link.key.id());
        let held = dossier.and_then(|dossier| Some((dossier, self.dice.pick(&dossier.held)?)));
        let (number, opening, locks, signatures) = match held {
            Some((dossier, held @ Held { opening: Some(opening), .. })) => {
                let signatures = Box::new(self.both_signatures(dossier, held));
                (held.number, *opening, held.locks.clone(), Some(signatures))
            }
            _ => (link.number(), link.opening, Vec::new(), None),
        };
        let key = link.key;
        let call = match number {
            StateNumber { sequence, step: 0 } => {
                Call::ForceClose { key, sequence, opening, signatures }
            }
            _ => Call::ForceCloseStep {
                key,
                number,
                opening,
                locks: BoundedVec::truncate_from(locks),
                signatures,
            },
        };
        town.submit(member, call);
    }

    /// For each link that is being closed by force: tries for a newer state, and challenges with
    /// the lowest that will do, which leaves the others for later.
    pub fn obstruct(&mut self, town: &mut Town) -> Result<(), Finding> {
        for target in self.targets(town) {
            let id = target.link.key.id();
            let Some(closing) = town.status(id).closing else { continue };
            let mut terms = target.link.opening.terms.on(town.today());
            terms.owed = terms.owed.saturating_sub(dust());
            let opening = self.opening(terms, town.block);
            self.send_proposal(town, &target, Some(opening));
            while let Some(letter) = town.next_letter()? {
                self.hear(town, letter)?;
            }
            let posted =
                StateNumber { sequence: closing.sequence, step: town.chain.steps(id).posted };
            if let Some(challenge) = self.challenge_to(id, posted, closing.commitment) {
                town.submit(target.member, challenge);
            }
        }
        Ok(())
    }

    fn challenge_to(
        &self,
        id: LinkId,
        posted: StateNumber,
        commitment: Commitment,
    ) -> Option<Call> {
        let dossier = self.dossiers.get(&id)?;
        let beats = |held: &&Held| held.number > posted && held.commitment() != commitment;
        let held = dossier.held.iter().filter(beats).min_by_key(|held| held.number)?;
        let (borrower_signature, lender_signature) = self.both_signatures(dossier, held);
        let state = CoSigned {
            key: dossier.key.clone(),
            sequence: held.number.sequence,
            commitment: held.commitment(),
            borrower_signature,
            lender_signature,
        };
        Some(match held.number.step {
            0 => Call::Challenge(state),
            step => Call::ChallengeStep(CoSignedStep { state, step }),
        })
    }

    pub(super) fn finish_closes(&mut self, town: &mut Town) {
        for Target { member, link, .. } in self.targets(town) {
            let id = link.key.id();
            if town.status(id).closing.is_some_and(|closing| closing.until <= town.block) {
                town.submit(member, Call::FinishClose(id));
            }
        }
    }
}
