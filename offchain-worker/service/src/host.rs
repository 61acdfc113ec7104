//! The one peer that all of a worker's tasks share, and the only way to change it.

use crate::{
    Chain, Folder, PolicyFile,
    checkpoint::Checkpoint,
    clock::{steady_ms, wall_ms},
    database::Database,
    health::{Health, Trouble},
    notices::Notices,
    sends::Sends,
    views::{Counts, Reach, Status},
};
use anyhow::{Context, Result, anyhow};
use ballast_primitives::{AccountId, BlockHash, BlockNumber, Digest, LinkId, RequestId};
use ballast_protocol::{
    Change, Config, Cover, Event, Input, Key, Peer, Reading, Sight, wire::Message,
};
use std::{
    collections::{BTreeMap, BTreeSet},
    sync::{
        Mutex, MutexGuard, PoisonError,
        atomic::{AtomicU64, Ordering},
    },
    time::Duration,
};
use tokio::sync::{Notify, broadcast, mpsc, watch};

const HEARTBEAT: Duration = Duration::from_secs(3);

pub(crate) struct Host {
    pub key: Key,
    pub folder: Folder,
    pub database: Database,
    /// None while the node is out of reach.
    pub chain: watch::Sender<Option<Chain>>,
    pub health: watch::Sender<Health>,
    /// Whether the peer has been shown the chain. Until then it only shows its books.
    pub attached: watch::Sender<bool>,
    /// Fires when the peer has stored something, or has seen a block.
    pub news: watch::Sender<()>,
    pub events: broadcast::Sender<Event>,
    /// This peer's requests that are in a block which is not final.
    pub included: Mutex<BTreeSet<RequestId>>,
    /// How the last try to post each forced close of this peer ended.
    pub posted: Mutex<BTreeMap<LinkId, Result<(), String>>>,
    pub counts: Counts<AtomicU64>,
    pub reach: Mutex<Reach>,
    pub sends: Mutex<Sends>,
    /// Held from the look for an earlier transfer until the new one is stored.
    pub sending: tokio::sync::Mutex<()>,
    /// Held by whoever writes the books.
    pub booking: Mutex<()>,
    pub notices: Notices,
    /// For each payment that somebody follows. It fires when that has changed.
    followed: Mutex<BTreeMap<Digest, watch::Sender<()>>>,
    /// The one in force. Whoever changes it holds this until the peer has the new one.
    pub policy: Mutex<PolicyFile>,
    peer: Mutex<Peer>,
    checkpoint: Mutex<Option<Checkpoint>>,
    outbox: mpsc::Sender<(AccountId, Message)>,
    /// Why the database could not be written. From then on the peer says nothing.
    failure: watch::Sender<Option<String>>,
    timers_changed: Notify,
}

pub(crate) fn lock<T>(mutex: &Mutex<T>) -> MutexGuard<'_, T> {
    mutex.lock().unwrap_or_else(PoisonError::into_inner)
}

impl Host {
    /// With a peer that knows of the chain only what its database does.
    pub fn new(
        key: Key,
        policy: PolicyFile,
        folder: Folder,
        database: Database,
        outbox: mpsc::Sender<(AccountId, Message)>,
    ) -> Result<Self> {
        let checkpoint = database.checkpoint()?;
        let genesis = database.owner("chain")?.map(|genesis| genesis.parse()).transpose()?;
        // The machine's date may be wrong, and would stay in any line of the history.
        let time_ms = checkpoint.map_or_else(wall_ms, |checkpoint| checkpoint.time_ms);
        let config = Config {
            key: key.clone(),
            genesis: genesis.unwrap_or_default(),
            block: checkpoint.map_or(0, |checkpoint| checkpoint.block),
            reading: Reading::unsure(time_ms),
            cover: Cover::NoRegistry,
            routing: folder.settings.routing,
            policy: policy.policy().into(),
            seed: rand::random(),
        };
        let peer = Peer::start(config, steady_ms(), database.records()?)?;
        let sends = Sends::load(&database)?;
        Ok(Self {
            key,
            folder,
            database,
            chain: watch::Sender::new(None),
            health: Default::default(),
            attached: watch::Sender::new(false),
            news: watch::Sender::new(()),
            events: broadcast::Sender::new(4096),
            included: Default::default(),
            posted: Default::default(),
            counts: Counts::default(),
            reach: Default::default(),
            sends: sends.into(),
            sending: Default::default(),
            booking: Default::default(),
            notices: Notices::default(),
            followed: Default::default(),
            policy: policy.into(),
            peer: peer.into(),
            checkpoint: checkpoint.into(),
            outbox,
            failure: Default::default(),
            timers_changed: Notify::new(),
        })
    }

