//! The SDK's client, database and pool, as they are for this runtime.

use anyhow::Result;
use ballast_primitives::{AccountId, BlockHash};
use ballast_runtime::{OpaqueBlock as Block, RuntimeApi};
use codec::Decode;
use sc_client_api::{StorageKey, StorageProvider};
use sp_io::hashing::{blake2_128, twox_128};

pub type Executor = sc_executor::WasmExecutor<sp_io::SubstrateHostFunctions>;
pub type Client = sc_service::TFullClient<Block, RuntimeApi, Executor>;
pub type Backend = sc_service::TFullBackend<Block>;
pub type Pool = sc_transaction_pool::TransactionPoolHandle<Block, Client>;
pub type Offchain = <Backend as sc_client_api::Backend<Block>>::OffchainStorage;

pub type AccountInfo = frame_system::AccountInfo<u32, pallet_balances::AccountData<u128>>;

pub fn account_info(client: &Client, account: &AccountId, block: BlockHash) -> Result<AccountInfo> {
    let hashed = [&blake2_128(account.as_ref())[..], account.as_ref()].concat();
    Ok(stored(client, block, ["System", "Account"], &hashed)?.unwrap_or_default())
}

/// An item of a pallet's storage in `block`, or its entry `hashed` if it is a map.
pub fn stored<T: Decode>(
    client: &Client,
    block: BlockHash,
    [pallet, item]: [&str; 2],
    hashed: &[u8],
) -> Result<Option<T>> {
    let key = [&twox_128(pallet.as_bytes())[..], &twox_128(item.as_bytes()), hashed].concat();
    let value = client.storage(block, &StorageKey(key))?;
    Ok(value.map(|value| T::decode(&mut &value.0[..])).transpose()?)
}
