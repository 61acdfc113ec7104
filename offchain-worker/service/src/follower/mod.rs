//! Keeps a connection to the node, and shows the peer each finalized block.

mod barred;
mod caller;
mod cover;
mod lookout;
mod pricer;
mod registrar;
mod sender;
mod watchtower;

use crate::{
    Chain,
    checkpoint::{Checkpoint, Standing},
    clock::{ChainTime, steady_ms, wall_ms},
    health::{Trouble, WrongClock},
    host::Host,
};
use anyhow::{Context, Result, anyhow, ensure};
use ballast_primitives::{BlockHash, BlockNumber};
use ballast_protocol::{Event, Input, Peer, Reading, Sight};
use barred::BarredList;
use futures::StreamExt;
use lookout::{Look, Lookout};
use std::{convert::Infallible, time::Duration};

const RECONNECT: Duration = Duration::from_secs(1);

/// With no finalized block for this long, the node is asked whether it is still there.
const QUIET: Duration = Duration::from_secs(5);

/// How often a peer that is sure of the chain asks for the time of a new block.
const TIME_MS: u64 = 5000;

pub(crate) struct Follower<'a> {
    host: &'a Host,
    is_dev_key: bool,
    /// Kept from one connection to the next.
    time: ChainTime,
    clock_is_wrong: bool,
}

/// What holds for as long as one connection does.
struct Connection<'a> {
    chain: &'a Chain,
    challenge_period: BlockNumber,
    /// Whether the node has the blocks that the peer has seen. None until that is known.
    has_past: Option<bool>,
    barred: BarredList,
    lookout: Lookout,
}

impl<'a> Follower<'a> {
    pub fn new(host: &'a Host, is_dev_key: bool) -> Self {
        Self { host, is_dev_key, time: ChainTime::default(), clock_is_wrong: false }
    }

    /// Reconnects by itself, and ends only if the node runs a chain that is not this peer's.
    pub async fn run(mut self) -> anyhow::Error {
        let host = self.host;
        loop {
            let url = &host.folder.settings.chain;
            let cause = match self.connect().await {
                Ok((chain, is_for_development)) => {
                    if let Err(error) = self.admit(&chain, is_for_development) {
                        return error;
                    }
                    host.chain.send_replace(Some(chain.clone()));
                    let Err(error) = self.serve(&chain).await;
                    host.chain.send_replace(None);
                    format!("lost the node at {url}: {}", error.root_cause())
                }
                Err(error) => error.to_string(),
            };
            host.doubt(Trouble::OutOfReach(cause));
            tokio::time::sleep(RECONNECT).await;
        }
    }

    /// Ends when the node is lost.
    async fn serve(&mut self, chain: &Chain) -> Result<Infallible> {
        let host = self.host;
        // Before the first sight, so that no peer that is sure of the chain is wrong about this.
        let mut keeper = cover::Keeper::new(host, chain);
        keeper.look().await?;
        tokio::select! {
            lost = self.follow(chain) => lost,
            lost = keeper.run() => lost,
            never = caller::run(host, chain) => match never {},
            never = pricer::run(host, chain) => match never {},
            never = registrar::run(host, chain) => match never {},
            never = sender::run(host, chain) => match never {},
            never = watchtower::feed(host, chain) => match never {},
        }
    }

    async fn connect(&self) -> Result<(Chain, bool)> {
        let chain = Chain::connect(&self.host.folder.settings.chain).await?;
        let is_for_development = chain.is_for_development().await?;
        Ok((chain, is_for_development))
    }

    fn admit(&self, chain: &Chain, is_for_development: bool) -> Result<()> {
        ensure!(
            !self.is_dev_key || is_for_development,
            "this is a dev key, which everybody knows, and the chain is no dev chain"
        );
        self.host.folder.check_genesis(chain.genesis())?;
        let claimed = self.host.database.claim("chain", &format!("{:?}", chain.genesis()));
        claimed.with_context(|| {
            format!("the node at {} runs another chain", self.host.folder.settings.chain)
        })
    }

