//! The honest peers, with their disks and nodes, and the wire and the chain between all parties.

use super::{
    Finding,
    checker::{Checker, Ledger, Moment, Word},
    dice::Dice,
    parties::{GANG, HONEST, Party},
    policies::random_policy,
    tower::Tower,
};
use crate::{Chain, Embedded, world::START_MS};
use ballast_primitives::{
    AccountId, Amount, BlockNumber, Day, Digest, LinkId, LinkStatus, Secrets,
};
use ballast_protocol::{
    Call, Command, Config, Cover, Input, Invoice, Key, Link, Peer, Reading, Record, Reply, Routing,
    TableId, wire::Message,
};
use rand::Rng;
use std::{
    collections::{BTreeMap, VecDeque},
    convert::Infallible,
    fmt::Arguments,
    sync::Arc,
};

pub(super) const CHALLENGE_PERIOD: BlockNumber = 15;
pub(super) const LONGEST_FREEZE: BlockNumber = 3600;

/// Ends a run in which two parties would answer each other for ever.
const MAX_LETTERS: u32 = 50_000;

type Disk = BTreeMap<(TableId, Vec<u8>), Option<Vec<u8>>>;

#[derive(Clone)]
pub(super) struct Letter {
    pub from: Party,
    pub to: Party,
    pub message: Message,
}

pub(super) struct Home {
    pub peer: Peer,
    config: Config,
    disk: Disk,
    backup: Option<(Disk, Ledger)>,
    /// What its machine's clock showed when the run began.
    clock_ms: u64,
    /// For how many more seconds it is cut off from the other peers.
    pub offline: u32,
    /// For how many more seconds its node hangs.
    pub blind: u32,
    /// What its node's watchtower holds, if it has one. A restore of the peer leaves that as it is.
    tower: Option<Tower>,
}

pub(super) struct Town {
    pub keys: Vec<Key>,
    pub accounts: Vec<AccountId>,
    pub homes: Vec<Home>,
    pub chain: Embedded,
    pub checker: Checker,
    pub block: BlockNumber,
    pub is_wire_sound: bool,
    /// In a third of the runs nobody pays, so that locks keep no deal from going deep.
    pub has_payments: bool,
    /// Every invoice that anybody has made.
    pub invoices: Vec<String>,
    since_block_ms: u64,
    mail: VecDeque<Letter>,
    delayed: Vec<Letter>,
    letters: u32,
    dice: Dice,
    log: Option<fn(&str)>,
}

impl Town {
    pub fn new(seed: u64, log: Option<fn(&str)>) -> Self {
        let mut dice = Dice::new(seed, "town");
        let key = |party| Key::from_seed(&Digest::of(("hostile", party as u32)).0);
        let keys: Vec<_> = (0..GANG.end).map(key).collect();
        let accounts: Vec<_> = keys.iter().map(Key::account).collect();
        let mut chain = Embedded::default();
        for account in &accounts {
            chain.endow(account, Amount::whole(1_000_000_000)).expect("far below the total");
        }
        let home = |party: Party| {
            let config = Config {
                key: keys[party].clone(),
                genesis: chain.genesis(),
                block: 1,
                reading: Reading::of_chain(START_MS + 1000, START_MS + 1000, CHALLENGE_PERIOD),
                cover: dice.one_of([Cover::Tokens, Cover::Watchtower]),
                routing: Routing::Prefix,
                policy: Arc::new(random_policy(&mut dice, &accounts)),
                seed: dice.0.r#gen(),
            };
            let clock_ms = dice.one_of([0, START_MS, 2 * START_MS]);
            let peer = Peer::start(config.clone(), clock_ms, []).expect("no records");
            let tower = (config.cover == Cover::Watchtower).then(Tower::default);
            Home {
                peer,
                config,
                disk: Disk::new(),
                backup: None,
                clock_ms,
                offline: 0,
                blind: 0,
                tower,
            }
        };
        let homes: Vec<_> = HONEST.map(home).collect();
        let checker = Checker::new(chain.genesis(), homes.iter().map(|home| &home.config));
        let town = Self {
            keys,
            accounts,
            homes,
            chain,
            checker,
            block: 1,
            is_wire_sound: true,
            has_payments: dice.percent(67),
            invoices: Vec::new(),
            since_block_ms: 0,
            mail: VecDeque::new(),
            delayed: Vec::new(),
            letters: 0,
            dice,
            log,
        };
        for party in HONEST {
            town.log(format_args!("{party} has {:?}", town.homes[party].config.policy));
        }
        town
    }

