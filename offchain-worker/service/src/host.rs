//! The one peer that all of a worker's tasks share, and the only way to change it.

use crate::{Chain, Settings, database::Database, now_ms};
use anyhow::{Context, Result, anyhow};
use ballast_primitives::{AccountId, BlockHash, RequestId};
use ballast_protocol::{Event, Input, Key, Peer, wire::Message};
use std::{
    collections::BTreeSet,
    sync::{
        Mutex, MutexGuard, PoisonError,
        atomic::{AtomicU64, Ordering},
    },
    time::Duration,
};
use tokio::sync::{Notify, broadcast, mpsc, watch};

const HEARTBEAT: Duration = Duration::from_secs(3);

/// Numbers for operators.
#[derive(Default, serde::Serialize)]
pub(crate) struct Counts {
    pub sent: AtomicU64,
    pub received: AtomicU64,
    pub malformed: AtomicU64,
    pub connections: AtomicU64,
    pub responses: AtomicU64,
    pub acknowledged: AtomicU64,
    pub hops: AtomicU64,
    pub most_hops: AtomicU64,
}

pub(crate) struct Host {
    pub key: Key,
    pub genesis: BlockHash,
    pub settings: Settings,
    pub database: Database,
    /// None while the node is out of reach.
    pub chain: watch::Sender<Option<Chain>>,
    pub events: broadcast::Sender<Event>,
    /// This peer's requests that are in a block which is not final.
    pub included: Mutex<BTreeSet<RequestId>>,
    pub counts: Counts,
    peer: Mutex<Peer>,
    outbox: mpsc::Sender<(AccountId, Message)>,
    /// Why the database could not be written. From then on the peer says nothing.
    failure: watch::Sender<Option<String>>,
    timers_changed: Notify,
}

pub(crate) fn lock<T>(mutex: &Mutex<T>) -> MutexGuard<'_, T> {
    mutex.lock().unwrap_or_else(PoisonError::into_inner)
}

impl Host {
    pub fn new(
        peer: Peer,
        key: Key,
        settings: Settings,
        database: Database,
        chain: Chain,
        outbox: mpsc::Sender<(AccountId, Message)>,
    ) -> Self {
        let (included, counts, failure, timers_changed) = Default::default();
        let (genesis, chain, events) =
            (chain.genesis(), watch::Sender::new(Some(chain)), broadcast::Sender::new(4096));
        Self {
            key,
            genesis,
            settings,
            database,
            chain,
            events,
            included,
            counts,
            peer: peer.into(),
            outbox,
            failure,
            timers_changed,
        }
    }

    pub fn read<T>(&self, look: impl FnOnce(&Peer) -> T) -> T {
        look(&lock(&self.peer))
    }

    pub fn chain(&self) -> Result<Chain> {
        self.chain
            .borrow()
            .clone()
            .with_context(|| format!("the node at {} is out of reach", self.settings.chain))
    }

    /// Changes the peer, stores what changed, and only then lets out what it says.
    pub fn change<T>(&self, act: impl FnOnce(&mut Peer, u64) -> T) -> Result<T> {
        let mut peer = self
            .peer
            .lock()
            .ok()
            .filter(|_| self.failure.borrow().is_none())
            .context("the peer has stopped")?;
        let (wake_ms, result) = (peer.next_wake_ms(), act(&mut peer, now_ms()));
        let output =
            peer.flush(|records| self.database.write(records)).context("cannot write the database");
        let output = output
            .inspect_err(|error| _ = self.failure.send_replace(Some(format!("{error:#}"))))?;
        if peer.next_wake_ms() != wake_ms {
            self.timers_changed.notify_one();
        }
        self.counts.sent.fetch_add(output.messages.len() as u64, Ordering::Relaxed);
        // A full queue loses messages, which the protocol is built for.
        output.messages.into_iter().for_each(|message| _ = self.outbox.try_send(message));
        for event in output.events {
            match &event {
                Event::Request(id) => {
                    tracing::info!(request = %id, status = %crate::views::status_name(&peer, *id), "request changed")
                }
                Event::Link(entry) => {
                    tracing::info!(link = %entry.link, sequence = entry.sequence, "link changed")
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
                .map(|at_ms| Duration::from_millis(at_ms.saturating_sub(now_ms())));
            tokio::select! {
                () = tokio::time::sleep(wait.unwrap_or_default()), if wait.is_some() => self.handle([Input::Wake]),
                _ = heartbeat.tick() => self.handle([Input::Heartbeat]),
                () = self.timers_changed.notified() => {}
                _ = failure.changed() => {}
            }
        }
        anyhow!(failure.borrow().clone().unwrap_or("the peer broke down".into()))
    }
}
