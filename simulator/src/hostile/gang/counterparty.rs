//! The gang in an honest party's request: as borrower, old lender, landmark and lender.

use super::Gang;
use crate::hostile::{
    parties::{GANG, HONEST, Party},
    policies::percent,
    town::Town,
};
use ballast_primitives::{
    Amount, BoundedVec, LinkKey, Offer, Opening, RequestId, Response, Signed, Terms,
};
use ballast_protocol::{
    Link, PayoffKind, seal,
    wire::{
        Address, Allowance, DealMessage, Draft, FromLender, HopMessage, LenderKey, LoanQuote,
        OutReq, Packet, Step, ToLender,
    },
};
use std::sync::Arc;

impl Gang {
    /// What the borrower of `link` might say of it.
    pub(super) fn response(
        &mut self,
        town: &Town,
        request: RequestId,
        link: &Link,
    ) -> Option<Signed<Response>> {
        let member = self.member(&link.key.borrower)?;
        let day = self.day(town.today(), link.opening.terms.as_of);
        let terms = link.opening.terms.on(day);
        let response = Response {
            request,
            link: link.key.clone(),
            sequence: link.sequence,
            commitment: link.opening.commitment(),
            currency: terms.currency,
            limit: self.amount(terms.limit),
            owed: self.amount(terms.owed),
            day,
            block: self.block(town.block),
        };
        Some(self.sign(member, response))
    }

    /// Responds with a true link of `member`, or with one that it makes up with an accomplice.
    pub(super) fn on_offer(&mut self, town: &mut Town, member: Party, offer: &Offer) {
        let Some(requestor) = town.party(&offer.requestor).filter(|it| HONEST.contains(it)) else {
            return;
        };
        let accomplice = self.any_member();
        let key = LinkKey {
            borrower: self.accounts[member].clone(),
            lender: self.accounts[accomplice].clone(),
            nonce: self.dice.nonce(),
        };
        let terms = Terms {
            currency: offer.currency,
            limit: Amount::whole(100),
            owed: Amount::whole(80),
            rate: percent(12),
            as_of: town.today(),
        };
        let made_up = Link::new(key, Opening { terms, salt: self.dice.nonce(), agreed_at: 0 });
        let borrowed = self.targets(town).into_iter().map(|target| target.link);
        let borrowed = borrowed.filter(|link| link.key.borrower == made_up.key.borrower);
        let links: Vec<_> = borrowed.chain([made_up.clone()]).collect();
        let request = offer.request();
        let Some(link) = self.dice.pick(links) else { return };
        let Some(response) = self.response(town, request, &link) else { return };
        let Some(sealed) = seal(&offer.key, request, &response, &mut self.dice.0) else { return };
        let packet = Arc::new(Packet {
            request,
            requestor: offer.requestor.clone(),
            address: Address::Chord(0),
            attempt: self.dice.nonce(),
            lock: None,
            sealed,
        });
        let allowance = Allowance { hops: 9, detours: 0 };
        self.send(town, member, requestor, HopMessage::Forward { packet, allowance });
    }

    pub(super) fn on_question(
        &mut self,
        town: &mut Town,
        asker: Party,
        member: Party,
        DealMessage { request, step }: DealMessage,
    ) {
        let answer = match step {
            Step::AskPayoff { claim, payoffs } => Step::Payoff {
                link: claim.response.body.link.id(),
                kind: {
                    let offered = self.dice.pick(payoffs).unwrap_or(PayoffKind::Credit);
                    self.or_lie(offered, [PayoffKind::Credit, PayoffKind::Tokens])
                },
                rate: self.rate(percent(5)),
            },
            Step::Sign { draft, .. } => self.sign_draft(member, &draft),
            Step::AskFee { .. } => Step::Fee(Ok(self.amount(Amount::whole(1)))),
            Step::Introduce { round, .. } => {
                let everybody = self.accounts[..GANG.end].iter();
                let named = everybody.filter(|_| round == 0 && self.dice.percent(40));
                Step::Named { round, lenders: BoundedVec::truncate_from(named.cloned().collect()) }
            }
            Step::For { lender, body } => match (self.member(&lender), town.party(&lender)) {
                (Some(own), _) => {
                    let Some(body) = self.answer_as_lender(own, request, body) else { return };
                    Step::From { lender, body }
                }
                (None, Some(honest)) => {
                    let requestor = self.accounts[asker].clone();
                    let fee = self.amount(Amount::whole(1));
                    let introduced = Step::Introduced { requestor, fee, body };
                    return self.send(town, member, honest, introduced.of(request));
                }
                (None, None) => return,
            },
            Step::Answer(body) => {
                let asks = |party: &Party| town.homes[*party].peer.request(request).is_some();
                let Some(requestor) = HONEST.into_iter().find(asks) else { return };
                let relayed = Step::From { lender: self.accounts[asker].clone(), body };
                return self.send(town, member, requestor, relayed.of(request));
            }
            Step::Introduced { body, .. } => {
                let Some(body) = self.answer_as_lender(member, request, body) else { return };
                Step::Answer(body)
            }
            _ => return,
        };
        self.send(town, member, asker, answer.of(request));
    }

    fn sign_draft(&mut self, member: Party, Draft { scope, deal, .. }: &Draft) -> Step {
        let opened = deal.opens(&scope.requestor).into_iter().map(|(key, _)| key);
        let opened: Vec<_> = opened.collect();
        let link = deal.closes().unwrap_or_else(|| opened[0].clone()).id();
        self.drafted.extend(opened);
        Step::Signed {
            link,
            signature: self.sign_digest(member, deal.digest(&self.genesis, scope)),
        }
    }

    fn answer_as_lender(
        &mut self,
        member: Party,
        request: RequestId,
        body: ToLender,
    ) -> Option<FromLender> {
        let ToLender::OutReq(sealed) = body else {
            let lender = self.accounts[member].clone();
            let key = LenderKey { request, lender, key: self.sealing.public };
            return Some(FromLender::Key(self.sign(member, key)));
        };
        let asked: Signed<OutReq> = self.sealing.open(request, &sealed)?;
        let quote: LoanQuote = Ok((self.amount(asked.body.amount), self.rate(percent(7))));
        seal(&asked.body.key, request, &quote, &mut self.dice.0).map(FromLender::Quote)
    }
}
