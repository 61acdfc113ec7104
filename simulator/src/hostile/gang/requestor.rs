//! The gang as requestor.

use super::Gang;
use crate::hostile::{
    Finding,
    parties::{HONEST, Party},
    policies::percent,
    town::Town,
};
use ballast_primitives::{
    Amount, BoundedVec, Currency, Deal, Digest, FORMAT_VERSION, Fee, Loan, MAX_DEPTH, NewLink,
    Offer, Opening, Part, Payoff, Rate, Relayed, RequestId, Response, ReturnAddress, Settlement,
    Signature, Signed, Terms, Transfer,
};
use ballast_protocol::{
    Call, PayoffKind, seal,
    wire::{
        Claim, DealMessage, Draft, FromLender, HopMessage, LoanQuote, OfferMessage, OutReq, Packet,
        Step, ToLender, Vouched,
    },
};
use std::{collections::BTreeMap, sync::Arc};

/// For how many seconds the gang asks again.
const PATIENCE: u32 = 6;

struct Drafted {
    deal: Deal,
    digest: Digest,
    signatures: BTreeMap<Party, Signature>,
}

/// One request of the gang.
pub(super) struct Scheme {
    requestor: Party,
    /// It names the request also for a bailout, and is then never sent.
    offer: Arc<Signed<Offer>>,
    landmark: Party,
    fee: Amount,
    /// What old lenders have been asked about, and have not answered.
    claims: Vec<Claim>,
    drafts: Vec<Drafted>,
    age: u32,
}

impl Gang {
    fn begin_scheme(&mut self, town: &Town, landmark: Party) -> RequestId {
        let requestor = self.any_member();
        let address =
            ReturnAddress { tree: 0, seed: self.dice.nonce(), digests: [[0; 8]; MAX_DEPTH] };
        let offer = Offer {
            requestor: self.accounts[requestor].clone(),
            nonce: self.dice.nonce(),
            amount: Amount::whole(2000),
            currency: Currency::BAL,
            rate: self.rate(percent(5)),
            deadline_ms: town.time_ms() + 2500,
            expiry: town.block + self.dice.one_of([12, 30, 3600, 3700]),
            key: self.sealing.public,
            addresses: BoundedVec::truncate_from(vec![address]),
            position: None,
        };
        let request = offer.request();
        let scheme = Scheme {
            requestor,
            offer: Arc::new(self.sign(requestor, offer)),
            landmark,
            fee: Amount::whole(self.dice.one_of([0, 1])),
            claims: Vec::new(),
            drafts: Vec::new(),
            age: 0,
        };
        self.schemes.insert(request, scheme);
        request
    }

    /// The scheme's offer, or another under its id, which need not be signed.
    fn offer_to_show(&mut self, request: RequestId) -> Option<Arc<Signed<Offer>>> {
        let scheme = self.schemes.get(&request)?;
        let (requestor, true_offer) = (scheme.requestor, scheme.offer.clone());
        if !self.lies() {
            return Some(true_offer);
        }
        let body = Offer { rate: Rate::ZERO, ..true_offer.body.clone() };
        Some(Arc::new(if self.dice.percent(70) {
            self.sign(requestor, body)
        } else {
            Signed { body, signature: true_offer.signature.clone() }
        }))
    }

    pub(super) fn push_offer(&mut self, town: &mut Town, id: RequestId, relay: Party, to: Party) {
        let Some(offer) = self.offer_to_show(id) else { return };
        let relayed = Relayed { offer: Digest::of(&offer), relay: self.accounts[relay].clone() };
        let vouched = Arc::new(Vouched { offer, signature: self.sign(relay, relayed).signature });
        self.send(town, relay, to, OfferMessage::Push { vouched, until: None });
    }

