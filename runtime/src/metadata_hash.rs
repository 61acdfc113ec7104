//! Keeps `metadata-hash.txt` true, which the build script hands to `CheckMetadataHash`.
//!
//! The SDK's way is to build the runtime twice, with a Wasm executor in the build script.

use crate::{Runtime, VERSION};
use ballast_primitives::Amount;
use codec::Decode;
use merkleized_metadata::{ExtraInfo, generate_metadata_digest};
use sp_core::H256;

#[test]
fn the_stored_hash_is_that_of_the_metadata() {
    let metadata =
        sp_io::TestExternalities::default().execute_with(|| Runtime::metadata_at_version(15));
    let (_magic, metadata): (u32, _) = Decode::decode(&mut &metadata.unwrap()[..]).unwrap();
    let chain = ExtraInfo {
        spec_version: VERSION.spec_version,
        spec_name: VERSION.spec_name.into(),
        base58_prefix: 42,
        decimals: Amount::DECIMALS,
        token_symbol: "BAL".into(),
    };
    let hash = H256(generate_metadata_digest(&metadata, chain).unwrap().hash());
    let stored = include_str!("../metadata-hash.txt").trim();
    assert_eq!(stored, format!("{hash:?}"), "put the second into runtime/metadata-hash.txt");
}