    pub fn log(&self, line: Arguments) {
        if let Some(log) = self.log {
            log(&format!("block {}: {line}", self.block));
        }
    }

    pub fn time_ms(&self) -> u64 {
        START_MS + 1000 * u64::from(self.block) + self.since_block_ms
    }

    pub fn today(&self) -> Day {
        Day::from_unix_ms(self.time_ms())
    }

    fn moment(&self) -> Moment {
        Moment { block: self.block, time_ms: self.time_ms() }
    }

    /// What the machine of `party` takes for the time.
    pub fn now_ms(&self, party: Party) -> u64 {
        self.homes[party].clock_ms + self.time_ms() - START_MS
    }

    pub fn party(&self, account: &AccountId) -> Option<Party> {
        self.accounts.iter().position(|known| known == account)
    }

    pub fn status(&mut self, link: LinkId) -> LinkStatus {
        self.chain.status(link)
    }

    /// The links of honest peers, each as that party has it.
    pub fn links(&self) -> impl Iterator<Item = (Party, LinkId, &Link)> {
        let links_of =
            |party: Party| self.homes[party].peer.links().map(move |(id, link)| (party, id, link));
        HONEST.flat_map(links_of)
    }

    /// Stores what a peer has changed, has the checker look at all that it did, and posts its mail.
    fn flush(&mut self, party: Party) -> Result<(), Finding> {
        let now = self.moment();
        let Home { peer, disk, .. } = &mut self.homes[party];
        let mut has_stored = false;
        let Ok(output) = peer.flush(|records| {
            has_stored = true;
            disk.extend(records.map(|Record { table, key, value }| ((table, key), value)));
            Ok::<_, Infallible>(())
        });
        for event in &output.events {
            self.log(format_args!("{party} reports {event:?}"));
        }
        let peer = &self.homes[party].peer;
        self.checker.review(party, peer, &output, has_stored, now, &mut self.chain)?;
        for (to, message) in output.messages {
            if let Some(to) = self.party(&to) {
                self.post(Letter { from: party, to, message });
            }
        }
        self.hand_over(party)
    }

    /// Gives the watchtower the secrets that it lacks, unless the node hangs.
    fn hand_over(&mut self, party: Party) -> Result<(), Finding> {
        let Home { peer, tower: Some(tower), blind: 0, .. } = &mut self.homes[party] else {
            return Ok(());
        };
        for lock in tower.hold(peer.unsettled(), self.block) {
            self.tell(party, Input::Guarded(lock))?;
        }
        Ok(())
    }

    fn tell(&mut self, party: Party, input: Input) -> Result<(), Finding> {
        let now_ms = self.now_ms(party);
        self.homes[party].peer.handle(now_ms, input);
        self.flush(party)
    }

    /// What an owner means by `command`, with what its wallet shows now.
    pub fn understand(&self, party: Party, command: &Command) -> Word {
        self.checker.understand(party, &self.homes[party].peer, command, self.moment())
    }

    pub fn command(&mut self, party: Party, command: Command) -> Result<(), Finding> {
        let word = self.understand(party, &command);
        self.carry_out(party, command, word)
    }

    pub fn carry_out(&mut self, party: Party, command: Command, word: Word) -> Result<(), Finding> {
        let (now, now_ms) = (self.moment(), self.now_ms(party));
        let reply = self.homes[party].peer.command(now_ms, command.clone());
        self.log(format_args!("{party} says {command:?}: {reply:?}"));
        if let Ok(reply) = reply {
            let peer = &self.homes[party].peer;
            self.checker.note(party, peer, word, &reply, now)?;
            if let (Command::Invoice(_), Reply::Payment { payment }) = (command, reply) {
                self.invoices.extend(peer.payment(payment).map(|it| Invoice::text(&it.invoice)));
            }
        }
        self.flush(party)
    }

