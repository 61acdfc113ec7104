//! The peer: its state, its inputs, and who handles which.

use crate::{
    Damaged, Event, Holder, Key, Link, Meter, Output, Policy, Reading, Record, Routing, Sight,
    Standing, WARM_UP_BLOCKS,
    bailout::{Guests, Introductions},
    context::{Context, Purpose, Timer},
    evidence::Archive,
    links::{Inbox, Lapses, Partners},
    request::Session,
    routing::{Anchor, Broadcast, Carried, Courier, Overlays, Pushed},
    store::{Durable, Table},
    tables::Store,
    transfer::{Payoffs, Replies},
    wire::{
        Address, Contact, DealMessage, HopMessage, Message, OfferMessage, Path, Step, Whereabouts,
    },
};
use ballast_primitives::{
    AccountId, BlockHash, BlockNumber, Day, Digest, Evidence, LinkId, Offer, RequestId, Signed,
};
use std::{
    collections::{BTreeMap, BTreeSet},
    sync::Arc,
};

/// What a peer starts with, besides its records.
#[derive(Clone)]
pub struct Config {
    pub key: Key,
    pub genesis: BlockHash,
    /// The last finalized block.
    pub block: BlockNumber,
    /// As of that block, which must be news to the peer's records if this is to make it sure.
    pub reading: Reading,
    pub routing: Routing,
    pub policy: Arc<Policy>,
    /// Secret, and fresh at every start: salts and sealing keys come from it.
    pub seed: [u8; 32],
}

/// What happens to a peer.
#[derive(Clone, Debug)]
pub enum Input {
    /// The transport vouches for `from`.
    Message { from: AccountId, message: Message },
    /// [`Peer::next_wake_ms`] has come.
    Wake,
    /// Due every few seconds: repairs the overlays, and repeats what is unanswered.
    Heartbeat,
    /// The account can be reached, as it could not before.
    Up(AccountId),
    /// The account cannot be reached.
    Down(AccountId),
    /// Join the ring that this account is on.
    Join(AccountId),
    /// What [`Peer::watched`] names, as of one **finalized** block.
    Chain(Box<Sight>),
    /// The node is lost, or not to be believed. Until the next sight the peer signs nothing.
    ChainLost,
    /// The hash of a finalized block.
    Block(BlockNumber, BlockHash),
    /// All accounts that the chain bars.
    Barred(BTreeSet<AccountId>),
    /// The node's watchtower holds a co-signed state of this number.
    Watched { link: LinkId, sequence: u32 },
    /// The chain refused this peer's settlement.
    Failed { request: RequestId, reason: String },
}

/// One account's protocol state.
pub struct Peer {
    pub(crate) cx: Context,
    pub(crate) policy: Arc<Policy>,
    pub(crate) store: Store,
    archive: Archive,
    pub(crate) inbox: Inbox,
    pub(crate) partners: Partners,
    pub(crate) lapses: Lapses,
    pub(crate) overlays: Overlays,
    pub(crate) offers: Broadcast<Offer>,
    pub(crate) courier: Courier,
    pub(crate) replies: Replies,
    pub(crate) payoffs: Payoffs,
    pub(crate) guests: Guests,
    pub(crate) introductions: Introductions,
    pub(crate) sessions: BTreeMap<RequestId, Box<Session>>,
}

impl Peer {
    /// Starts a peer from all that [`Peer::flush`] stored before. It signs nothing for a link
    /// until the other party has confirmed the link's newest state.
    pub fn start(
        config: Config,
        now_ms: u64,
        records: impl IntoIterator<Item = Record>,
    ) -> Result<Self, Damaged> {
        let records: Vec<_> = records.into_iter().collect();
        let mut peer =
            Self::with_store(config, now_ms, Store::load(&records)?, Table::load(&records)?);
        peer.archive = Archive::load(&records)?;
        peer.begin_sync();
        peer.cancel_interrupted();
        Ok(peer)
    }

    /// Starts a new peer with links that both parties take as agreed, such as a network file's.
    pub fn with_links(config: Config, now_ms: u64, links: impl Iterator<Item = Link>) -> Self {
        let mut store = Store::default();
        links.for_each(|link| store.links.insert(link.key.id(), link));
        Self::with_store(config, now_ms, store, Table::default())
    }

    fn with_store(config: Config, now_ms: u64, store: Store, anchor: Table<Anchor>) -> Self {
        let Config { key, genesis, block, reading, routing, policy, seed } = config;
        let mut cx = Context::new(key, genesis, block, now_ms, reading, seed);
        let open = store.links.values().filter(|link| link.is_open());
        let neighbours = open.map(|link| link.other(&cx.me).clone()).collect();
        let overlays = Overlays::new(&mut cx, routing, neighbours, anchor);
        let partners = Partners::of(&cx.me, store.links.values());
        Self {
            cx,
            policy,
            store,
            overlays,
            partners,
            archive: Archive::default(),
            inbox: Default::default(),
            lapses: Default::default(),
            offers: Default::default(),
            courier: Default::default(),
            replies: Default::default(),
            payoffs: Default::default(),
            guests: Default::default(),
            introductions: Default::default(),
            sessions: Default::default(),
        }
    }

