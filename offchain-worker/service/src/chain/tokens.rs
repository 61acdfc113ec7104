//! An account's tokens: what it has, what has happened to them, and sending them.

use super::{
    Chain,
    calls::{MORTAL_BLOCKS, transfer_call},
    funds::FEE,
    is_unknown_method,
    reads::{hashed, key},
};
use crate::{
    clock::wall_ms,
    views::{SendQuote, Tokens},
};
use anyhow::{Result, anyhow, bail, ensure};
use ballast_books::{Holdings, TokenPage};
use ballast_primitives::{AccountId, Amount, BlockHash, BlockNumber, Digest};
use ballast_protocol::Key;
use codec::{Decode, Encode};
use sp_core::Bytes;
use sp_crypto_hashing::blake2_256;
use subxt::rpcs::rpc_params;

/// With less than this an account counts as empty: it pays for a few fees and deposits only.
const LOW: Amount = Amount::capped(Amount::whole(1).units() / 10);

/// A node whose best block is older may not have seen an invitation's tokens yet.
const MAX_AGE_MS: u64 = 300_000;

const TRANSFER_ALL: u8 = 4;

/// The places of the pallet's reasons for a hold.
const DEPOSIT: u8 = 0;
const ESCROW: u8 = 1;

/// A signed transaction. However often it is submitted, the chain takes it once at most.
#[derive(Clone, Debug, PartialEq, Eq, Encode, Decode)]
pub(crate) struct Transfer {
    extrinsic: Vec<u8>,
    /// It can only be in a block past this one,
    pub after: BlockNumber,
    /// and in none past this.
    pub until: BlockNumber,
}

impl Transfer {
    pub fn hash(&self) -> Digest {
        Digest(blake2_256(&self.extrinsic))
    }
}

impl Chain {
    async fn holdings(&self, who: &AccountId, at: BlockHash) -> Result<Holdings> {
        let account = self.account_at(who, Some(at)).await?;
        Ok(Holdings { free: Amount::capped(account.free), held: Amount::capped(account.reserved) })
    }

    /// As of the best block.
    pub async fn free_tokens(&self, who: &AccountId) -> Result<Amount> {
        Ok(Amount::capped(self.account_at(who, None).await?.free))
    }

    /// Moves all that `key` has to `to`, and returns how much arrives: nothing, if somebody has been quicker.
    /// After an error it may still arrive. The account must never get tokens again, for it forgets its nonce.
    pub async fn sweep(&self, key: &Key, to: &AccountId) -> Result<Amount> {
        if self.free_tokens(&key.account()).await?.is_zero() {
            let age_ms = wall_ms().saturating_sub(self.time_ms(None).await?.unwrap_or_default());
            let is_behind = age_ms > MAX_AGE_MS || self.is_syncing().await?;
            ensure!(!is_behind, "the node is behind the chain, or this machine's clock is ahead");
            return Ok(Amount::ZERO);
        }
        let call = (TRANSFER_ALL, 0u8, to, false).encode();
        let events = self.send_for_events(key, "Balances", &call, || {}).await?;
        for event in events.map_err(|reason| anyhow!("the chain refused it: {reason}"))?.iter() {
            let event = event?;
            if (event.pallet_name(), event.event_name()) == ("Balances", "Transfer") {
                let (_, _, units): (AccountId, AccountId, u128) =
                    Decode::decode(&mut event.field_bytes())?;
                return Ok(Amount::capped(units));
            }
        }
        Ok(Amount::ZERO)
    }

    /// As of the last finalized block.
    pub(crate) async fn tokens(&self, who: &AccountId) -> Result<Tokens> {
        let at = self.finalized_head().await?;
        let Holdings { free, held } = self.holdings(who, at).await?;
        let mut tokens = Tokens { free, held, deposits: Amount::ZERO, escrow: Amount::ZERO };
        if held.is_zero() {
            return Ok(tokens);
        }
        let block = self.client.at_current_block().await?;
        let pallet = block.metadata_ref().pallet_by_name("Rebalancing").map(|it| it.call_index());
        let holds: Option<Vec<(u8, u8, u128)>> =
            self.stored(key("Balances", "Holds", &hashed(who)), Some(at)).await?;
        for (of, reason, units) in holds.unwrap_or_default() {
            match reason {
                DEPOSIT if Some(of) == pallet => tokens.deposits = Amount::capped(units),
                ESCROW if Some(of) == pallet => tokens.escrow = Amount::capped(units),
                _ => {}
            }
        }
        Ok(tokens)
    }

