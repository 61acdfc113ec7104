//! The methods that move the owner's tokens.

use super::{Api, refused};
use crate::{
    clock::steady_ms,
    host::lock,
    node_api::Code,
    sends::{SendOrder, Sending},
    views::{RepaymentQuote, SendQuote, Sent},
};
use ballast_primitives::{AccountId, Amount, Currency, Digest, LinkId, Nonce, Repayment};
use ballast_protocol::{Call, Peer, Refusal};
use jsonrpsee::{
    core::{RpcResult, async_trait},
    proc_macros::rpc,
};

#[rpc(client, server, namespace = "peer")]
pub trait TokenApi {
    /// With no amount, for all that can go.
    #[method(name = "quoteSend")]
    async fn quote_send(&self, to: AccountId, amount: Option<Amount>) -> RpcResult<SendQuote>;

    /// Answers once the transfer is stored, or with an earlier one that stands.
    #[method(name = "send")]
    async fn send_tokens(&self, order: SendOrder) -> RpcResult<Sent>;

    #[method(name = "sends")]
    fn sends(&self) -> RpcResult<Vec<Sent>>;

    #[method(name = "acknowledgeSend", blocking)]
    fn acknowledge_send(&self, send: Digest) -> RpcResult<()>;

    /// With no amount, for all that is owed today.
    #[method(name = "quoteRepayment")]
    async fn quote_repayment(
        &self,
        link: LinkId,
        amount: Option<Amount>,
    ) -> RpcResult<RepaymentQuote>;
}

/// The lender of a link on which the peer can repay in tokens, and what it is owed.
fn debt(peer: &Peer, link: LinkId) -> Result<(AccountId, Amount), Refusal> {
    let link = peer.link(link).ok_or(Refusal::UnknownLink)?;
    let terms = link.terms().on(peer.today(steady_ms()));
    if !link.is_open() {
        Err(Refusal::NotOpen)
    } else if link.key.borrower != *peer.account() {
        Err(Refusal::NotBorrower)
    } else if terms.currency != Currency::BAL {
        Err(Refusal::NotInTokens)
    } else {
        Ok((link.key.lender.clone(), terms.owed))
    }
}

impl Api {
    async fn begin_send(&self, order: &SendOrder) -> RpcResult<Sent> {
        let host = &self.0;
        let _one_at_a_time = host.sending.lock().await;
        let earlier = lock(&host.sends).earlier(order).map(|it| it.view(true));
        if let Some(earlier) = earlier.filter(|_| !order.again) {
            return Ok(earlier);
        }
        let chain = self.chain().await?;
        // One that the pool has lost would have the same nonce as the new one.
        let pending = lock(&host.sends).pending();
        for sending in &pending {
            chain.broadcast(&sending.transfer).await;
        }
        let _quiet = refused(chain.quiet(&host.key.account()).await)?;
        let quote = refused(chain.quote_send(&host.key, &order.to, Some(order.amount)).await)?;
        if quote.fee > order.max_fee {
            return refused(Err(format!(
                "the fee is now {}, and not {}",
                quote.fee, order.max_fee
            )));
        }

        let mut sent = None;
        let keep = |transfer| {
            let sending = Sending::new(order, quote.fee, host.time_ms(), transfer);
            let view = sending.view(false);
            let is_new = pending.iter().all(|it| it.transfer.hash() != view.id);
            anyhow::ensure!(is_new, "the node has not taken your last transfer yet");
            lock(&host.sends).add(&host.database, sending)?;
            sent = Some(view);
            Ok(())
        };
        refused(chain.begin_transfer(&host.key, &quote, keep).await)?;
        sent.ok_or("nothing was stored").map_err(Code::Internal.error())
    }

    /// Fails if the tokens could not be sent. Nobody is asked for anything yet.
    pub(super) async fn check_repayment(
        &self,
        link: LinkId,
        amount: Option<Amount>,
    ) -> RpcResult<RepaymentQuote> {
        let (lender, before) = refused(self.0.read(|peer| debt(peer, link)))?;
        let amount = amount.unwrap_or(before);
        let owed = refused(before.checked_sub(amount).ok_or(Refusal::OverDebt))?;
        if amount.is_zero() {
            return refused(Err(Refusal::NoChange));
        }
        let chain = self.chain().await?;
        if !refused(chain.has_call("repay").await)? {
            return refused(Err("repaying in tokens needs an upgrade of the chain's runtime"));
        }
        // It is only priced, and has expired before it is signed.
        let trial =
            Repayment { lender: lender.clone(), amount, expiry: 0, nonce: Nonce::default() };
        let call = Call::Repay(trial);
        let fee = refused(chain.check_funds(&self.0.key, &call).await)?;
        Ok(RepaymentQuote { link, lender, amount, fee, owed })
    }
}

#[async_trait]
impl TokenApiServer for Api {
    async fn quote_send(&self, to: AccountId, amount: Option<Amount>) -> RpcResult<SendQuote> {
        let quote =
            async { refused(self.chain().await?.quote_send(&self.0.key, &to, amount).await) };
        self.in_time(Code::Refused, quote).await
    }

    async fn send_tokens(&self, order: SendOrder) -> RpcResult<Sent> {
        self.in_time(Code::NotYetKnown, self.begin_send(&order)).await
    }

    fn sends(&self) -> RpcResult<Vec<Sent>> {
        Ok(lock(&self.0.sends).all().rev().map(|it| it.view(true)).collect())
    }

    fn acknowledge_send(&self, send: Digest) -> RpcResult<()> {
        refused(lock(&self.0.sends).acknowledge(&self.0.database, send))
    }

    async fn quote_repayment(
        &self,
        link: LinkId,
        amount: Option<Amount>,
    ) -> RpcResult<RepaymentQuote> {
        self.in_time(Code::Refused, self.check_repayment(link, amount)).await
    }
}
