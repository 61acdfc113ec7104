//! What it takes to play a dishonest party by hand.

pub use crate::lab::*;
pub use ballast_protocol::{
    Call, Key, Link, PayoffKind, Proof, SealingKey, seal,
    wire::{Step, *},
};
pub use std::sync::Arc;

pub const DAY_MS: u64 = 86_400_000;

pub fn stranger(number: u32) -> Key {
    Key::from_seed(&Digest::of(("stranger", number)).0)
}

pub fn nonce(number: u32) -> Nonce {
    Nonce(u128::from(number).to_le_bytes())
}

impl Lab {
    pub fn today(&self) -> Day {
        Day::from_unix_ms(self.world.now_ms())
    }

    pub fn block(&self) -> BlockNumber {
        self.world.peer(R).block()
    }

    pub fn sign<T: Statement>(&self, key: &Key, body: T) -> Signed<T> {
        Signed { signature: key.sign_digest(body.digest(&self.chain.genesis())), body }
    }

    /// From now on the account's peer says nothing, and the test speaks for it.
    pub fn take_over(&mut self, account: Account) -> Key {
        self.world.set_tamper(account, Some(Box::new(|_, messages| messages.clear())));
        self.world.key(account)
    }

    pub fn say(&mut self, from: &Key, to: Account, message: impl Into<Message>) {
        self.world.tell(to, Input::Message { from: from.account(), message: message.into() });
        self.world.run_for(100);
    }

    pub fn link_of(&self, account: Account, id: LinkId) -> Link {
        self.world.peer(account).links().find(|(known, _)| *known == id).unwrap().1.clone()
    }

    /// A proposal that follows `base`, or else opens the link.
    pub fn proposal(
        &self,
        by: &Key,
        key: &LinkKey,
        base: Option<Opening>,
        sequence: u32,
        opening: Opening,
    ) -> LinkMessage {
        let state = LinkState { link: key.id(), sequence, commitment: opening.commitment() };
        LinkMessage::Propose(Box::new(Proposal {
            key: key.clone(),
            base: base.map(|base| base.commitment()),
            sequence,
            opening: Some(opening),
            signature: self.sign(by, state).signature,
        }))
    }

    /// Proposes `terms` to `victim`, in a new block and under the next number.
    pub fn propose(&mut self, by: &Key, victim: Account, id: LinkId, terms: Terms) {
        self.pass(2);
        let link = self.link_of(victim, id);
        let opening = Opening { terms, salt: nonce(self.block()), agreed_at: self.block() };
        let sequence = 2 * self.block() + 1;
        let proposal = self.proposal(by, &link.key, Some(link.opening), sequence, opening);
        self.say(by, victim, proposal);
    }

    /// An empty link under `key`.
    pub fn new_link(&self, by: &Key, key: &LinkKey) -> LinkMessage {
        let terms = Terms {
            currency: self.currency,
            limit: whole(1),
            owed: Amount::ZERO,
            rate: Rate::ZERO,
            as_of: self.today(),
        };
        let opening = Opening { terms, salt: nonce(0), agreed_at: self.block() };
        self.proposal(by, key, None, 2 * self.block() + 1, opening)
    }

    /// Each state of the link that the other party has signed and sent to `holder`, oldest first.
    pub fn signed_for(&self, holder: Account, id: LinkId) -> Vec<(u32, Opening, Signature)> {
        let signed = |message: &Message| match message {
            Message::Link(LinkMessage::Propose(theirs)) if theirs.key.id() == id => {
                Some((theirs.sequence, theirs.opening?, theirs.signature.clone()))
            }
            Message::Link(LinkMessage::State(shown)) if shown.key.id() == id => {
                let Proof::Signed(both) = &shown.proof else { return None };
                let is_lender = shown.key.lender == *self.world.id(holder);
                let theirs = if is_lender { &both.0 } else { &both.1 };
                Some((shown.sequence, shown.opening?, theirs.clone()))
            }
            _ => None,
        };
        self.world.received(holder).iter().filter_map(signed).collect()
    }

    /// What `account` has been told in the request, oldest first.
    pub fn steps(&self, account: Account, request: RequestId) -> Vec<Step> {
        let step = |message: &Message| match message {
            Message::Deal(deal) if deal.request == request => Some(deal.step.clone()),
            _ => None,
        };
        self.world.received(account).iter().filter_map(step).collect()
    }