    pub fn account(&self) -> &AccountId {
        &self.cx.me
    }

    /// The last finalized block that it has seen.
    pub fn block(&self) -> BlockNumber {
        self.cx.block
    }

    pub fn genesis(&self) -> BlockHash {
        self.cx.genesis
    }

    /// The chain's time when the driver's clock shows `now_ms`.
    pub fn time_ms(&self, now_ms: u64) -> u64 {
        self.cx.clock.time_ms(now_ms)
    }

    /// Whether its news of the chain is fresh enough to sign by.
    pub fn is_sure(&self, now_ms: u64) -> bool {
        self.cx.clock.is_sure(now_ms)
    }

    pub fn today(&self, now_ms: u64) -> Day {
        Day::from_unix_ms(self.time_ms(now_ms))
    }

    /// Whether enough blocks have passed since its start to sign any state of its links.
    pub fn is_warm(&self) -> bool {
        self.cx.start.is_some_and(|start| self.cx.block >= start.saturating_add(WARM_UP_BLOCKS))
    }

    pub fn is_barred(&self, account: &AccountId) -> bool {
        self.cx.barred.contains(account)
    }

    /// Whose quota pays for what `account` sends.
    pub fn holder(&self, account: &AccountId) -> Holder {
        if *account == self.cx.me {
            return Holder { standing: Standing::Owner, account: account.clone() };
        }
        self.partners.holder(account)
    }

    /// By an id that is the same for all evidence of one fault.
    pub fn evidence(&self) -> impl Iterator<Item = (Digest, &Evidence)> {
        self.archive.pieces()
    }

    /// The offers of others whose deadline has not passed.
    pub fn offers(&self, now_ms: u64) -> impl Iterator<Item = &Arc<Signed<Offer>>> {
        let open = self.offers.open(self.time_ms(now_ms));
        open.filter(|offer| offer.body.requestor != self.cx.me)
    }

    pub fn meter(&self) -> Meter {
        self.cx.meter
    }

    /// When it wants [`Input::Wake`], on the driver's clock.
    pub fn next_wake_ms(&self) -> Option<u64> {
        self.cx.next_wake_ms()
    }

    /// Hands any changed records to `store`, which must write all of them durably or none, and
    /// only then gives up the output. After an error, drop the peer and start it again.
    pub fn flush<E>(
        &mut self,
        store: impl FnOnce(&mut dyn Iterator<Item = Record>) -> Result<(), E>,
    ) -> Result<Output, E> {
        if self.store.has_changes() || self.overlays.has_changes() || self.archive.has_changes() {
            store(
                &mut self
                    .store
                    .changes()
                    .chain(self.overlays.changes())
                    .chain(self.archive.changes()),
            )?;
            self.store.mark_stored();
            self.overlays.mark_stored();
            self.archive.mark_stored();
        }
        Ok(std::mem::take(&mut self.cx.output))
    }

    pub(crate) fn set_time(&mut self, now_ms: u64) {
        self.cx.now_ms = self.cx.now_ms.max(now_ms);
        self.cx.purpose = Purpose::Deals;
    }

    /// `now_ms` is from a clock that never goes back, and may start anywhere.
    pub fn handle(&mut self, now_ms: u64, input: Input) {
        self.set_time(now_ms);
        match input {
            Input::Message { from, message } if from != self.cx.me => self.receive(from, message),
            Input::Message { .. } => {}
            Input::Wake => {
                while let Some(timer) = self.cx.pop_due() {
                    self.on_timer(timer);
                }
            }
            Input::Heartbeat => {
                self.overlays.heartbeat(&mut self.cx);
                self.repeat_unanswered(None);
            }
            Input::Up(account) => {
                self.overlays.regained(&mut self.cx, &account);
                self.repeat_unanswered(Some(&account));
                self.offers.mention(&mut self.cx, &account);
            }
            Input::Down(account) => self.overlays.lost(&mut self.cx, &account),
            Input::Join(account) => self.overlays.join(&mut self.cx, &account),
            Input::Chain(sight) => self.observe(*sight),
            Input::ChainLost => self.cx.clock.doubt(),
            Input::Block(number, hash) => self.overlays.learn_block(&mut self.cx, number, hash),
            Input::Barred(accounts) => self.cx.barred = accounts,
            Input::Watched { link, sequence } => self.on_watched(link, sequence),
            Input::Failed { request, reason } => self.settlement_failed(request, reason),
        }
        self.pass_on_news();
    }

    pub(crate) fn pass_on_news(&mut self) {
        for evidence in self.cx.take_accusations() {
            self.archive.file(evidence, &self.cx.genesis, |who| self.partners.has_dealt_with(who));
        }
    }

    fn receive(&mut self, from: AccountId, message: Message) {
        match message {
            Message::Tree(message) => self.overlays.on_tree_message(&mut self.cx, &from, message),
            Message::Ring(message) => self.overlays.on_ring_message(&mut self.cx, &from, message),
            Message::Offer(message) => self.on_offer_message(from, message),
            Message::Hop(message) => self.on_hop_message(from, message),
            Message::Link(message) => self.on_link_message(from, message),
            Message::Deal(message) => self.on_deal_message(from, *message),
        }
    }

