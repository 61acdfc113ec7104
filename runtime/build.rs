#[cfg(feature = "std")]
fn main() {
    // The builder looks for Cargo.lock above the target folder, which `cargo install` puts elsewhere.
    #[allow(unsafe_code, reason = "the builder takes these settings from the environment only")]
    // SAFETY: no other thread runs yet.
    unsafe {
        std::env::set_var("WASM_BUILD_WORKSPACE_HINT", concat!(env!("CARGO_MANIFEST_DIR"), "/.."));
        std::env::set_var("RUNTIME_METADATA_HASH", include_str!("metadata-hash.txt").trim());
    }
    substrate_wasm_builder::WasmBuilder::build_using_defaults();
}

#[cfg(not(feature = "std"))]
fn main() {}
