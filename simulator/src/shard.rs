//! A fixed share of the peers, which one thread runs for one tick.

use crate::{Account, Faults, Tamper, faults::Conduct};
use ballast_primitives::{AccountId, BlockNumber, ChainView};
use ballast_protocol::{
    Config, Event, Input, Output, Peer, Reading, Record, Sight, TableId, wire::Message,
};
use foldhash::HashMap;
use rand::Rng;
use rand_chacha::ChaCha12Rng;
use std::collections::{BTreeMap, BTreeSet};

/// The count is fixed, so that a run does not depend on the number of threads.
pub(crate) const SHARDS: usize = 16;

/// The clock's step, and the least time that a message takes.
pub(crate) const TICK_MS: u64 = 10;

/// How long the transport takes to notice that somebody is out of reach.
const NOTICE_MS: u64 = 100;

/// Kills a peer, and starts it again from its disk.
#[derive(Clone, Copy, Debug)]
pub struct Crash {
    /// How many of its steps go well first. A step counts if it stores or negotiates anything.
    pub after_steps: u32,
    /// Whether the step's records reach the disk. Its messages never leave.
    pub stored: bool,
}

/// What a peer needs to survive a crash.
pub(crate) struct Disk {
    pub config: Config,
    pub records: BTreeMap<(TableId, Vec<u8>), Option<Vec<u8>>>,
    pub crash: Option<Crash>,
}

pub(crate) struct Node {
    pub peer: Peer,
    pub conduct: Conduct,
    pub tamper: Option<Tamper>,
    pub disk: Option<Box<Disk>>,
    /// All that it received, if that is recorded.
    pub received: Option<Vec<Message>>,
    /// When a wake is queued for.
    pub wake_ms: Option<u64>,
    /// That of the last [`Head`] that it was shown.
    pub epoch: u32,
}

/// The last finalized block, for the peers that it decides nothing for. Each is shown it only when it
/// next has anything to do, so a block costs no more in a large network than in a small one.
#[derive(Clone, Copy, Default)]
pub(crate) struct Head {
    /// Grows with each change.
    pub epoch: u32,
    pub block: BlockNumber,
    /// How far the chain's time is behind the virtual clock.
    pub lag_ms: u64,
}

impl Head {
    pub fn reading(self, now_ms: u64) -> Reading {
        Reading::still(now_ms - self.lag_ms)
    }
}

/// Which faulty accounts behave in payments.
#[derive(Clone, Copy)]
pub(crate) enum Truce {
    None,
    /// A payer and its payee.
    Ends([Account; 2]),
    All,
}

impl Truce {
    fn covers(self, account: Account) -> bool {
        match self {
            Self::None => false,
            Self::Ends(ends) => ends.contains(&account),
            Self::All => true,
        }
    }
}

/// What all shards read, and none changes.
pub(crate) struct Wire {
    pub ids: Vec<AccountId>,
    pub index: HashMap<AccountId, Account>,
    pub faults: Faults,
    pub truce: Truce,
    pub head: Head,
    /// Accounts reach each other within one zone. None is offline.
    pub zones: Vec<Option<u8>>,
}

impl Wire {
    pub fn connects(&self, a: Account, b: Account) -> bool {
        self.zones[a as usize].is_some() && self.zones[a as usize] == self.zones[b as usize]
    }
}

/// Inputs by the time at which they arrive.
pub(crate) type Queue = BTreeMap<u64, Vec<(Account, Input)>>;

pub(crate) struct Shard {
    pub nodes: Vec<Node>,
    pub rng: ChaCha12Rng,
    /// Batches, so that mail between shards moves without being copied.
    pub due: BTreeMap<u64, Vec<Vec<(Account, Input)>>>,
    /// For each shard.
    pub outboxes: [Queue; SHARDS],
    /// Whether any of those has anything.
    pub has_mail: bool,
    pub events: Vec<(Account, Event)>,
    pub restarted: Vec<Account>,
    pub messages: u64,
    /// Those whose peers have locks.
    pub locked: BTreeSet<Account>,
}

impl Shard {
    pub fn new(nodes: Vec<Node>, rng: ChaCha12Rng) -> Self {
        let (due, outboxes, events, restarted) = Default::default();
        Self {
            nodes,
            rng,
            due,
            outboxes,
            has_mail: false,
            events,
            restarted,
            messages: 0,
            locked: BTreeSet::new(),
        }
    }

    pub fn node(&mut self, account: Account) -> &mut Node {
        &mut self.nodes[account as usize / SHARDS]
    }

    pub fn post(&mut self, at_ms: u64, to: Account, input: Input) {
        self.has_mail = true;
        self.outboxes[to as usize % SHARDS]
            .entry(at_ms.next_multiple_of(TICK_MS))
            .or_default()
            .push((to, input));
    }

    pub fn run_tick(&mut self, wire: &Wire, now_ms: u64) {
        let mut inputs: Vec<_> = self.due.remove(&now_ms).into_iter().flatten().flatten().collect();
        // In a large network a peer costs more to fetch from memory than to run.
        inputs.sort_by_cached_key(|(account, _)| *account);
        let mut inputs = inputs.into_iter().peekable();
        while let Some((account, input)) = inputs.next() {
            let node = self.node(account);
            if node.takes(wire, now_ms, account, &input) {
                node.catch_up(wire.head, now_ms);
                node.peer.handle(now_ms, input);
            }
            // A peer with a disk can crash after any input.
            if node.disk.is_some() || inputs.peek().is_none_or(|(next, _)| *next != account) {
                self.flush(wire, now_ms, account);
            }
        }
    }

