//! What a call waits for and checks before the peer acts, and for how long.

use super::{Api, AttemptOptions, refused};
use crate::{Chain, host::lock, node_api::Code};
use ballast_primitives::LinkId;
use ballast_protocol::{Attempt, Command, Link, Peer, Refusal, Repeat, Reply};
use jsonrpsee::core::RpcResult;
use std::time::{Duration, Instant};

/// How long a command waits for the peer to be sure of the chain, or of a link.
const PATIENCE: Duration = Duration::from_secs(10);

/// How long a call waits for the chain in all. A client's own bound must be longer.
const CHAIN_WAIT: Duration = Duration::from_secs(40);

const POLL: Duration = Duration::from_millis(100);

impl Api {
    /// Changes the peer, and tries again for a while if it refuses for a reason that passes.
    pub(super) async fn patiently<T>(
        &self,
        act: impl Fn(&mut Peer, u64) -> Result<T, Refusal>,
    ) -> RpcResult<T> {
        let start = Instant::now();
        loop {
            let refusal = match self.0.change(&act).map_err(Code::Internal.error())? {
                Ok(reply) => return Ok(reply),
                Err(refusal) => refusal,
            };
            if !refusal.is_passing() || start.elapsed() > PATIENCE {
                return match self.0.trouble().filter(|_| refusal == Refusal::Unsure) {
                    Some(trouble) => refused(Err(format!("{refusal}: {trouble}"))),
                    None => refused(Err(refusal)),
                };
            }
            tokio::time::sleep(POLL).await;
        }
    }

    /// A lender's lower limit that the link takes no proposal for is a cut. `peer_command` lacks that,
    /// since programs of release 1 expect a proposal's number from it.
    pub(super) async fn try_command(
        &self,
        command: &Command,
        repeat: Repeat,
    ) -> RpcResult<(Attempt, bool)> {
        let result =
            self.patiently(|peer, now_ms| peer.try_command(now_ms, command.clone(), repeat)).await;
        let (Err(_), &Command::Change { link, limit: Some(limit), rate: None }) =
            (&result, command)
        else {
            return result;
        };
        // A cut does no harm twice, and an earlier one may have been lifted since.
        let cut = Command::Cut { link, limit };
        let cut = self.0.change(|peer, now_ms| peer.try_command(now_ms, cut, Repeat::Again));
        cut.map_err(Code::Internal.error())?.or(result)
    }

    /// The node, once the peer is sure that it runs the peer's chain.
    pub(super) async fn chain(&self) -> RpcResult<Chain> {
        let is_sure = |peer: &mut Peer, now_ms| peer.is_sure(now_ms).then_some(());
        self.patiently(|peer, now_ms| is_sure(peer, now_ms).ok_or(Refusal::Unsure)).await?;
        refused(self.0.chain())
    }

    /// Bounds a wait for the chain. `late` is the code for one that takes too long.
    pub(super) async fn in_time<T>(
        &self,
        late: Code,
        work: impl Future<Output = RpcResult<T>>,
    ) -> RpcResult<T> {
        tokio::time::timeout(CHAIN_WAIT, work).await.unwrap_or_else(|_| {
            let (url, seconds) = (&self.0.folder.settings.chain, CHAIN_WAIT.as_secs());
            let slow = format!("the node at {url} has not finished it in {seconds} s");
            Err(late.error()(self.0.trouble().unwrap_or(slow)))
        })
    }

    /// Refuses to begin what the owner has too few tokens for.
    pub(super) async fn check_approval(&self, command: &Command) -> RpcResult<()> {
        if let Command::RepayInTokens { link, amount } = command {
            return self.check_repayment(*link, Some(*amount)).await.map(drop);
        }
        // Its rounds are signed with nobody there to be told.
        if let Command::Stand { ask, .. } = command {
            return refused(self.chain().await?.check_ask(&self.0.key, ask, true).await);
        }
        let Command::Approve { request, submit } = command else { return Ok(()) };
        let settlement = self.0.read(|peer| {
            let request = peer.request(*request).filter(|request| request.is_open(peer.block()))?;
            request.settlement.clone()
        });
        // The peer has the better reason to refuse.
        let Some(settlement) = settlement else { return Ok(()) };
        let chain = self.chain().await?;
        let cost = refused(chain.price(&self.0.key, &settlement).await)?;
        let me = &settlement.requestor;
        match refused(chain.shortage_for(&cost, me, submit.then_some(me)).await)? {
            Some(shortage) => refused(Err(shortage)),
            None => Ok(()),
        }
    }

    pub(super) async fn check_attempt(
        &self,
        command: &Command,
        options: AttemptOptions,
    ) -> RpcResult<()> {
        match command {
            Command::Rebalance(ask) if !ask.dry_run => {
                refused(self.chain().await?.check_ask(&self.0.key, ask, !options.no_submit).await)
            }
            Command::Decline { link } if self.is_leaving(*link) => {
                refused(Err("to give up leaving, use `peer_command`"))
            }
            command => self.check_approval(command).await,
        }
    }

    pub(super) fn is_leaving(&self, link: LinkId) -> bool {
        self.0.read(|peer| peer.link(link).is_some_and(Link::is_leaving))
    }

    /// Gives up leaving, unless the close is on its way: the peer knows only of finalized ones.
    pub(super) async fn stay(&self, link: LinkId) -> RpcResult<Reply> {
        let chain = self.chain().await?;
        let _quiet = refused(chain.quiet(&self.0.key.account()).await)?;
        if refused(chain.is_closing(link).await)? {
            return refused(Err(Refusal::Closing));
        }
        self.patiently(|peer, now_ms| peer.command(now_ms, Command::Decline { link })).await
    }

    pub(super) async fn leave(&self, link: LinkId) -> RpcResult<()> {
        let call = refused(self.0.read(|peer| peer.force_close(link)))?;
        // Once the peer is leaving, no check can make the close fail: it keeps trying.
        if !self.is_leaving(link) {
            refused(self.chain().await?.check(&self.0.key, &call).await)?;
        }
        lock(&self.0.posted).remove(&link);
        self.patiently(|peer, now_ms| peer.command(now_ms, Command::Leave { link })).await?;
        loop {
            let is_posted = self.0.read(|peer| {
                peer.link(link).is_some_and(|link| link.closing.is_some() || !link.is_open())
            });
            let outcome = lock(&self.0.posted).get(&link).cloned();
            match outcome {
                _ if is_posted => return Ok(()),
                Some(outcome) => return outcome.map_err(Code::NotYetKnown.error()),
                None => tokio::time::sleep(POLL).await,
            }
        }
    }
}
