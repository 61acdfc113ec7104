//! Reads who runs the chain, and signs for its owner.

use super::{Chain, reads::key};
use crate::governance::{Code, Group, Motion, Owner, Proposal, Standing, Timepoint, ValidatorKeys};
use anyhow::{Context, Result, anyhow, bail, ensure};
use ballast_primitives::{AccountId, Amount, BlockHash, Digest};
use ballast_protocol::Key;
use codec::{Compact, Decode, Encode};
use serde_json::Value;
use sp_core::{Bytes, ed25519, sr25519};
use sp_crypto_hashing::twox_64;
use std::time::Duration;
use subxt::rpcs::rpc_params;

/// The calls of `pallet-multisig`, and of the system.
const AS_MULTI: u8 = 1;
const CANCEL_AS_MULTI: u8 = 3;
const APPLY_AUTHORIZED_UPGRADE: [u8; 2] = [0, 11];
/// An extrinsic of version 4 with no signature.
const BARE: u8 = 4;

/// Only signers can make them.
const MAX_PROPOSALS: usize = 256;

/// How long an upgrade may take to be final. Each node first compiles the runtime.
const UPGRADE_SECONDS: u32 = 180;

/// A row of `Multisig.Multisigs`.
#[derive(Decode)]
struct Stored {
    since: Timepoint,
    _deposit: u128,
    proposer: AccountId,
    signed: Vec<AccountId>,
}

fn twox_concat(account: &AccountId) -> Vec<u8> {
    [&twox_64(account.as_ref())[..], account.as_ref()].concat()
}

/// A signed call that is not sent yet.
pub struct Ballot {
    pallet: &'static str,
    call: Vec<u8>,
    /// At most.
    pub fee: Amount,
    /// Held from the first of a group to sign, until the motion is carried or withdrawn.
    pub deposit: Amount,
}

impl Chain {
    pub async fn standing(&self) -> Result<Standing> {
        let at = self.finalized_head().await?;
        let version: Value = self.rpc.request("state_getRuntimeVersion", rpc_params![at]).await?;
        let runtime_version = serde_json::from_value(version["specVersion"].clone())?;
        let owner = self.owner(at).await?;
        let queued = self.queued_validators(at).await?;
        Ok(Standing {
            block: self.number_of(at).await?,
            runtime_version,
            code_hash: self.code_hash(at).await?,
            authorized: self.authorized(at).await?,
            is_changeable: queued.is_some(),
            validators: match queued {
                Some(queued) => queued,
                None => self.fixed_validators(at).await?,
            },
            proposals: match &owner {
                Owner::Group(group) => self.proposals(group, at).await?,
                _ => Vec::new(),
            },
            owner,
        })
    }

    async fn code_hash(&self, at: BlockHash) -> Result<Digest> {
        let parameters = rpc_params![Bytes(b":code".into()), at];
        Ok(self.rpc.request("state_getStorageHash", parameters).await?)
    }

    async fn authorized(&self, at: BlockHash) -> Result<Option<Digest>> {
        self.stored(key("System", "AuthorizedUpgrade", &[]), Some(at)).await
    }

    async fn owner(&self, at: BlockHash) -> Result<Owner> {
        let sudo: Option<AccountId> = self.stored(key("Sudo", "Key", &[]), Some(at)).await?;
        let group: Option<Group> = self.stored(key("Governance", "Group", &[]), Some(at)).await?;
        Ok(match (sudo, group) {
            (Some(sudo), Some(group)) if group.account() == sudo => Owner::Group(group),
            (Some(sudo), _) => Owner::Key(sudo),
            (None, _) => Owner::Nobody,
        })
    }

    async fn queued_validators(&self, at: BlockHash) -> Result<Option<Vec<ValidatorKeys>>> {
        let wanted = self.stored(key("Governance", "Wanted", &[]), Some(at)).await?;
        let Some::<Vec<AccountId>>(wanted) = wanted else {
            let queued: Option<Vec<(AccountId, _)>> =
                self.stored(key("Session", "QueuedKeys", &[]), Some(at)).await?;
            return Ok(queued.map(|queued| queued.into_iter().map(|(_, keys)| keys).collect()));
        };
        let mut all = Vec::new();
        for account in wanted {
            let keys = key("Session", "NextKeys", &twox_concat(&account));
            all.extend(self.stored::<ValidatorKeys>(keys, Some(at)).await?);
        }
        Ok(Some(all))
    }

