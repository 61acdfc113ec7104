//! The negotiating table of one request: what is asked of whom, and the deals that gather
//! signatures.

use super::{Ask, Declined, Line, Paid};
use crate::{
    Refusal,
    context::Context,
    links::Hold,
    wire::{Claim, Draft, Step},
};
use ballast_primitives::*;
use std::collections::BTreeMap;

const MAX_DECLINED: usize = 1024;

/// An answer that the requestor waits for.
#[derive(Clone, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) enum Wanted {
    /// A payoff or a signature.
    Link(LinkId),
    Fee,
    Lenders,
    Key(AccountId),
    Quote(AccountId),
}

struct Drafted {
    deal: Deal,
    digest: Digest,
    line: Line,
    opens: Vec<LinkId>,
    openings: Vec<Opening>,
    /// In the order of the deal's signers.
    signatures: Vec<Option<Signature>>,
}

pub(crate) struct Table {
    pub scope: Scope,
    pub ask: Ask,
    /// By what is wanted and who was asked: the question, and when to give up on it.
    questions: BTreeMap<(Wanted, AccountId), (Step, u64)>,
    /// By the link that answers name.
    deals: BTreeMap<LinkId, Drafted>,
    pub refusals: Vec<Declined>,
}

impl Table {
    pub fn new(scope: Scope, ask: Ask) -> Self {
        Self {
            scope,
            ask,
            questions: BTreeMap::new(),
            deals: BTreeMap::new(),
            refusals: Vec::new(),
        }
    }

    pub fn is_waiting(&self) -> bool {
        !self.questions.is_empty()
    }

    /// Transfers first.
    fn ordered(&self) -> impl Iterator<Item = &Drafted> {
        let of = |loans| {
            self.deals.values().filter(move |drafted| drafted.line.old_lender.is_none() == loans)
        };
        of(false).chain(of(true))
    }

    /// The deals that are signed, or still may be.
    pub fn lines(&self) -> impl Iterator<Item = &Line> {
        self.ordered().map(|drafted| &drafted.line)
    }

    /// The links that those deals open.
    pub fn opens(&self) -> impl Iterator<Item = LinkId> {
        self.deals.values().flat_map(|drafted| &drafted.opens).copied()
    }

    /// What those deals pay old lenders in tokens.
    pub fn tokens(&self) -> Amount {
        let paid = self.lines().filter(|line| line.payoff == Paid::Tokens);
        paid.fold(Amount::ZERO, |sum, line| sum.saturating_add(line.terms.owed))
    }

    /// Asks now, and again until it is answered or patience ends.
    pub fn ask_for(&mut self, cx: &mut Context, wanted: Wanted, whom: &AccountId, step: Step) {
        cx.send(whom, step.clone().of(self.scope.request));
        self.questions.insert((wanted, whom.clone()), (step, cx.now_ms() + self.ask.patience_ms));
    }

    /// Whether `from` was asked this. From here on it counts as answered.
    pub fn answered(&mut self, wanted: Wanted, from: &AccountId) -> bool {
        self.questions.remove(&(wanted, from.clone())).is_some()
    }

    /// Gives everybody who was asked `more_ms` to answer.
    pub fn wait_longer(&mut self, more_ms: u64) {
        for (_, until_ms) in self.questions.values_mut() {
            *until_ms = until_ms.saturating_add(more_ms);
        }
    }

    pub fn ask_again(&mut self, cx: &mut Context) {
        let overdue = self.questions.iter().filter(|(_, (_, until_ms))| *until_ms <= cx.now_ms());
        for (wanted, whom) in overdue.map(|(question, _)| question.clone()).collect::<Vec<_>>() {
            self.refused(wanted, &whom, Refusal::NoAnswer);
        }
        for ((_, whom), (step, _)) in &self.questions {
            cx.send(whom, step.clone().of(self.scope.request));
        }
    }