    pub fn post(&mut self, letter: Letter) {
        let is_cut_off = |party| self.homes.get(party).is_some_and(|home: &Home| home.offline > 0);
        if is_cut_off(letter.from) || is_cut_off(letter.to) {
            return;
        }
        match self.dice.0.gen_range(0..100) {
            _ if self.is_wire_sound => self.mail.push_back(letter),
            0..2 => {}
            2..5 => self.delayed.push(letter),
            5..7 => {
                self.delayed.push(letter.clone());
                self.mail.push_back(letter);
            }
            _ => self.mail.push_back(letter),
        }
    }

    /// Delivers a letter if it is for an honest peer, and returns it: the gang reads all mail.
    pub fn next_letter(&mut self) -> Result<Option<Letter>, Finding> {
        let Some(letter) = self.mail.pop_front() else { return Ok(None) };
        self.letters += 1;
        self.checker.check_quiet(self.letters < MAX_LETTERS, self.moment())?;
        if matches!(letter.message, Message::Link(_) | Message::Deal(_) | Message::Payment(_)) {
            self.log(format_args!("{} to {}: {:?}", letter.from, letter.to, letter.message));
        }
        if HONEST.contains(&letter.to) {
            let from = self.accounts[letter.from].clone();
            self.checker.note_received(letter.to, &from, &letter.message);
            self.tell(letter.to, Input::Message { from, message: letter.message.clone() })?;
        }
        Ok(Some(letter))
    }

    fn wake(&mut self) -> Result<(), Finding> {
        for party in HONEST {
            if self.homes[party].peer.next_wake_ms().is_some_and(|at| at <= self.now_ms(party)) {
                self.tell(party, Input::Wake)?;
            }
        }
        Ok(())
    }

    pub fn half_a_second(&mut self) -> Result<(), Finding> {
        self.since_block_ms = 500;
        self.wake()
    }

    pub fn heartbeat(&mut self) -> Result<(), Finding> {
        HONEST.into_iter().try_for_each(|party| self.tell(party, Input::Heartbeat))
    }

    /// Each call takes a block.
    pub fn submit(&mut self, party: Party, call: Call) {
        self.log(format_args!("{party} calls {call:?}"));
        let result = self.chain.submit(&self.keys[party], call.clone());
        self.block += 1;
        let locks = match call {
            Call::Register(all) => all.iter().map(Secrets::hash).collect(),
            Call::Repay(repayment) => vec![repayment.hash(&self.accounts[party])],
            _ => Vec::new(),
        };
        for lock in locks {
            self.checker.note_registry(lock, self.chain.registered(lock));
        }
        self.since_block_ms = 0;
        self.log(format_args!("the chain answers {result:?}"));
    }

    /// Lets `blocks` pass. Each peer that has its node sees the last, and makes its calls.
    pub fn next_block(&mut self, blocks: BlockNumber) -> Result<(), Finding> {
        for party in HONEST {
            let tower = self.homes[party].tower.as_mut();
            let due = tower.map(|tower| tower.due(self.block + blocks)).unwrap_or_default();
            if !due.is_empty() {
                self.submit(party, Call::Register(due));
            }
        }
        self.chain.advance(blocks);
        self.block += blocks;
        self.since_block_ms = 0;
        for letter in std::mem::take(&mut self.delayed) {
            self.post(letter);
        }
        for party in HONEST {
            let home = &mut self.homes[party];
            let is_back = home.offline == 1;
            home.offline = home.offline.saturating_sub(1);
            home.blind = home.blind.saturating_sub(1);
            if home.blind == 0 {
                self.show_chain(party)?;
            }
            if is_back {
                self.reconnect(party)?;
            } else if self.dice.percent(30) {
                self.tell(party, Input::Heartbeat)?;
            }
        }
        self.wake()
    }