    pub(super) fn begin_transfer(&mut self, town: &mut Town) {
        let (victim, relay) = (self.any_victim(), self.any_member());
        let request = self.begin_scheme(town, relay);
        if self.dice.percent(60) {
            self.push_offer(town, request, relay, victim);
        }
        for target in self.targets(town) {
            if self.dice.percent(50)
                && let Some(response) = self.response(town, request, &target.link)
            {
                self.take_up(town, response);
            }
        }
    }

    pub(super) fn on_packet(&mut self, town: &mut Town, packet: &Packet) -> Result<(), Finding> {
        let Some(scheme) = self.schemes.get(&packet.request) else { return Ok(()) };
        let requestor = scheme.requestor;
        let opened: Option<Signed<Response>> = self.sealing.open(packet.request, &packet.sealed);
        let Some(response) = opened else { return Ok(()) };
        let Some(borrower) = town.party(&response.body.link.borrower) else { return Ok(()) };
        if town.checker.note_response(borrower, &response) {
            let acknowledged = HopMessage::Acknowledged { request: packet.request, hops_left: 0 };
            self.send(town, requestor, borrower, acknowledged);
            self.take_up(town, response);
        }
        Ok(())
    }

    fn take_up(&mut self, town: &mut Town, response: Signed<Response>) {
        let request = response.body.request;
        let Some(offer) = self.offer_to_show(request) else { return };
        let claim = Claim { offer, response };
        let is_own_lender = self.member(&claim.response.body.link.lender).is_some();
        if is_own_lender || claim.response.body.owed.is_zero() || self.lies() {
            let rate = claim.offer.body.rate;
            self.draft_transfer(town, claim, PayoffKind::Credit, rate);
        } else if let Some(scheme) = self.schemes.get_mut(&request) {
            scheme.claims.push(claim.clone());
            self.ask_payoff(town, claim);
        }
    }

    fn ask_payoff(&mut self, town: &mut Town, claim: Claim) {
        let request = claim.response.body.request;
        let Some(requestor) = self.member(&claim.offer.body.requestor) else { return };
        let Some(lender) = town.party(&claim.response.body.link.lender) else { return };
        let mut payoffs = vec![PayoffKind::Credit];
        payoffs.extend(self.dice.percent(30).then_some(PayoffKind::Tokens));
        let ask = Step::AskPayoff { claim, payoffs: BoundedVec::truncate_from(payoffs) };
        self.send(town, requestor, lender, ask.of(request));
    }

    fn new_link(&mut self, town: &Town, terms: Terms) -> (NewLink, Opening) {
        let terms = if self.lies() { self.terms(terms) } else { terms };
        let opening = self.opening(terms, town.block);
        // The key of a link that exists, or that is proposed.
        let taken = self.dice.pick(town.links().map(|(_, _, link)| link.key.nonce));
        let nonce = taken.filter(|_| self.lies()).unwrap_or_else(|| self.dice.nonce());
        (NewLink { nonce, commitment: opening.commitment() }, opening)
    }

    fn draft_transfer(&mut self, town: &mut Town, claim: Claim, kind: PayoffKind, rate: Rate) {
        let response = &claim.response.body;
        let request = response.request;
        let Some(scheme) = self.schemes.get(&request) else { return };
        let (link, moved) = self.new_link(town, response.terms_at(scheme.offer.body.rate));
        let (credit, owed) =
            self.new_link(town, Terms { limit: response.owed, ..response.terms_at(rate) });
        let (payoff, owed) = match kind {
            _ if response.owed.is_zero() || self.lies() && self.lies() => (Payoff::Nothing, None),
            PayoffKind::Tokens => (Payoff::Tokens(self.amount(response.owed)), None),
            PayoffKind::Credit => (Payoff::Credit(credit), Some(owed)),
        };
        let deal = Deal::Transfer(Transfer {
            borrower: response.link.borrower.clone(),
            old_lender: response.link.lender.clone(),
            old_nonce: response.link.nonce,
            link,
            payoff,
        });
        self.draft(town, request, deal, vec![(Some(moved), None), (owed, Some(claim))]);
    }