    pub fn genesis(&self) -> BlockHash {
        self.read(Peer::genesis)
    }

    /// The chain's time.
    pub fn time_ms(&self) -> u64 {
        self.read(|peer| peer.time_ms(steady_ms()))
    }

    pub fn is_sure(&self) -> bool {
        self.read(|peer| peer.is_sure(steady_ms()))
    }

    /// Why the peer signs nothing, if it does not.
    pub fn trouble(&self) -> Option<String> {
        let found = self.health.borrow().trouble.clone();
        let trouble = found.or((!self.is_sure()).then_some(Trouble::NoNewBlock))?;
        Some(trouble.explain(&self.folder.settings.chain))
    }

    /// What the owner may expect of its policy, and the peer does not do.
    pub fn policy_notice(&self) -> Option<String> {
        let lent: BTreeSet<_> = self.read(|peer| {
            let open = peer.links().map(|(_, link)| link).filter(|link| link.is_open());
            let lent = open.filter(|link| link.key.lender == *peer.account());
            lent.map(|link| link.opening.terms.currency).collect()
        });
        let policy = self.read(|peer| peer.policy().clone());
        let mut currencies = [None].into_iter().chain(lent.into_iter().map(Some));
        currencies.find_map(|currency| {
            let gap = policy.payoff_gap(currency)?;
            let scope = currency.map(|currency| format!(" in {currency}")).unwrap_or_default();
            Some(format!(
                "each credit payoff{scope} waits for your word in `ballast offers`, because [old_lender] lacks {gap} for it"
            ))
        })
    }

    pub fn checkpoint(&self) -> Option<Checkpoint> {
        *lock(&self.checkpoint)
    }

    /// For a peer that stops. One that was idle has not stored a block for long, and would show the
    /// interest of that day if it next started without its node.
    pub fn store_checkpoint(&self) -> Result<()> {
        self.database.write(&mut std::iter::empty(), self.checkpoint())
    }

    /// Has the peer sign nothing until it is shown the chain again.
    pub fn doubt(&self, trouble: Trouble) {
        self.handle([Input::ChainLost]);
        self.set_trouble(Some(trouble));
    }

    fn set_trouble(&self, trouble: Option<Trouble>) {
        let before = self.health.borrow().trouble.clone();
        let kind = |trouble: &Option<Trouble>| trouble.as_ref().map(std::mem::discriminant);
        match &trouble {
            _ if kind(&trouble) == kind(&before) => {}
            Some(trouble) => {
                tracing::warn!("signs nothing: {}", trouble.explain(&self.folder.settings.chain))
            }
            None => tracing::info!("follows the chain"),
        }
        self.health.send_modify(|health| health.trouble = trouble);
    }

    /// Shows the peer the finalized block that `checkpoint` names.
    pub fn show(&self, genesis: BlockHash, sight: Sight, checkpoint: Checkpoint) -> Result<()> {
        let is_first = !*self.attached.borrow();
        let is_fresh = sight.reading.good_for_ms > 0;
        // The first sight also sets the time, which a block of unknown age cannot do.
        if is_first && !is_fresh {
            return Ok(());
        }
        // Each write stores the checkpoint too, so a peer that signs nothing need write nothing.
        let earlier = lock(&self.checkpoint).replace(checkpoint);
        if is_first || earlier.is_some_and(|earlier| earlier.first != checkpoint.first) {
            self.database.write(&mut std::iter::empty(), Some(checkpoint))?;
        }
        if is_first {
            self.restart(genesis, sight.view.block, sight.reading.time_ms)?;
        }
        self.handle([Input::Chain(Box::new(sight))]);
        self.set_trouble((!is_fresh).then_some(Trouble::NoNewBlock));
        self.attached.send_replace(true);
        self.news.send_replace(());
        Ok(())
    }

    /// A peer's place on the ring follows from the genesis, which a new one has only now learnt.
    fn restart(&self, genesis: BlockHash, block: BlockNumber, time_ms: u64) -> Result<()> {
        let mut peer = lock(&self.peer);
        let config = Config {
            key: self.key.clone(),
            genesis,
            block,
            reading: Reading::unsure(time_ms),
            cover: peer.cover(),
            routing: self.folder.settings.routing,
            policy: peer.policy().clone(),
            seed: rand::random(),
        };
        *peer = Peer::start(config, steady_ms(), self.database.records()?)?;
        Ok(())
    }

    pub fn read<T>(&self, look: impl FnOnce(&Peer) -> T) -> T {
        look(&lock(&self.peer))
    }