    async fn fixed_validators(&self, at: BlockHash) -> Result<Vec<ValidatorKeys>> {
        let authors: Vec<sr25519::Public> =
            self.runtime("AuraApi_authorities", (), Some(at)).await?;
        let voters: Vec<(ed25519::Public, u64)> =
            self.runtime("GrandpaApi_grandpa_authorities", (), Some(at)).await?;
        let keys = |(aura, (grandpa, _))| ValidatorKeys { aura, grandpa };
        Ok(authors.into_iter().zip(voters).map(keys).collect())
    }

    /// The oldest first.
    async fn proposals(&self, group: &Group, at: BlockHash) -> Result<Vec<Proposal>> {
        let prefix = key("Multisig", "Multisigs", &twox_concat(&group.account()));
        let parameters = rpc_params![prefix, MAX_PROPOSALS, None::<Bytes>, at];
        let keys: Vec<Bytes> = self.rpc.request("state_getKeysPaged", parameters).await?;
        let mut proposals = Vec::new();
        for key in keys {
            let id = Digest(*key.last_chunk().context("a proposal's key is damaged")?);
            let Stored { since, proposer, signed, .. } =
                self.stored(key, Some(at)).await?.context("a proposal is missing")?;
            let what = self.extrinsic_at(since).await?.and_then(|sent| Motion::find(id, &sent));
            proposals.push(Proposal { id, what, proposer, signed, since });
        }
        proposals.sort_by_key(|proposal| (proposal.since.block, proposal.since.index));
        Ok(proposals)
    }

    /// `pallet-multisig` stores only a call's hash, so the call is read from the block that brought it.
    async fn extrinsic_at(&self, Timepoint { block, index }: Timepoint) -> Result<Option<Bytes>> {
        let Some(hash) = self.block_hash(block).await? else { return Ok(None) };
        let block: Value = self.rpc.request("chain_getBlock", rpc_params![hash]).await?;
        Ok(serde_json::from_value(block["block"]["extrinsics"][index as usize].clone())?)
    }

    /// What `key` would send to carry `motion`, or to take it one signature further.
    pub async fn ballot(&self, key: &Key, standing: &Standing, motion: &Motion) -> Result<Ballot> {
        standing.check(motion)?;
        let (me, call) = (key.account(), motion.call());
        let group = match &standing.owner {
            Owner::Key(sudo) if *sudo == me => {
                return self.priced(key, "Sudo", call[1..].into(), Amount::ZERO).await;
            }
            Owner::Group(group) if group.signers.contains(&me) => group,
            Owner::Key(sudo) => bail!("only {sudo} can do that, and you are {me}"),
            Owner::Group(_) => bail!("{me} is none of the chain's signers"),
            Owner::Nobody => bail!("this chain has given up its sudo key"),
        };
        let since = standing.proposal(motion.id()).map(|proposal| proposal.since);
        let mut as_multi = (AS_MULTI, group.as_seen_by(&me), since).encode();
        as_multi.extend(&call);
        self.weight_of(key, &call).await?.encode_to(&mut as_multi);
        let deposit = if since.is_none() { self.deposit(group).await? } else { Amount::ZERO };
        self.priced(key, "Multisig", as_multi, deposit).await
    }

    /// What takes back a proposal that `key` has made.
    pub async fn withdrawal(
        &self,
        key: &Key,
        group: &Group,
        proposal: &Proposal,
    ) -> Result<Ballot> {
        let me = key.account();
        ensure!(proposal.proposer == me, "only {} can withdraw it", proposal.proposer);
        let call = (CANCEL_AS_MULTI, group.as_seen_by(&me), proposal.since, proposal.id).encode();
        self.priced(key, "Multisig", call, Amount::ZERO).await
    }

    async fn deposit(&self, group: &Group) -> Result<Amount> {
        let base: u128 = self.constant("Multisig", "DepositBase").await?;
        let each: u128 = self.constant("Multisig", "DepositFactor").await?;
        Ok(Amount::capped(base.saturating_add(each.saturating_mul(group.threshold.into()))))
    }