    async fn follow(&mut self, chain: &Chain) -> Result<Infallible> {
        let challenge_period = chain.challenge_period().await?;
        let mut connection = Connection {
            chain,
            challenge_period,
            has_past: None,
            barred: BarredList::default(),
            lookout: Lookout::default(),
        };
        let mut events = self.host.events.subscribe();
        let mut new_heads = chain.new_heads().await?;
        let mut finalized_heads = chain.finalized_heads().await?;
        let mut quiet = tokio::time::interval(QUIET);
        quiet.reset();
        let hung_up = || anyhow!("it hung up");
        loop {
            tokio::select! {
                head = new_heads.next() => {
                    head.ok_or_else(hung_up)?;
                    if !self.host.is_sure() || self.time.age_ms(steady_ms()) >= TIME_MS {
                        self.learn_time(chain).await?;
                    }
                    if !self.host.is_sure() {
                        self.look(&mut connection).await?;
                    }
                }
                head = finalized_heads.next() => {
                    head.ok_or_else(hung_up)?;
                    self.look(&mut connection).await?;
                    quiet.reset();
                }
                _ = quiet.tick() => self.look(&mut connection).await?,
                Ok(Event::NeedBlock(number)) = events.recv() => {
                    if number <= self.host.read(Peer::block) && connection.has_past == Some(true) {
                        let hash = chain.block_hash(number).await?;
                        self.host.handle(hash.map(|hash| Input::Block(number, hash)));
                    }
                }
            }
        }
    }

    async fn learn_time(&mut self, chain: &Chain) -> Result<()> {
        // The blocks that a syncing node imports are new to it, and old to the world.
        if chain.is_syncing().await? {
            return Ok(());
        }
        let Some(made_ms) = chain.time_ms(None).await? else { return Ok(()) };
        self.time.note_block(made_ms, steady_ms());
        let wrong =
            self.time.at(steady_ms()).and_then(|time_ms| WrongClock::of(wall_ms(), time_ms));
        match wrong {
            Some(wrong) if !self.clock_is_wrong => tracing::warn!("{wrong}"),
            None if self.clock_is_wrong => tracing::info!("this machine's clock is right again"),
            _ => {}
        }
        self.clock_is_wrong = wrong.is_some();
        Ok(())
    }

    /// Shows the peer the last finalized block, unless that is not of the chain that it knows.
    async fn look(&mut self, connection: &mut Connection<'_>) -> Result<()> {
        let chain = connection.chain;
        let watched = || self.host.read(Peer::watched);
        let Look { hash, mut sight, has_changed } = connection.lookout.look(chain, watched).await?;
        let made_ms = sight.reading.time_ms;
        if let Some(trouble) = self.check_past(connection, &sight).await? {
            connection.lookout = Lookout::default();
            self.host.doubt(trouble);
            return Ok(());
        }
        let checkpoint = self.checkpoint(chain, sight.view.block, hash, made_ms).await?;
        if let Some(time_ms) = self.time.at(steady_ms()) {
            sight.reading = Reading::of_chain(time_ms, made_ms, connection.challenge_period);
        }
        self.host.show(chain.genesis(), sight, checkpoint)?;
        let barred = connection.barred.read_on(chain, hash, has_changed).await?;
        self.host.handle(barred.map(Input::Barred));
        Ok(())
    }

    async fn check_past(
        &self,
        connection: &mut Connection<'_>,
        sight: &Sight,
    ) -> Result<Option<Trouble>> {
        if let Some(has_past) = connection.has_past {
            return Ok((!has_past).then_some(Trouble::Wiped));
        }
        let finalized = sight.view.block;
        let (standing, seen) = match self.host.checkpoint() {
            Some(checkpoint) => {
                (checkpoint.check(connection.chain, finalized).await?, checkpoint.block)
            }
            // A database of version 1 has no checkpoint, so its links must tell.
            None if !self.host.read(|peer| peer.is_contradicted_by(&sight.view)) => {
                (Standing::Holds, 0)
            }
            // They may only be ahead of a node that is catching up, so this is asked again.
            None => return Ok(Some(Trouble::Wiped)),
        };
        if standing == Standing::Behind {
            return Ok(Some(Trouble::Behind { seen, finalized }));
        }
        connection.has_past = Some(standing == Standing::Holds);
        Ok((standing == Standing::Gone).then_some(Trouble::Wiped))
    }

    async fn checkpoint(
        &self,
        chain: &Chain,
        block: BlockNumber,
        hash: BlockHash,
        time_ms: u64,
    ) -> Result<Checkpoint> {
        let first = match self.host.checkpoint() {
            Some(earlier) if earlier.block >= 1 => earlier.first,
            _ if block >= 1 => chain.block_hash(1).await?,
            _ => None,
        };
        Ok(Checkpoint { block, hash, time_ms, first })
    }
}