    pub fn chain(&self) -> Result<Chain> {
        let chain = self.chain.borrow().clone();
        chain.with_context(|| self.trouble().unwrap_or("the node is out of reach".into()))
    }

    pub fn follow(&self, payment: Digest) -> watch::Receiver<()> {
        let mut followed = lock(&self.followed);
        followed.retain(|_, sender| sender.receiver_count() > 0);
        followed.entry(payment).or_default().subscribe()
    }

    fn tell_followers(&self, payment: Digest) {
        if let Some(sender) = lock(&self.followed).get(&payment) {
            sender.send_replace(());
        }
    }

    /// Changes the peer, stores what changed, and only then lets out what it says.
    pub fn change<T>(&self, act: impl FnOnce(&mut Peer, u64) -> T) -> Result<T> {
        let mut peer = self
            .peer
            .lock()
            .ok()
            .filter(|_| self.failure.borrow().is_none())
            .context("the peer has stopped")?;
        let wake_ms = peer.next_wake_ms();
        let result = act(&mut peer, steady_ms());
        let output = peer.flush(|records| {
            self.news.send_replace(());
            self.database.write(records, self.checkpoint()).context("cannot write the database")
        });
        let output = output
            .inspect_err(|error| _ = self.failure.send_replace(Some(format!("{error:#}"))))?;
        if peer.next_wake_ms() != wake_ms {
            self.timers_changed.notify_one();
        }
        self.counts.sent.fetch_add(output.messages.len() as u64, Ordering::Relaxed);
        // A full queue loses messages, which the protocol is built for.
        output.messages.into_iter().for_each(|message| _ = self.outbox.try_send(message));
        for event in output.events {
            self.notices.see(peer.account(), &event);
            match &event {
                Event::Request(id) => {
                    if let Some(request) = peer.request(*id) {
                        let status = Status::from(request.status.clone()).name();
                        tracing::info!(request = %id, %status, "request changed");
                    }
                }
                Event::Payment(id) => {
                    self.tell_followers(*id);
                    continue;
                }
                Event::PaymentEnded(payment) => {
                    tracing::debug!(payment = %payment.id(), "payment ended");
                    self.tell_followers(payment.id());
                    continue;
                }
                // A busy relay has thousands of these in a second.
                Event::Link(entry)
                    if matches!(entry.change, Change::Paid(_) | Change::Received(_)) =>
                {
                    continue;
                }
                Event::Link(entry) => {
                    tracing::info!(link = %entry.link, sequence = entry.sequence, "link changed")
                }
                // Its amounts are for `ballast autopilot`, since the log has no terms.
                Event::Autopilot(decision) => {
                    tracing::info!(decision = decision.verdict.name(), "the autopilot decided")
                }
                Event::Responded(_) => _ = self.counts.responses.fetch_add(1, Ordering::Relaxed),
                Event::Delivered { hops, .. } => {
                    self.counts.acknowledged.fetch_add(1, Ordering::Relaxed);
                    self.counts.hops.fetch_add((*hops).into(), Ordering::Relaxed);
                    self.counts.most_hops.fetch_max((*hops).into(), Ordering::Relaxed);
                }
                _ => {}
            }
            _ = self.events.send(event);
        }
        Ok(result)
    }

    /// A failure ends [`Self::keep_time`], and with it the worker.
    pub fn handle(&self, inputs: impl IntoIterator<Item = Input>) {
        _ = self
            .change(|peer, now_ms| inputs.into_iter().for_each(|input| peer.handle(now_ms, input)));
    }

    /// Fires timers and heartbeats, until the database fails.
    pub async fn keep_time(&self) -> anyhow::Error {
        let (mut heartbeat, mut failure) =
            (tokio::time::interval(HEARTBEAT), self.failure.subscribe());
        heartbeat.set_missed_tick_behavior(tokio::time::MissedTickBehavior::Delay);
        while failure.borrow().is_none() && !self.peer.is_poisoned() {
            let wait = self
                .read(Peer::next_wake_ms)
                .map(|at_ms| Duration::from_millis(at_ms.saturating_sub(steady_ms())));
            tokio::select! {
                () = tokio::time::sleep(wait.unwrap_or_default()), if wait.is_some() => self.handle([Input::Wake]),
                _ = heartbeat.tick() => {
                    let is_attached = *self.attached.borrow();
                    if is_attached {
                        self.handle([Input::Heartbeat]);
                    }
                }
                () = self.timers_changed.notified() => {}
                _ = failure.changed() => {}
            }
        }
        anyhow!(failure.borrow().clone().unwrap_or("the peer broke down".into()))
    }
}
