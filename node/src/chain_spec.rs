//! What all chain specs share, and the built-in ones.

use anyhow::{Context, Result};
use ballast_primitives::Amount;
use ballast_runtime::WASM_BINARY;
use sc_chain_spec::{ChainSpecBuilder, NoExtension};
use sc_service::{ChainType, GenericChainSpec as ChainSpec};

/// The runtime that this node was built with.
pub fn runtime() -> Result<&'static [u8]> {
    WASM_BINARY.context("this node was built with SKIP_WASM_BUILD, so it has no runtime")
}

/// With the token's properties, and no genesis yet.
pub fn builder(id: &str, kind: ChainType) -> Result<ChainSpecBuilder<NoExtension>> {
    let properties = [
        ("tokenSymbol".into(), "BAL".into()),
        ("tokenDecimals".into(), Amount::DECIMALS.into()),
        ("ss58Format".into(), 42.into()),
    ];
    Ok(ChainSpec::builder(runtime()?, None)
        .with_name(&format!("Ballast {id}"))
        .with_id(id)
        .with_chain_type(kind)
        .with_properties(properties.into_iter().collect()))
}

pub fn load(id: &str) -> Result<ChainSpec, String> {
    let (kind, preset) = match id {
        "" => return Err("name a chain: --dev, --chain local, or --chain SPEC.json".into()),
        "dev" => (ChainType::Development, "development"),
        "local" => (ChainType::Local, "local_testnet"),
        path => return ChainSpec::from_json_file(path.into()),
    };
    let builder = builder(id, kind).map_err(|error| error.to_string())?;
    Ok(builder.with_genesis_config_preset_name(preset).build())
}

pub fn chain_id(text: &str) -> Result<String, &'static str> {
    let plain = text.chars().all(|c| c.is_ascii_alphanumeric() || "-_".contains(c));
    (plain && !text.is_empty()).then(|| text.into()).ok_or("use letters, digits, - and _")
}
