//! Finds out, before anything is sent, what a call needs and whether it would succeed.
//!
//! A transaction that fails still costs its fee, and makes its arguments public.

use super::{
    Chain,
    reads::{hashed, key},
};
use crate::host::lock;
use anyhow::{Context, Result, bail};
use ballast_primitives::{
    AccountId, Amount, BlockHash, BoundedVec, Commitment, Day, Deal, Digest, FORMAT_VERSION, Loan,
    NewLink, Nonce, Part, Preview, Settlement, Signature, Signed, Skip,
};
use ballast_protocol::{Ask, Call, Key};
use codec::{Decode, Encode};
use sp_runtime::{ApplyExtrinsicResult, DispatchError};
use std::time::{Duration, Instant};

/// How long a call may take to get into a block. Interest counts up to then.
const INCLUSION_MS: u64 = 120_000;

const PRICE_HOLDS: Duration = Duration::from_secs(2);

/// What a settlement costs its requestor on the chain.
#[derive(Clone, Debug)]
pub struct Cost {
    pub chain_fee: Amount,
    /// Returned when the contracts close.
    pub deposit: Amount,
    /// To old lenders and the landmark.
    pub payments: Amount,
    pub skipped: Vec<Skip>,
}

/// The start of a row of `System.Account`.
#[derive(Default, Decode)]
pub(super) struct AccountInfo {
    nonce: u32,
    _references: [u32; 3],
    pub free: u128,
    pub reserved: u128,
    frozen: u128,
}

impl AccountInfo {
    /// The free tokens, and how many of them must stay on a chain with this `least` balance.
    fn free_and_least(&self, least: Amount) -> (Amount, Amount) {
        let frozen = Amount::capped(self.frozen.saturating_sub(self.reserved));
        (Amount::capped(self.free), least.max(frozen))
    }
}