    /// A transaction that is only priced has a nonce that no account reaches.
    async fn sample(&self, key: &Key, pallet: &str, call: &[u8]) -> Result<Vec<u8>> {
        self.sign(key, pallet, call, Some(u32::MAX), Amount::ZERO).await
    }

    /// Of a call of `sudo`: its time, and the size of its proof.
    async fn weight_of(&self, key: &Key, call: &[u8]) -> Result<(Compact<u64>, Compact<u64>)> {
        let extrinsic = Bytes(self.sample(key, "Sudo", &call[1..]).await?);
        let info: Value = self.rpc.request("payment_queryInfo", rpc_params![extrinsic]).await?;
        let part =
            |name| info["weight"][name].as_u64().map(Compact).context("the node gave no weight");
        Ok((part("ref_time")?, part("proof_size")?))
    }

    async fn priced(
        &self,
        key: &Key,
        pallet: &'static str,
        call: Vec<u8>,
        deposit: Amount,
    ) -> Result<Ballot> {
        let fee = self.fee_of(Bytes(self.sample(key, pallet, &call).await?)).await?;
        let needs = [(fee, super::funds::FEE), (deposit, "as a deposit")];
        match self.shortage(&key.account(), &needs).await? {
            Some(shortage) => bail!(shortage),
            None => Ok(Ballot { pallet, call, fee, deposit }),
        }
    }

    /// Returns whether the motion was carried by it. The inner error is the chain's word, in a finalized
    /// block. After the outer one the ballot may still count.
    pub async fn cast(&self, key: &Key, ballot: &Ballot) -> Result<Result<bool, String>> {
        let events = match self.send_for_events(key, ballot.pallet, &ballot.call, || {}).await? {
            Ok(events) => events,
            Err(reason) => return Ok(Err(reason)),
        };
        for event in events.iter() {
            let event = event?;
            match ((event.pallet_name(), event.event_name()), event.field_bytes()) {
                (("Sudo", "Sudid"), [0]) => return Ok(Ok(true)),
                (("Sudo", "Sudid"), [_, error @ ..]) => {
                    let metadata = self.client.at_current_block().await?.metadata();
                    return Ok(Err(
                        subxt::error::DispatchError::decode_from(error, metadata)?.to_string()
                    ));
                }
                // A call that has reached `sudo` has had its event before this one.
                (("Multisig", "MultisigExecuted"), _) => {
                    return Ok(Err("the group no longer has the chain".into()));
                }
                _ => {}
            }
        }
        Ok(Ok(false))
    }

    /// Puts in a runtime that is authorized, for no fee, and returns when that is final.
    pub async fn apply_upgrade(&self, code: &Code) -> Result<Result<(), String>> {
        let extrinsic = Bytes((BARE, APPLY_AUTHORIZED_UPGRADE, &code.bytes).encode().encode());
        // Somebody else may have sent it, so only the chain's state tells.
        let sent =
            self.rpc.request::<Bytes>("author_submitExtrinsic", rpc_params![extrinsic]).await;
        for _ in 0..UPGRADE_SECONDS {
            // A node that compiles the runtime may be slow to answer.
            if let Ok(Some(outcome)) = self.upgrade_outcome(code).await {
                return Ok(outcome);
            }
            tokio::time::sleep(Duration::from_secs(1)).await;
        }
        sent?;
        Err(anyhow!("the upgrade is not final after {UPGRADE_SECONDS} s"))
    }

    async fn upgrade_outcome(&self, code: &Code) -> Result<Option<Result<(), String>>> {
        let at = self.finalized_head().await?;
        if self.code_hash(at).await? == code.hash {
            // Its migrations run in the block after that.
            let migrated = self.stored(key("System", "LastRuntimeUpgrade", &[]), Some(at)).await?;
            return Ok((migrated == Some(Compact(code.version))).then_some(Ok(())));
        }
        let is_open = self.authorized(at).await? == Some(code.hash);
        Ok((!is_open)
            .then(|| Err("it is no longer authorized, or its version is not higher".into())))
    }
}
