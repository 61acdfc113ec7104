//! A file with a runtime.

use anyhow::{Context, Result, ensure};
use ballast_primitives::Digest;
use codec::Decode;
use sp_crypto_hashing::blake2_256;
use sp_maybe_compressed_blob::{CODE_BLOB_BOMB_LIMIT, decompress};
use std::{fs::File, io::Read, path::Path};
use wasmparser::{Parser, Payload};

/// An extrinsic with more would not fit a block.
const MAX_BYTES: usize = 5_000_000;

pub struct Code {
    pub(crate) bytes: Vec<u8>,
    pub hash: Digest,
    /// Its `spec_version`, by its own word.
    pub version: u32,
}

/// How the section `runtime_version` begins.
#[derive(Decode)]
struct Version {
    spec_name: String,
    _impl_name: String,
    _authoring_version: u32,
    spec_version: u32,
}

fn version_in(wasm: &[u8]) -> Option<Version> {
    Parser::new(0).parse_all(wasm).map_while(Result::ok).find_map(|payload| match payload {
        Payload::CustomSection(section) if section.name() == "runtime_version" => {
            Version::decode(&mut section.data()).ok()
        }
        _ => None,
    })
}

impl Code {
    pub fn read(path: &Path) -> Result<Self> {
        let read = || {
            let file = File::open(path)?;
            let mut bytes = Vec::new();
            file.take(MAX_BYTES as u64 + 1).read_to_end(&mut bytes)?;
            Self::new(bytes)
        };
        read().with_context(|| format!("cannot use {}", path.display()))
    }

    fn new(bytes: Vec<u8>) -> Result<Self> {
        ensure!(bytes.len() <= MAX_BYTES, "a runtime has at most {MAX_BYTES} bytes");
        let wasm = decompress(&bytes, CODE_BLOB_BOMB_LIMIT).ok();
        let version = wasm.and_then(|wasm| version_in(&wasm));
        let version =
            version.context("it is no runtime; `ballast-node export-runtime FILE` writes one")?;
        ensure!(version.spec_name == "ballast", "it is the runtime of {:?}", version.spec_name);
        Ok(Self { hash: Digest(blake2_256(&bytes)), version: version.spec_version, bytes })
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use codec::Encode;

    fn module(name: &str) -> Vec<u8> {
        let section = [&b"\x0fruntime_version"[..], &(name, name, 1u32, 7u32).encode()].concat();
        [&b"\0asm\x01\0\0\0\0"[..], &[section.len() as u8], &section].concat()
    }

    #[test]
    fn only_a_runtime_of_ballast_is_taken() {
        assert_eq!(Code::new(module("ballast")).unwrap().version, 7);
        for (bytes, cause) in [
            (module("other"), "runtime of \"other\""),
            (module("ballast")[..20].into(), "no runtime"),
            (b"{}".into(), "no runtime"),
            (vec![0; MAX_BYTES + 1], "at most"),
        ] {
            assert!(Code::new(bytes).err().unwrap().to_string().contains(cause), "{cause}");
        }
    }
}