/// An amount, and what it is for.
pub(super) type Need = (Amount, &'static str);

pub(super) const FEE: &str = "for the chain's fee";
const DEPOSIT: &str = "as a deposit";

/// Why an account with `free` tokens, of which `least` must stay, cannot meet `needs`.
fn shortage(who: &AccountId, free: Amount, least: Amount, needs: &[Need]) -> Option<String> {
    let needs = needs.iter().copied().filter(|(amount, _)| !amount.is_zero());
    let mut needs: Vec<_> = needs.collect();
    if needs.is_empty() {
        return None;
    }
    needs.push((least, "that must stay in the account"));
    let total = Amount::checked_sum(needs.iter().map(|(amount, _)| *amount));
    let missing = total.unwrap_or(Amount::MAX).saturating_sub(free);
    let list: Vec<_> = needs.iter().map(|(amount, what)| format!("{amount} {what}")).collect();
    (!missing.is_zero()).then(|| {
        format!(
            "too few tokens: {missing} BAL are missing. It takes {}, and {who} has {free}",
            list.join(", ")
        )
    })
}

fn blank_signature() -> Signature {
    Signature::Sr25519(Default::default())
}

impl Chain {
    pub(super) async fn constant<T: Decode>(&self, pallet: &str, name: &str) -> Result<T> {
        let block = self.client.at_current_block().await?;
        let constant = block.metadata_ref().pallet_by_name(pallet);
        let constant = constant.and_then(|pallet| pallet.constant_by_name(name));
        let mut value = constant.with_context(|| format!("the chain has no {name}"))?.value();
        Ok(T::decode(&mut value)?)
    }

    pub(crate) async fn least_balance(&self) -> Result<Amount> {
        self.constant("Balances", "ExistentialDeposit").await.map(Amount::capped)
    }

    async fn account(&self, who: &AccountId) -> Result<AccountInfo> {
        self.account_at(who, None).await
    }

    pub(super) async fn account_at(
        &self,
        who: &AccountId,
        at: Option<BlockHash>,
    ) -> Result<AccountInfo> {
        Ok(self.stored(key("System", "Account", &hashed(who)), at).await?.unwrap_or_default())
    }

    /// The next nonce of `who`, with the pool left out.
    pub(super) async fn nonce_in_block(&self, who: &AccountId) -> Result<u32> {
        Ok(self.account(who).await?.nonce)
    }

    /// Why `who` cannot meet `needs`, if it cannot.
    pub(super) async fn shortage(&self, who: &AccountId, needs: &[Need]) -> Result<Option<String>> {
        let (free, least) = self.account(who).await?.free_and_least(self.least_balance().await?);
        Ok(shortage(who, free, least, needs))
    }

    async fn deposit_for(&self, contracts: usize) -> Result<Amount> {
        let each: Amount = self.constant("Rebalancing", "ContractDeposit").await?;
        Amount::checked_sum(std::iter::repeat_n(each, contracts)).context("too large a deposit")
    }

    /// If no part is skipped.
    pub(crate) async fn full_deposit(&self, settlement: &Settlement) -> Result<Amount> {
        let opens = |part: &Part| part.deal.opens(&settlement.requestor).len();
        self.deposit_for(settlement.parts.iter().map(opens).sum()).await
    }

    /// Prices a settlement, or says why the chain would refuse it whatever its parties own.
    ///
    /// A quote, its approval and its submission follow each other within moments, and a dry run checks
    /// every signature. So the last price holds for a while. The node checks a submission again anyway.
    pub(crate) async fn try_price(
        &self,
        key: &Key,
        settlement: &Settlement,
    ) -> Result<Result<Cost, String>> {
        let subject = Digest::of((key.account(), settlement));
        let last = lock(&self.last_price).clone();
        if let Some((_, _, cost)) =
            last.filter(|(of, at, _)| *of == subject && at.elapsed() < PRICE_HOLDS)
        {
            return Ok(Ok(cost));
        }
        let price = self.dry_run(key, settlement).await?;
        *lock(&self.last_price) = price.clone().ok().map(|cost| (subject, Instant::now(), cost));
        Ok(price)
    }

    async fn dry_run(&self, key: &Key, settlement: &Settlement) -> Result<Result<Cost, String>> {
        let preview: Result<Preview, String> =
            self.runtime("RebalancingApi_dry_run", (settlement, None::<Signature>), None).await?;
        let Preview { deposit, skipped } = match preview {
            Ok(preview) => preview,
            Err(reason) if reason.starts_with("CannotPay") => {
                Preview { deposit: self.full_deposit(settlement).await?, skipped: Vec::new() }
            }
            Err(reason) => return Ok(Err(reason)),
        };
        let parts = (0..).zip(&settlement.parts);
        let applied = parts.filter(|(index, _)| skipped.iter().all(|skip| skip.index != *index));
        let payments = applied.filter_map(|(_, part)| Some(part.deal.payment()?.amount));
        let payments = Amount::checked_sum(payments).unwrap_or(Amount::MAX);
        let blank = Signed { body: settlement.clone(), signature: blank_signature() };
        let chain_fee = self.fee(key, &Call::Settle(blank)).await?;
        Ok(Ok(Cost { chain_fee, deposit, payments, skipped }))
    }

    /// Prices a settlement that its requestor need not have signed, or says why it would fail.
    pub async fn price(&self, key: &Key, settlement: &Settlement) -> Result<Cost> {
        match self.try_price(key, settlement).await? {
            Ok(cost) => Ok(cost),
            Err(reason) => bail!("the chain would refuse it: {reason}"),
        }
    }

    /// Why `cost` cannot be met, with the fee left out if there is no `submitter` yet.
    pub(crate) async fn shortage_for(
        &self,
        cost: &Cost,
        requestor: &AccountId,
        submitter: Option<&AccountId>,
    ) -> Result<Option<String>> {
        let mut needs = vec![(cost.payments, "to pay others"), (cost.deposit, DEPOSIT)];
        let fee = (cost.chain_fee, FEE);
        match submitter {
            Some(submitter) if submitter == requestor => needs.push(fee),
            Some(submitter) => {
                if let Some(shortage) = self.shortage(submitter, &[fee]).await? {
                    return Ok(Some(shortage));
                }
            }
            None => {}
        }
        self.shortage(requestor, &needs).await
    }

    /// Fails if `key` could not pay for even the smallest settlement that answers all of `ask`.
    pub(crate) async fn check_ask(&self, key: &Key, ask: &Ask, submits: bool) -> Result<()> {
        let me = key.account();
        let parts = usize::from(ask.transfer.is_some()) + usize::from(ask.borrow.is_some());
        let link = NewLink { nonce: Nonce::default(), commitment: Commitment::CLOSED };
        let part = Part {
            deal: Deal::Loan(Loan { lender: me.clone(), link, fee: None }),
            signatures: BoundedVec::truncate_from(vec![blank_signature(); 2]),
        };
        let body = Settlement {
            version: FORMAT_VERSION,
            requestor: me.clone(),
            nonce: Nonce::default(),
            expiry: 0,
            parts: BoundedVec::truncate_from(vec![part; parts]),
        };
        let call = Call::Settle(Signed { body, signature: blank_signature() });
        let fee = if submits { self.fee(key, &call).await? } else { Amount::ZERO };
        let needs = [(self.deposit_for(parts).await?, DEPOSIT), (fee, FEE)];
        match self.shortage(&me, &needs).await? {
            Some(shortage) => bail!(
                "{shortage}. That is for the smallest settlement, before any landmark's fee; `--dry-run` prices yours"
            ),
            None => Ok(()),
        }
    }

    /// The tokens that `who` can spend on fees.
    pub(crate) async fn spendable(&self, who: &AccountId) -> Result<Amount> {
        self.spendable_above(self.least_balance().await?, who).await
    }

    /// The same for a caller that knows the `least` balance.
    pub(crate) async fn spendable_above(&self, least: Amount, who: &AccountId) -> Result<Amount> {
        let (free, least) = self.account(who).await?.free_and_least(least);
        Ok(free.saturating_sub(least))
    }

    /// Fails if `key` cannot pay for `call`, or the chain would refuse it.
    pub(crate) async fn check(&self, key: &Key, call: &Call) -> Result<()> {
        self.check_funds(key, call).await?;
        self.rehearse(&self.extrinsic(key, call, None).await?).await
    }

    /// Fails if `key` cannot pay for `call`. Returns its fee.
    pub(crate) async fn check_funds(&self, key: &Key, call: &Call) -> Result<Amount> {
        let fee = self.fee(key, call).await?;
        let mut needs = vec![(fee, FEE)];
        if let Call::Repay(repayment) = call {
            self.check_receivable(&repayment.lender, repayment.amount).await?;
            needs.insert(0, (repayment.amount, "to repay"));
        }
        let posted = match call {
            Call::ForceClose { opening, .. } => Some(opening.terms),
            Call::ForceCloseStep { opening, locks, .. } => {
                Some(opening.terms.after(&self.paid_at_worst(locks).await?))
            }
            _ => None,
        };
        if let Some(terms) = posted {
            let time_ms = self.time_ms(None).await?.unwrap_or_default();
            let day = Day::from_unix_ms(time_ms.saturating_add(INCLUSION_MS));
            let owed = terms.on(day).owed;
            if !owed.is_zero() {
                needs.insert(0, (owed.max(self.least_balance().await?), "as escrow for the debt"));
            }
        }
        if let Some(shortage) = self.shortage(&key.account(), &needs).await? {
            bail!("{shortage}");
        }
        Ok(fee)
    }

    /// Fails if `amount` is too little to make an account for `to`. Returns whether it needs one.
    pub(super) async fn check_receivable(&self, to: &AccountId, amount: Amount) -> Result<bool> {
        let least = self.least_balance().await?;
        let is_new = self.account(to).await?.free == 0;
        if is_new && amount < least {
            bail!("{to} has no tokens yet, so it must get {least} at least");
        }
        Ok(is_new)
    }

    /// Fails if `extrinsic` would on the best block.
    pub(super) async fn rehearse(&self, extrinsic: &[u8]) -> Result<()> {
        let rehearsal = self.runtime("BlockBuilder_apply_extrinsic", Raw(extrinsic), None).await?;
        // A transaction that is only invalid here, as behind another of this key, is the pool's case.
        match rehearsal {
            ApplyExtrinsicResult::Ok(Err(error)) => {
                bail!("the chain would refuse it: {}", self.explain(error).await?)
            }
            Ok(Ok(())) | Err(_) => Ok(()),
        }
    }

    async fn explain(&self, error: DispatchError) -> Result<String> {
        let block = self.client.at_current_block().await?;
        if let DispatchError::Module(module) = error
            && let Some(pallet) = block.metadata_ref().pallet_by_error_index(module.index)
            && let Some(known) = pallet.error_variant_by_index(module.error[0])
        {
            return Ok(format!("{}: {}", known.name, known.docs.join(" ")));
        }
        Ok(<&str>::from(error).into())
    }
}

/// Bytes that are encoded already.
struct Raw<'a>(&'a [u8]);

impl Encode for Raw<'_> {
    fn encode(&self) -> Vec<u8> {
        self.0.to_vec()
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn with(free: u32, needs: &[Need]) -> Option<String> {
        shortage(&AccountId::new([0; 32]), Amount::whole(free), Amount::whole(1), needs)
    }

    #[test]
    fn a_shortage_names_what_is_missing_and_every_need() {
        let needs = [(Amount::whole(61), "as escrow"), (Amount::whole(2), FEE)];
        assert_eq!(with(64, &needs), None);
        assert!(with(5, &needs).unwrap().starts_with(
            "too few tokens: 59 BAL are missing. It takes 61 as escrow, 2 for the chain's fee, 1 that must stay"
        ));
    }

    #[test]
    fn whoever_pays_nothing_needs_no_account() {
        assert_eq!(with(0, &[(Amount::ZERO, FEE)]), None);
    }
}