    /// Stores, sends and reports what a peer has done, and queues its next wake.
    pub fn flush(&mut self, wire: &Wire, now_ms: u64, account: Account) {
        let node = &mut self.nodes[account as usize / SHARDS];
        let Some(Output { mut messages, events }) = node.store() else {
            node.restart(now_ms, self.rng.r#gen());
            self.restarted.push(account);
            return self.flush(wire, now_ms, account);
        };
        node.tamper.iter_mut().for_each(|tamper| tamper(&node.peer, &mut messages));
        messages.retain_mut(|(to, message)| {
            node.conduct.lets_out(&node.peer, to, message, now_ms, &mut self.rng)
                && (wire.truce.covers(account) || node.conduct.lets_payment_out(message))
        });
        if node.peer.has_locks() {
            self.locked.insert(account);
        } else {
            self.locked.remove(&account);
        }
        let wake_ms = node.peer.next_wake_ms().map(|at_ms| at_ms.max(now_ms + TICK_MS));
        if let Some(at_ms) =
            wake_ms.filter(|at_ms| node.wake_ms.is_none_or(|queued| *at_ms < queued))
        {
            node.wake_ms = Some(at_ms);
            self.post(at_ms, account, Input::Wake);
        }
        self.events.extend(events.into_iter().map(|event| (account, event)));
        for (to, message) in messages {
            self.send(wire, now_ms, account, to, message);
        }
    }

    fn send(&mut self, wire: &Wire, now_ms: u64, sender: Account, to: AccountId, message: Message) {
        self.messages += 1;
        let Some(&receiver) =
            wire.index.get(&to).filter(|receiver| wire.connects(sender, **receiver))
        else {
            return self.post(now_ms + NOTICE_MS, sender, Input::Down(to));
        };
        let Faults { delay_ms, loss, duplicates, .. } = wire.faults;
        let [lost, doubled] =
            [loss, duplicates].map(|share| share > 0.0 && self.rng.gen_bool(share));
        let input = Input::Message { from: wire.ids[sender as usize].clone(), message };
        for input in std::iter::repeat_n(input, usize::from(!lost) + usize::from(doubled)) {
            let late_ms = if delay_ms > 0 { self.rng.gen_range(0..=delay_ms) } else { 0 };
            self.post(now_ms + TICK_MS + late_ms, receiver, input);
        }
    }
}

impl Node {
    /// Whether `input` reaches the peer.
    fn takes(&mut self, wire: &Wire, now_ms: u64, account: Account, input: &Input) -> bool {
        match input {
            Input::Message { from, message } => {
                let ignores = !wire.truce.covers(account) && self.conduct.ignores_payment(message);
                let takes = !ignores && self.conduct.lets_in(from, message, now_ms);
                if takes && let Some(received) = &mut self.received {
                    received.push(message.clone());
                }
                takes
            }
            Input::Wake => self.wake_ms.take_if(|at_ms| *at_ms <= now_ms).is_some(),
            _ => true,
        }
    }

    pub fn catch_up(&mut self, head: Head, now_ms: u64) {
        if std::mem::replace(&mut self.epoch, head.epoch) != head.epoch {
            let view = ChainView { block: head.block, ..ChainView::default() };
            let sight = Sight::new(view, head.reading(now_ms));
            self.peer.handle(now_ms, Input::Chain(Box::new(sight)));
        }
    }

    /// The peer's output, unless it crashes now.
    fn store(&mut self) -> Option<Output> {
        let Some(disk) = &mut self.disk else { return self.peer.flush(|_| Ok::<_, ()>(())).ok() };
        let fatal = disk.crash.filter(|crash| crash.after_steps == 0);
        let mut wrote = false;
        let output = self.peer.flush(|records| {
            wrote = true;
            if fatal.is_some_and(|crash| !crash.stored) {
                return Err(());
            }
            disk.records.extend(records.map(|Record { table, key, value }| ((table, key), value)));
            Ok(())
        });
        let negotiates = |(_, message): &(_, Message)| {
            matches!(message, Message::Link(_) | Message::Deal(_) | Message::Payment(_))
        };
        if wrote || output.as_ref().is_ok_and(|output| output.messages.iter().any(negotiates)) {
            disk.crash = disk.crash.and_then(|crash| {
                Some(Crash { after_steps: crash.after_steps.checked_sub(1)?, ..crash })
            });
            return output.ok().filter(|_| fatal.is_none());
        }
        output.ok()
    }

    pub fn restart(&mut self, now_ms: u64, seed: [u8; 32]) {
        let Some(disk) = &self.disk else { return };
        let records = disk.records.iter().map(|((table, key), value)| Record {
            table: *table,
            key: key.clone(),
            value: value.clone(),
        });
        let reading = Reading::still(now_ms);
        let config = Config { seed, block: self.peer.block(), reading, ..disk.config.clone() };
        self.peer = Peer::start(config, now_ms, records).expect("records that this peer wrote");
    }
}
