//! The negotiation of one request: what is asked of whom, and the deals that gather signatures.

use super::{
    ask::Ask,
    record::{Declined, Line, Paid},
};
use crate::{
    context::Context,
    links::Hold,
    policy::PayoffKind,
    refusal::Refusal,
    wire::{Claim, Draft, Step},
};
use ballast_primitives::{
    AccountId, Amount, BoundedVec, Deal, Digest, FORMAT_VERSION, LinkId, Nonce, Opening, Part,
    RequestId, Scope, Settlement, Signature,
};
use std::collections::{BTreeMap, VecDeque};

const MAX_DECLINED: usize = 1024;

/// An answer that the requestor waits for.
#[derive(Clone, PartialEq, Eq, PartialOrd, Ord)]
pub(super) enum Wanted {
    /// A payoff or a signature.
    Link(LinkId),
    Fee,
    Lenders,
    Key(AccountId),
    Quote(AccountId),
}

struct Question {
    step: Step,
    until_ms: u64,
}

/// What one party to a deal is shown with it.
pub(super) struct Shown {
    /// The terms of its own new link, if it gets one.
    pub opening: Option<Opening>,
    pub claim: Option<Claim>,
}

struct Drafted {
    deal: Deal,
    digest: Digest,
    line: Line,
    opens: Vec<LinkId>,
    openings: Vec<Opening>,
    /// In the order of the deal's signers, of whom the requestor is the first.
    signatures: Vec<Option<Signature>>,
    /// Those of its signers whose turn has not come, with what they are to be sent.
    unasked: VecDeque<(AccountId, Step)>,
}

pub(super) struct Negotiation {
    nonce: Nonce,
    scope: Scope,
    ask: Ask,
    /// By what is wanted and who was asked.
    questions: BTreeMap<(Wanted, AccountId), Question>,
    /// By the link that answers name.
    deals: BTreeMap<LinkId, Drafted>,
    declined: Vec<Declined>,
}

impl Negotiation {
    pub fn new(cx: &mut Context, ask: Ask, accounts: u64) -> Self {
        let nonce = cx.nonce();
        let nonce = ask.appeal(accounts).map_or(nonce, |appeal| appeal.write_into(nonce));
        let scope = Scope {
            request: RequestId::new(cx.me(), nonce),
            requestor: cx.me().clone(),
            expiry: cx.block().saturating_add(ask.expiry_blocks),
        };
        Self {
            nonce,
            scope,
            ask,
            questions: BTreeMap::new(),
            deals: BTreeMap::new(),
            declined: Vec::new(),
        }
    }

    /// With the requestor's account it gives the request's id.
    pub fn nonce(&self) -> Nonce {
        self.nonce
    }

    pub fn scope(&self) -> &Scope {
        &self.scope
    }

    pub fn ask(&self) -> &Ask {
        &self.ask
    }

    // Questions.

    pub fn is_waiting(&self) -> bool {
        !self.questions.is_empty()
    }

    /// Asks now, and again until it is answered or patience ends.
    pub fn ask_for(&mut self, cx: &mut Context, wanted: Wanted, whom: &AccountId, step: Step) {
        cx.send(whom, step.clone().of(self.scope.request));
        let question = Question { step, until_ms: cx.now_ms() + self.ask.patience_ms };
        self.questions.insert((wanted, whom.clone()), question);
    }

    /// Whether `from` was asked this. From here on it counts as answered.
    pub fn take_question(&mut self, wanted: Wanted, from: &AccountId) -> bool {
        self.questions.remove(&(wanted, from.clone())).is_some()
    }

    /// Gives everybody who was asked `more_ms` to answer.
    pub fn wait_longer(&mut self, more_ms: u64) {
        for question in self.questions.values_mut() {
            question.until_ms = question.until_ms.saturating_add(more_ms);
        }
    }

    pub fn ask_again(&mut self, cx: &mut Context) {
        let overdue = self.questions.iter().filter(|(_, open)| open.until_ms <= cx.now_ms());
        let overdue: Vec<_> = overdue.map(|(key, _)| key.clone()).collect();
        for (wanted, whom) in overdue {
            self.give_up(wanted, &whom, Refusal::NoAnswer);
        }
        for ((_, whom), question) in &self.questions {
            cx.send(whom, question.step.clone().of(self.scope.request));
        }
    }

    /// Gives up on a question to `whom`, and on the deal that it was for.
    pub fn give_up(&mut self, wanted: Wanted, whom: &AccountId, reason: Refusal) {
        if !self.take_question(wanted.clone(), whom) {
            return;
        }
        match &wanted {
            Wanted::Key(lender) | Wanted::Quote(lender) => self.leave_out(lender, reason),
            Wanted::Fee | Wanted::Lenders => self.leave_out(whom, reason),
            Wanted::Link(link) => {
                self.leave_out(whom, reason);
                self.deals.remove(link);
                self.questions.retain(|(other, _), _| *other != wanted);
            }
        }
    }