    pub fn declined(&mut self, account: &AccountId, reason: Refusal) {
        let declined = Declined { account: account.clone(), reason };
        if self.refusals.len() < MAX_DECLINED && !self.refusals.contains(&declined) {
            self.refusals.push(declined);
        }
    }

    /// Gives up on a question, and on the deal that it was for.
    pub fn refused(&mut self, wanted: Wanted, from: &AccountId, reason: Refusal) {
        if !self.answered(wanted.clone(), from) {
            return;
        }
        match &wanted {
            Wanted::Key(lender) | Wanted::Quote(lender) => self.declined(lender, reason),
            Wanted::Fee | Wanted::Lenders => self.declined(from, reason),
            Wanted::Link(link) => {
                self.declined(from, reason);
                self.deals.remove(link);
                self.questions.retain(|(other, _), _| *other != wanted);
            }
        }
    }

    /// Signs `deal` and asks its other parties to, showing each its part of `shown`.
    pub fn draft(
        &mut self,
        cx: &mut Context,
        subject: LinkId,
        deal: Deal,
        line: Line,
        shown: Vec<(Option<Opening>, Option<Claim>)>,
    ) {
        let digest = deal.digest(cx.genesis(), &self.scope);
        let openings = shown.iter().filter_map(|(opening, _)| *opening).collect();
        let mut signatures = vec![Some(Signature::Sr25519(Default::default())); 1 + shown.len()];
        if !self.ask.dry_run {
            let signature = cx.sign_digest(digest);
            signatures.fill(None);
            signatures[0] = Some(signature.clone());
            for (party, (opening, claim)) in
                deal.signers(&cx.me().clone()).into_iter().skip(1).zip(shown)
            {
                let draft = Draft {
                    scope: self.scope.clone(),
                    deal: deal.clone(),
                    opening,
                    signature: signature.clone(),
                };
                self.ask_for(cx, Wanted::Link(subject), party, Step::Sign { draft, claim });
            }
        }
        let opens = deal.opens(cx.me()).iter().map(|(key, _)| key.id()).collect();
        self.deals.insert(subject, Drafted { deal, digest, line, opens, openings, signatures });
    }

    pub fn on_signature(
        &mut self,
        cx: &mut Context,
        from: &AccountId,
        link: LinkId,
        signature: Signature,
    ) {
        let Some(drafted) = self.deals.get_mut(&link) else { return };
        let place =
            drafted.deal.signers(&self.scope.requestor).iter().position(|signer| *signer == from);
        let Some(blank) =
            place.map(|place| &mut drafted.signatures[place]).filter(|blank| blank.is_none())
        else {
            return;
        };
        if cx.verify_digest(&signature, drafted.digest, from) {
            *blank = Some(signature);
            self.answered(Wanted::Link(link), from);
        } else {
            self.refused(Wanted::Link(link), from, Refusal::BadDeal);
        }
    }

    /// With no question open, every deal that is left has all its signatures.
    pub fn settlement(&self, nonce: Nonce) -> Settlement {
        let part = |drafted: &Drafted| Part {
            deal: drafted.deal.clone(),
            signatures: BoundedVec::truncate_from(
                drafted.signatures.iter().flatten().cloned().collect(),
            ),
        };
        let (requestor, expiry) = (self.scope.requestor.clone(), self.scope.expiry);
        let parts = BoundedVec::truncate_from(self.ordered().map(part).collect());
        Settlement { version: FORMAT_VERSION, requestor, nonce, expiry, parts }
    }

    pub fn holds(&self) -> impl Iterator<Item = (Digest, Hold)> {
        self.deals.values().filter_map(|Drafted { deal, digest, openings, signatures, .. }| {
            let signature = signatures.first()?.clone()?;
            Some((
                *digest,
                Hold::new(
                    &self.scope.requestor,
                    self.scope.clone(),
                    deal.clone(),
                    signature,
                    openings,
                ),
            ))
        })
    }
}