    fn show_chain(&mut self, party: Party) -> Result<(), Finding> {
        let reading = Reading::of_chain(self.time_ms(), self.time_ms(), CHALLENGE_PERIOD);
        let sight = self.chain.sight(self.homes[party].peer.watched(), reading);
        let sight = sight.expect("the embedded chain always answers");
        self.checker.note_sight(party, &sight, self.moment());
        self.tell(party, Input::Chain(Box::new(sight)))?;
        if let Some(tower) = &self.homes[party].tower {
            for lock in tower.held() {
                self.tell(party, Input::Guarded(lock))?;
            }
        }
        let peer = &self.homes[party].peer;
        for call in peer.calls().into_iter().chain(Call::register(peer.overdue(self.now_ms(party))))
        {
            if let Call::Repay(repayment) = &call {
                self.checker.review_repayment(party, repayment, self.moment())?;
            }
            self.submit(party, call);
        }
        Ok(())
    }

    fn reconnect(&mut self, party: Party) -> Result<(), Finding> {
        for other in (0..GANG.end).filter(|other| *other != party) {
            self.tell(party, Input::Up(self.accounts[other].clone()))?;
            if HONEST.contains(&other) {
                self.tell(other, Input::Up(self.accounts[party].clone()))?;
            }
        }
        Ok(())
    }

    /// Starts a peer again from its disk. It knows nothing of the chain until it is shown a block.
    pub fn restart(&mut self, party: Party) -> Result<(), Finding> {
        self.log(format_args!("{party} starts again"));
        let now_ms = self.now_ms(party);
        let reading = Reading::unsure(self.dice.one_of([0, self.time_ms(), 2 * START_MS]));
        let seed = self.dice.0.r#gen();
        let home = &mut self.homes[party];
        let config = Config { block: 0, reading, seed, ..home.config.clone() };
        let record = |((table, key), value): (&(TableId, Vec<u8>), &Option<Vec<u8>>)| Record {
            table: *table,
            key: key.clone(),
            value: value.clone(),
        };
        let peer = Peer::start(config, now_ms, home.disk.iter().map(record));
        home.peer = peer.expect("records that this peer wrote");
        if let Some(tower) = &mut home.tower {
            tower.reconnect();
        }
        self.flush(party)?;
        self.reconnect(party)
    }

    pub fn back_up(&mut self, party: Party) {
        self.log(format_args!("{party} makes a backup"));
        let home = &mut self.homes[party];
        home.backup = Some((home.disk.clone(), self.checker.ledger(party).clone()));
    }

    pub fn restore(&mut self, party: Party) -> Result<(), Finding> {
        let Some((disk, ledger)) = self.homes[party].backup.clone() else { return Ok(()) };
        self.log(format_args!("{party} is restored"));
        self.homes[party].disk = disk;
        self.checker.restore(party, ledger);
        self.restart(party)
    }

    pub fn mend(&mut self) -> Result<(), Finding> {
        self.is_wire_sound = true;
        for home in &mut self.homes {
            // It comes back with the next block, and meets everybody anew.
            home.offline = 1;
            home.blind = 0;
        }
        self.next_block(1)
    }

    pub fn is_anybody_leaving(&self) -> bool {
        self.links().any(|(_, _, link)| link.is_leaving())
    }

    /// Whether no honest peer waits for the peer of another honest owner, or for the chain.
    pub fn is_at_rest(&self) -> bool {
        let peers: Vec<_> = self.homes.iter().map(|home| &home.peer).collect();
        self.checker.check_the_end(&peers, self.moment()).is_ok()
    }

    pub fn check_the_end(&mut self) -> Result<(), Finding> {
        let now = self.moment();
        let peers: Vec<_> = self.homes.iter().map(|home| &home.peer).collect();
        self.checker.check_the_end(&peers, now)?;
        self.checker.check_forced_closes(&peers, now, &mut self.chain)?;
        self.checker.check_evidence(&peers, now)
    }
}