    /// Notes for the owner why `account` is not part of the settlement.
    pub fn leave_out(&mut self, account: &AccountId, reason: Refusal) {
        let declined = Declined { account: account.clone(), reason };
        if self.declined.len() < MAX_DECLINED && !self.declined.contains(&declined) {
            self.declined.push(declined);
        }
    }

    pub fn declined(&self) -> &[Declined] {
        &self.declined
    }

    // Deals.

    /// Signs `deal`, and asks its other parties to. `shown` is in their order.
    pub fn draft(
        &mut self,
        cx: &mut Context,
        subject: LinkId,
        deal: Deal,
        line: Line,
        shown: Vec<Shown>,
    ) {
        let digest = deal.digest(cx.genesis(), &self.scope);
        let opens = deal.opens(cx.me()).iter().map(|(key, _)| key.id()).collect();
        let openings = shown.iter().filter_map(|shown| shown.opening).collect();
        let mut signatures = vec![None; 1 + shown.len()];
        let mut unasked = VecDeque::new();
        if self.ask.dry_run {
            signatures.fill(Some(Signature::Sr25519(Default::default())));
        } else {
            let mine = cx.sign_digest(digest);
            let others = deal.signers(&self.scope.requestor).into_iter().skip(1);
            for (party, Shown { opening, claim }) in others.zip(shown) {
                let scope = self.scope.clone();
                let draft = Draft { scope, deal: deal.clone(), opening, signature: mine.clone() };
                unasked.push_back((party.clone(), Step::Sign { draft, claim }));
            }
            signatures[0] = Some(mine);
        }
        let drafted = Drafted { deal, digest, line, opens, openings, signatures, unasked };
        self.deals.insert(subject, drafted);
        self.ask_next_signer(cx, subject);
    }

    /// One after the other, because a signature freezes its signer's side of a link until the expiry. So
    /// the old lender of a borrower that has found a lower offer stays free to sign for that.
    fn ask_next_signer(&mut self, cx: &mut Context, subject: LinkId) {
        let next = self.deals.get_mut(&subject).and_then(|drafted| drafted.unasked.pop_front());
        if let Some((party, step)) = next {
            self.ask_for(cx, Wanted::Link(subject), &party, step);
        }
    }

    pub fn on_signature(
        &mut self,
        cx: &mut Context,
        from: &AccountId,
        link: LinkId,
        signature: Signature,
    ) {
        let is_asked = self.questions.contains_key(&(Wanted::Link(link), from.clone()));
        let Some(drafted) = self.deals.get_mut(&link).filter(|_| is_asked) else { return };
        let signers = drafted.deal.signers(&self.scope.requestor);
        let mut places = signers.into_iter().zip(&mut drafted.signatures);
        let Some((_, place @ None)) = places.find(|(signer, _)| *signer == from) else { return };
        if cx.verify_digest(&signature, drafted.digest, from) {
            *place = Some(signature);
            self.take_question(Wanted::Link(link), from);
            self.ask_next_signer(cx, link);
        } else {
            self.give_up(Wanted::Link(link), from, Refusal::BadDeal);
        }
    }

    /// The deals that are signed or still may be, with transfers first.
    fn ordered(&self) -> impl Iterator<Item = &Drafted> {
        let transfers = self.deals.values().filter(|drafted| !drafted.line.is_loan());
        let loans = self.deals.values().filter(|drafted| drafted.line.is_loan());
        transfers.chain(loans)
    }

    pub fn lines(&self) -> impl Iterator<Item = &Line> {
        self.ordered().map(|drafted| &drafted.line)
    }

    /// The links that those deals open.
    pub fn opens(&self) -> impl Iterator<Item = LinkId> {
        self.deals.values().flat_map(|drafted| &drafted.opens).copied()
    }

    /// The ways to pay off `owed`, beside the tokens that those deals pay already.
    pub fn payoffs_for(&self, owed: Amount) -> Vec<PayoffKind> {
        let paid = self.lines().filter(|line| line.payoff == Paid::Tokens);
        let promised = paid.fold(Amount::ZERO, |sum, line| sum.saturating_add(line.terms.owed));
        self.ask.payoffs(owed, promised)
    }

    /// With no question open, every deal that is left has all its signatures.
    pub fn settlement(&self) -> Settlement {
        let part = |drafted: &Drafted| {
            let signatures = drafted.signatures.iter().flatten().cloned().collect();
            Part { deal: drafted.deal.clone(), signatures: BoundedVec::truncate_from(signatures) }
        };
        Settlement {
            version: FORMAT_VERSION,
            requestor: self.scope.requestor.clone(),
            nonce: self.nonce,
            expiry: self.scope.expiry,
            parts: BoundedVec::truncate_from(self.ordered().map(part).collect()),
        }
    }

    pub fn holds(&self) -> impl Iterator<Item = (Digest, Hold)> {
        self.deals.values().filter_map(|Drafted { deal, digest, openings, signatures, .. }| {
            let mine = signatures.first()?.clone()?;
            let scope = self.scope.clone();
            Some((*digest, Hold::new(&self.scope.requestor, scope, deal.clone(), mine, openings)))
        })
    }
}