    /// An offer that no peer passes on, and that ends in a second.
    pub fn offer(&self, by: &Key, number: u32, rate: u16) -> Arc<Signed<Offer>> {
        let offer = Offer {
            requestor: by.account(),
            nonce: nonce(number),
            amount: whole(1000),
            currency: self.currency,
            rate: Rate::capped(rate),
            deadline_ms: self.world.now_ms() + 1000,
            expiry: self.block() + 100,
            key: [9; 32],
            addresses: BoundedVec::new(),
            position: None,
        };
        Arc::new(self.sign(by, offer))
    }

    pub fn push(&mut self, relay: &Key, to: Account, offer: &Arc<Signed<Offer>>) {
        let relayed = Relayed { offer: Digest::of(offer), relay: relay.account() };
        let vouched =
            Vouched { offer: offer.clone(), signature: self.sign(relay, relayed).signature };
        let message = OfferMessage::Push { vouched: Arc::new(vouched), until: None }.into();
        self.world.tell(to, Input::Message { from: relay.account(), message });
    }

    /// The true response of E for its link with A.
    pub fn response_of_e(&self, request: RequestId) -> Signed<Response> {
        let (_, link) = self.link(E, A).unwrap();
        let Terms { currency, limit, owed, as_of: day, .. } = link.opening.terms;
        let response = Response {
            request,
            link: link.key,
            sequence: link.sequence,
            commitment: link.opening.commitment(),
            currency,
            limit,
            owed,
            day,
            block: 0,
        };
        self.sign(&self.world.key(E), response)
    }

    /// Asks A for a credit payoff of E's link.
    pub fn ask_payoff(&mut self, by: &Key, offer: &Arc<Signed<Offer>>) {
        let request = offer.body.request();
        let claim = Claim { offer: offer.clone(), response: self.response_of_e(request) };
        let payoffs = BoundedVec::truncate_from(vec![PayoffKind::Credit]);
        self.say(by, A, Step::AskPayoff { claim, payoffs }.of(request));
    }

    /// `landmark` introduces `requestor` to A for no fee. Returns how much A would lend.
    pub fn introduce(&mut self, landmark: Account, requestor: &Key, scope: &Scope) -> LoanQuote {
        let (landmark_key, request) = (self.world.key(landmark), scope.request);
        let ask = |lab: &mut Self, body| {
            let step = Step::Introduced { requestor: requestor.account(), fee: Amount::ZERO, body };
            lab.say(&landmark_key, A, step.of(request));
            match lab.steps(landmark, request).pop() {
                Some(Step::Answer(FromLender::Refused(reason))) => Err(reason),
                Some(Step::Answer(answer)) => Ok(answer),
                other => panic!("{other:?}"),
            }
        };
        let FromLender::Key(lender) = ask(self, ToLender::AskKey)? else { panic!("no key") };
        let rng = &mut seeded(0, "introduction");
        let own = SealingKey::new(rng);
        let asked = OutReq {
            scope: scope.clone(),
            currency: self.currency,
            amount: Amount::MAX,
            key: own.public,
        };
        let sealed = seal(&lender.body.key, request, &self.sign(requestor, asked), rng).unwrap();
        let FromLender::Quote(quote) = ask(self, ToLender::OutReq(sealed))? else { panic!() };
        own.open(request, &quote).unwrap()
    }

    pub fn scope(&self, requestor: &Key, number: u32) -> Scope {
        let requestor = requestor.account();
        let request = RequestId::new(&requestor, nonce(number));
        Scope { request, requestor, expiry: self.block() + 100 }
    }

    /// Asks A to sign a loan with no fee. Returns whether it does.
    pub fn ask_loan(&mut self, requestor: &Key, scope: &Scope, number: u32, limit: Amount) -> bool {
        let terms = Terms {
            currency: self.currency,
            limit,
            owed: Amount::ZERO,
            rate: Rate::capped(800),
            as_of: self.today(),
        };
        let opening = Opening { terms, salt: nonce(number), agreed_at: self.block() };
        let link = NewLink { nonce: nonce(number), commitment: opening.commitment() };
        let deal = Deal::Loan(Loan { lender: self.world.id(A).clone(), link, fee: None });
        let signature = requestor.sign_digest(deal.digest(&self.chain.genesis(), scope));
        let draft = Draft { scope: scope.clone(), deal, opening: Some(opening), signature };
        let before = self.world.peer(A).holds();
        self.say(requestor, A, Step::Sign { draft, claim: None }.of(scope.request));
        self.world.peer(A).holds() > before
    }
}