    /// None from a node of release 1.
    pub(crate) async fn token_record(
        &self,
        who: &AccountId,
        after: Option<BlockNumber>,
    ) -> Result<Option<TokenPage>> {
        match self.rpc.request("rebalancing_tokens", rpc_params![who, after]).await {
            Err(error) if is_unknown_method(&error) => Ok(None),
            page => Ok(Some(page?)),
        }
    }

    /// From a node that keeps no record, it has only what the account has now.
    pub(crate) async fn token_page(
        &self,
        who: &AccountId,
        after: Option<BlockNumber>,
    ) -> Result<TokenPage> {
        if let Some(page) = self.token_record(who, after).await? {
            return Ok(page);
        }
        let at = self.finalized_head().await?;
        let block = self.number_of(at).await?;
        Ok(TokenPage {
            blocks: Vec::new(),
            more: false,
            block,
            time_ms: self.time_ms(Some(at)).await?.unwrap_or_default(),
            holdings: self.holdings(who, at).await?,
            complete_from: block.saturating_add(1),
        })
    }

    pub(super) async fn number_of(&self, block: BlockHash) -> Result<BlockNumber> {
        Ok(self.stored(key("System", "Number", &[]), Some(block)).await?.unwrap_or_default())
    }

    async fn sign_transfer(&self, key: &Key, to: &AccountId, amount: Amount) -> Result<Vec<u8>> {
        self.sign(key, "Balances", &transfer_call(to, amount), None, Amount::ZERO).await
    }

    /// A transaction that is only priced has a nonce that no account reaches, so it is good for nothing.
    async fn transfer_fee(&self, key: &Key, to: &AccountId, amount: Amount) -> Result<Amount> {
        let call = transfer_call(to, amount);
        let extrinsic = self.sign(key, "Balances", &call, Some(u32::MAX), Amount::ZERO).await?;
        self.fee_of(Bytes(extrinsic)).await
    }

    /// Prices sending `amount`, or with none, all that can go. Fails if it could not be sent.
    pub(crate) async fn quote_send(
        &self,
        key: &Key,
        to: &AccountId,
        amount: Option<Amount>,
    ) -> Result<SendQuote> {
        let me = key.account();
        ensure!(*to != me, "that is your own account");
        ensure!(amount != Some(Amount::ZERO), "the amount must be above zero");
        let is_recorded = self.token_record(&me, Some(BlockNumber::MAX)).await?.is_some();
        ensure!(is_recorded, "sending needs an upgrade of the node: it keeps no record of tokens");

        let spendable = self.spendable(&me).await?;
        let fee = self.transfer_fee(key, to, amount.unwrap_or(spendable)).await?;
        let most = spendable.saturating_sub(fee);
        let amount = amount.unwrap_or(most);
        if let Some(shortage) = self.shortage(&me, &[(amount, "to send"), (fee, FEE)]).await? {
            let hint = if most.is_zero() {
                String::new()
            } else {
                format!(". The most that you can send is {most}")
            };
            bail!("{shortage}{hint}");
        }
        ensure!(!amount.is_zero(), "the fee would take all of your tokens");
        let to_is_new = self.check_receivable(to, amount).await?;

        let free = Amount::capped(self.account_at(&me, None).await?.free);
        let left = free.saturating_sub(amount).saturating_sub(fee);
        Ok(SendQuote { to: to.clone(), amount, fee, left, empties: left < LOW, to_is_new })
    }

    /// Signs a transfer, has `keep` store it, and only then submits it. Hold [`Chain::quiet`] for it.
    pub(crate) async fn begin_transfer(
        &self,
        key: &Key,
        quote: &SendQuote,
        keep: impl FnOnce(Transfer) -> Result<()>,
    ) -> Result<()> {
        let _turn = self.turn.lock().await;
        let after = self.number_of(self.finalized_head().await?).await?;
        let extrinsic = self.sign_transfer(key, &quote.to, quote.amount).await?;
        // Its life begins at a block that was final while it was signed.
        let born_by = self.number_of(self.finalized_head().await?).await?;
        self.rehearse(&extrinsic).await?;
        let transfer = Transfer { extrinsic, after, until: born_by.saturating_add(MORTAL_BLOCKS) };
        keep(transfer.clone())?;
        self.broadcast(&transfer).await;
        Ok(())
    }

    /// The pool refuses what it or a block has already, so its answer says nothing.
    pub(crate) async fn broadcast(&self, transfer: &Transfer) {
        let parameters = rpc_params![Bytes(transfer.extrinsic.clone())];
        if let Err(error) = self.rpc.request::<Bytes>("author_submitExtrinsic", parameters).await {
            tracing::debug!(%error, "the pool has not taken a transfer");
        }
    }
}
