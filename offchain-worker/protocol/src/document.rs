//! Settlement files and evidence files: JSON that can be checked with no network and no key.

use ballast_primitives::{BlockHash, Evidence, Settlement, Signed};
use serde::{Deserialize, Serialize, de::DeserializeOwned};

const VERSION: u32 = 1;

/// Far above the largest settlement, however it is indented.
pub const MAX_DOCUMENT_BYTES: usize = 4 << 20;

#[derive(Debug, thiserror::Error)]
#[non_exhaustive]
pub enum DocumentError {
    #[error("the file is larger than {} MiB", MAX_DOCUMENT_BYTES >> 20)]
    TooLarge,
    #[error("this is not a file of the format {0}")]
    OtherFormat(&'static str),
    #[error("the file has format version {0}, and this program reads version {VERSION}")]
    OtherVersion(u32),
    #[error("{0}")]
    Malformed(#[from] serde_json::Error),
}

pub trait Content: DeserializeOwned {
    const FORMAT: &'static str;
}

impl Content for Signed<Settlement> {
    const FORMAT: &'static str = "ballast-settlement";
}

impl Content for Evidence {
    const FORMAT: &'static str = "ballast-evidence";
}

/// Signed content, with the chain that its signatures are for.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Document<T> {
    format: String,
    version: u32,
    pub genesis: BlockHash,
    pub content: T,
}

impl<T: Content> Document<T> {
    pub fn new(genesis: BlockHash, content: T) -> Self {
        Self { format: T::FORMAT.into(), version: VERSION, genesis, content }
    }

    pub fn parse(bytes: &[u8]) -> Result<Self, DocumentError> {
        #[derive(Deserialize)]
        struct Label {
            format: Option<String>,
            version: Option<u32>,
        }

        if bytes.len() > MAX_DOCUMENT_BYTES {
            return Err(DocumentError::TooLarge);
        }
        let bytes = bytes.strip_prefix("\u{feff}".as_bytes()).unwrap_or(bytes);
        match serde_json::from_slice(bytes)? {
            Label { format, .. } if format.as_deref() != Some(T::FORMAT) => {
                Err(DocumentError::OtherFormat(T::FORMAT))
            }
            Label { version: Some(version), .. } if version != VERSION => {
                Err(DocumentError::OtherVersion(version))
            }
            Label { .. } => Ok(serde_json::from_slice(bytes)?),
        }
    }
}