    /// Signs for the gang, and shows each honest party its part of `shown`.
    fn draft(
        &mut self,
        town: &mut Town,
        request: RequestId,
        deal: Deal,
        shown: Vec<(Option<Opening>, Option<Claim>)>,
    ) {
        let Some(scheme) = self.schemes.get(&request) else { return };
        let (requestor, scope) = (scheme.requestor, scheme.offer.body.scope());
        let digest = deal.digest(&self.genesis, &scope);
        let signature = self.sign_digest(requestor, digest);
        let mut signatures = BTreeMap::from([(requestor, signature.clone())]);
        let others = deal.signers(&scope.requestor).into_iter().skip(1);
        let others: Vec<_> = others.filter_map(|signer| town.party(signer)).collect();
        for (party, (opening, claim)) in others.into_iter().zip(shown) {
            if HONEST.contains(&party) {
                let (scope, deal, signature) = (scope.clone(), deal.clone(), signature.clone());
                let draft = Draft { scope, deal, opening, signature };
                self.send(town, requestor, party, Step::Sign { draft, claim }.of(request));
            } else {
                signatures.insert(party, self.sign_digest(party, digest));
            }
        }
        if let Some(scheme) = self.schemes.get_mut(&request) {
            scheme.drafts.push(Drafted { deal, digest, signatures });
        }
    }

    /// Through an honest landmark, or through any member, which may first become a lender's guest.
    pub(super) fn begin_bailout(&mut self, town: &mut Town) {
        let (victim, member) = (self.any_victim(), self.any_member());
        let landmark = if self.dice.percent(30) { victim } else { member };
        let request = self.begin_scheme(town, landmark);
        let scheme = &self.schemes[&request];
        let (requestor, nonce) = (scheme.requestor, scheme.offer.body.nonce);
        if landmark == victim || self.dice.percent(50) {
            self.send(town, requestor, victim, Step::AskFee { nonce }.of(request));
        }
        if landmark != victim {
            self.ask_lender(town, request, victim, ToLender::AskKey);
        }
    }

    fn ask_lender(&mut self, town: &mut Town, request: RequestId, lender: Party, body: ToLender) {
        let Some(&Scheme { requestor, landmark, fee, .. }) = self.schemes.get(&request) else {
            return;
        };
        if HONEST.contains(&landmark) {
            let relayed = Step::For { lender: self.accounts[lender].clone(), body };
            self.send(town, requestor, landmark, relayed.of(request));
        } else {
            let requestor = self.accounts[requestor].clone();
            self.send(
                town,
                landmark,
                lender,
                Step::Introduced { requestor, fee, body }.of(request),
            );
        }
    }

    fn on_lender(&mut self, town: &mut Town, request: RequestId, lender: Party, body: FromLender) {
        let Some(scheme) = self.schemes.get(&request) else { return };
        let (requestor, scope) = (scheme.requestor, scheme.offer.body.scope());
        let fee = Fee { landmark: self.accounts[scheme.landmark].clone(), amount: scheme.fee };
        match body {
            FromLender::Key(signed) => {
                let amount = Amount::whole(self.dice.one_of([100, 1000]));
                let key = self.sealing.public;
                let asked =
                    self.sign(requestor, OutReq { scope, currency: Currency::BAL, amount, key });
                if let Some(sealed) = seal(&signed.body.key, request, &asked, &mut self.dice.0) {
                    self.ask_lender(town, request, lender, ToLender::OutReq(sealed));
                }
            }
            FromLender::Quote(sealed) => {
                let quote: Option<LoanQuote> = self.sealing.open(request, &sealed);
                let (limit, rate) =
                    quote.and_then(Result::ok).unwrap_or((Amount::whole(50), percent(6)));
                let terms = Terms {
                    currency: Currency::BAL,
                    limit,
                    owed: Amount::ZERO,
                    rate,
                    as_of: town.today(),
                };
                for _ in 0..self.or_lie(1, [2, 3]) {
                    let (link, opening) = self.new_link(town, terms);
                    let fee = Some(fee.clone()).filter(|fee| !fee.amount.is_zero() && !self.lies());
                    let loan = Loan { lender: self.accounts[lender].clone(), link, fee };
                    self.draft(town, request, Deal::Loan(loan), vec![(Some(opening), None)]);
                }
            }
            FromLender::Refused(_) => {}
        }
    }

