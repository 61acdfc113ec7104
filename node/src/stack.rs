//! The SDK's client, database and pool, as they are for this runtime.

use ballast_runtime::{OpaqueBlock as Block, RuntimeApi};

pub type Executor = sc_executor::WasmExecutor<sp_io::SubstrateHostFunctions>;
pub type Client = sc_service::TFullClient<Block, RuntimeApi, Executor>;
pub type Backend = sc_service::TFullBackend<Block>;
pub type Pool = sc_transaction_pool::TransactionPoolHandle<Block, Client>;
pub type Offchain = <Backend as sc_client_api::Backend<Block>>::OffchainStorage;