    fn on_offer_message(&mut self, from: AccountId, message: OfferMessage) {
        if let OfferMessage::Push { vouched, .. } = &message {
            self.hear_witness(&from, &vouched.offer.body);
        }
        self.cx.purpose = Purpose::Offers;
        match message {
            OfferMessage::Push { vouched, until } => {
                let offer = &vouched.offer;
                let sender = self.holder(&from);
                // A borrower that passed on a second offer under one id would mislead its old lender.
                let is_wanted = !self.has_taken_another(&offer.body);
                match self.offers.on_push(
                    &mut self.cx,
                    &self.overlays,
                    sender,
                    &vouched,
                    until,
                    |_| is_wanted,
                ) {
                    Pushed::New => self.consider_offer(offer.body.request(), offer),
                    Pushed::Ignored => {}
                    Pushed::Forged(relayed) => {
                        self.cx.accuse(Evidence::ForgedOffer { relayed, offer: (**offer).clone() })
                    }
                }
            }
            OfferMessage::Got(request) => self.offers.on_got(&from, request),
            OfferMessage::Have(request) => self.offers.on_have(&mut self.cx, &from, request),
            OfferMessage::Want(request) => match self.offer_taken_from(request, &from).cloned() {
                Some(offer) => self.offers.show(&mut self.cx, &from, &offer),
                None => self.offers.on_want(&mut self.cx, &from, request),
            },
        }
    }

    fn on_hop_message(&mut self, from: AccountId, message: HopMessage) {
        self.cx.purpose = Purpose::Responses;
        let sender = self.holder(&from);
        let time_ms = self.cx.time_ms();
        let is_awaited = |request: &RequestId| self.offers.is_open(request, time_ms);
        match self.courier.receive(&mut self.cx, &mut self.overlays, sender, message, is_awaited) {
            Some(Carried::Delivery(delivery)) => {
                let key = self.on_response(&delivery);
                delivery.confirm(&mut self.cx, key);
            }
            Some(Carried::Acknowledged { request, hops_left }) => {
                self.on_acknowledged(&from, request, hops_left)
            }
            None => {}
        }
    }

    fn on_deal_message(&mut self, from: AccountId, DealMessage { request, step }: DealMessage) {
        match step {
            Step::AskPayoff { claim, payoffs } => {
                self.quote_payoff(&from, request, &claim, &payoffs)
            }
            Step::Sign { draft, claim } => self.consider_draft(&from, request, draft, claim),
            Step::AskFee { nonce } => self.host(from, request, nonce),
            Step::Introduce { round, count } => self.name_lenders(&from, request, round, count),
            Step::For { lender, body } => self.relay_to_lender(&from, request, &lender, body),
            Step::Answer(body) => self.relay_to_guest(from, request, body),
            Step::Leave => self.dismiss(request, Some(&from)),
            Step::Introduced { requestor, fee, body } => {
                self.answer_introduction(from, request, requestor, fee, body)
            }
            answer => self.on_answer(from, request, answer),
        }
    }

    fn on_timer(&mut self, timer: Timer) {
        self.cx.purpose = Purpose::Deals;
        match timer {
            Timer::Announce => self.overlays.announce(&mut self.cx),
            Timer::Spread(request) => {
                self.cx.purpose = Purpose::Offers;
                self.offers.repeat(&mut self.cx, &self.overlays, request);
            }
            Timer::Receipt(packet) => {
                self.cx.purpose = Purpose::Responses;
                self.courier.on_silence(&mut self.cx, &mut self.overlays, packet);
            }
            Timer::Respond(request) => self.send_response(request),
            Timer::Request(request) => self.drive(request),
            Timer::Guest(request) => self.dismiss(request, None),
        }
    }

    pub(crate) fn request_changed(&mut self, request: RequestId) {
        self.cx.emit(Event::Request(request));
    }
}

/// Routing state, for whoever measures or checks an overlay.
impl Peer {
    /// The other parties of its open links, and of temporary ones.
    pub fn neighbours(&self) -> impl Iterator<Item = &AccountId> {
        self.overlays.neighbours()
    }

    pub fn coordinates(&self) -> &[Path] {
        self.overlays.coordinates()
    }

    /// Its place on the ring, and its successors.
    pub fn ring(&self) -> Option<(&Contact, &[Contact])> {
        self.overlays.ring()
    }

    /// Fresh addresses, as it puts in an offer of its own.
    pub fn whereabouts(&mut self) -> Whereabouts {
        self.overlays.whereabouts(&mut self.cx)
    }

    /// The address that a packet for `target` would go to first.
    pub fn first_route(&mut self, target: &Whereabouts) -> Option<Address> {
        self.overlays.routes(target).into_iter().next()
    }

    pub fn next_hop(&mut self, target: &AccountId, address: &Address) -> Option<AccountId> {
        self.overlays.toward(target, address).into_iter().next()
    }
}