    pub(super) fn on_answer(
        &mut self,
        town: &mut Town,
        from: Party,
        member: Party,
        DealMessage { request, step }: DealMessage,
    ) {
        let Some(scheme) = self.schemes.get_mut(&request) else { return };
        match step {
            Step::Payoff { link, kind, rate } => {
                let asked = |claim: &mut Claim| claim.response.body.link.id() == link;
                let answered: Vec<_> = scheme.claims.extract_if(.., asked).collect();
                for claim in answered {
                    self.draft_transfer(town, claim, kind, rate);
                }
            }
            Step::Signed { signature, .. } => {
                let signer = &self.accounts[from];
                let is_signed = |drafted: &&mut Drafted| {
                    !drafted.signatures.contains_key(&from)
                        && drafted.deal.signers(&scheme.offer.body.requestor).contains(&signer)
                        && ballast_primitives::verify(&signature, &drafted.digest, signer)
                };
                if let Some(drafted) = scheme.drafts.iter_mut().find(is_signed) {
                    drafted.signatures.insert(from, signature);
                }
            }
            Step::Fee(Ok(fee)) if scheme.landmark == from => {
                scheme.fee = fee;
                self.send(town, member, from, Step::Introduce { round: 0, count: 8 }.of(request));
            }
            Step::Named { lenders, .. } => {
                let named: Vec<_> = lenders.iter().filter_map(|named| town.party(named)).collect();
                for lender in named.into_iter().filter(|named| HONEST.contains(named)) {
                    self.ask_lender(town, request, lender, ToLender::AskKey);
                }
            }
            Step::From { lender, body } => {
                if let Some(lender) = town.party(&lender) {
                    self.on_lender(town, request, lender, body);
                }
            }
            Step::Answer(body) => self.on_lender(town, request, from, body),
            _ => {}
        }
    }

    /// Asks again, and in the end settles what is signed, or lets it lapse.
    pub(super) fn pursue_schemes(&mut self, town: &mut Town) {
        for request in self.schemes.keys().copied().collect::<Vec<_>>() {
            let Some(scheme) = self.schemes.get_mut(&request) else { continue };
            scheme.age += 1;
            if scheme.age < PATIENCE && !scheme.claims.is_empty() {
                for claim in scheme.claims.clone() {
                    self.ask_payoff(town, claim);
                }
            } else if scheme.age > 2
                && self.dice.percent(50)
                && let Some(scheme) = self.schemes.remove(&request)
                && self.dice.percent(80)
            {
                self.settle(town, scheme);
            }
        }
    }

    fn settle(&mut self, town: &mut Town, Scheme { requestor, offer, drafts, .. }: Scheme) {
        let part = |Drafted { deal, signatures, .. }: Drafted| {
            let signers = deal.signers(&offer.body.requestor).into_iter();
            let signature = |signer| signatures.get(&town.party(signer)?).cloned();
            let signatures = signers.map(signature).collect::<Option<_>>()?;
            Some(Part { deal, signatures: BoundedVec::truncate_from(signatures) })
        };
        let settlement = Settlement {
            version: FORMAT_VERSION,
            requestor: offer.body.requestor.clone(),
            nonce: offer.body.nonce,
            expiry: offer.body.expiry,
            parts: BoundedVec::truncate_from(drafts.into_iter().filter_map(part).collect()),
        };
        if !settlement.parts.is_empty() {
            town.submit(requestor, Call::Settle(self.sign(requestor, settlement)));
        }
    }
}
