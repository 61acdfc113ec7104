//! The one line that a newcomer needs.

mod gift;

pub use gift::{Gift, Given};

use crate::{Address, Chain, folder::check_genesis};
use anyhow::{Context, Result, bail, ensure};
use ballast_primitives::{AccountId, BlockHash};
use bech32::{Bech32m, Hrp, primitives::decode::CheckedHrpstring};
use codec::{Decode, DecodeAll, Encode};
use std::str::FromStr;

const PREFIX: &str = "joinballast";
/// The first byte behind the prefix.
const VERSION: u8 = 1;
/// With white space. The checksum covers 1,023 characters.
const MAX_TEXT_BYTES: usize = 2048;

/// Nobody signs it. It is worth as much as the way by which it came.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Invitation {
    pub genesis: BlockHash,
    /// A node's WebSocket URL.
    pub node: String,
    pub peers: Vec<Address>,
    pub from: AccountId,
    pub gift: Option<Gift>,
}

#[derive(Encode, Decode)]
struct Encoded {
    genesis: BlockHash,
    node: String,
    peers: Vec<String>,
    from: AccountId,
    gift: Option<Gift>,
}

/// Where the node at `url` listens.
pub fn node_address(url: &str) -> Result<Address> {
    let read = || {
        let url: http::Uri = url.parse().ok()?;
        let usual_port = match url.scheme_str()? {
            "ws" | "http" => 80,
            "wss" | "https" => 443,
            _ => return None,
        };
        format!("{}:{}", url.host()?, url.port_u16().unwrap_or(usual_port)).parse().ok()
    };
    read().with_context(|| format!("{url:?} is no node's URL, such as ws://node.example:9945"))
}

impl Invitation {
    /// Bech32m. In capitals it makes a smaller QR code, and reads the same.
    pub fn text(&self) -> Result<String> {
        let Self { genesis, node, peers, from, gift } = self.clone();
        let peers = peers.iter().map(Address::to_string).collect();
        let bytes = (VERSION, Encoded { genesis, node, peers, from, gift }).encode();
        let text = bech32::encode::<Bech32m>(Hrp::parse_unchecked(PREFIX), &bytes);
        text.ok().context("the addresses are too long for one line; name fewer")
    }

    /// Fails unless the node at `url` runs the invitation's chain.
    pub async fn connect(&self, url: &str) -> Result<Chain> {
        let chain = Chain::connect(url).await?;
        check_genesis(url, chain.genesis(), self.genesis)?;
        Ok(chain)
    }
}

impl FromStr for Invitation {
    type Err = anyhow::Error;

    /// White space is skipped, since mail and chat break long lines.
    fn from_str(text: &str) -> Result<Self> {
        let start = text.trim_start().get(..=PREFIX.len());
        ensure!(
            start.is_some_and(|start| start.eq_ignore_ascii_case(&format!("{PREFIX}1"))),
            "that is no invitation; one starts with {PREFIX}1"
        );
        let damaged = "the invitation is damaged: a character is lost or changed";
        ensure!(text.len() <= MAX_TEXT_BYTES, damaged);
        let text = text.split_whitespace().collect::<String>().to_ascii_lowercase();
        let checked = CheckedHrpstring::new::<Bech32m>(&text).ok().context(damaged)?;
        let encoded = match &checked.byte_iter().collect::<Vec<_>>()[..] {
            [VERSION, rest @ ..] => Encoded::decode_all(&mut &rest[..]).ok().context(damaged)?,
            [later, ..] => {
                bail!("the invitation has format version {later}, and this program reads {VERSION}")
            }
            [] => bail!(damaged),
        };
        let Encoded { genesis, node, peers, from, gift } = encoded;
        node_address(&node)?;
        let peers =
            peers.iter().map(|peer| peer.parse::<Address>()?.dialable()).collect::<Result<_>>()?;
        Ok(Self { genesis, node, peers, from, gift })
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn invitation() -> Invitation {
        Invitation {
            genesis: BlockHash::repeat_byte(3),
            node: "wss://node.example".into(),
            peers: ["peer.example:30400", "[2001:db8::1]:30400"]
                .map(|it| it.parse().unwrap())
                .into(),
            from: [1; 32].into(),
            gift: Some(Gift::decode(&mut &[2; 32][..]).unwrap()),
        }
    }

    #[test]
    fn the_line_of_version_1_reads_however_it_has_travelled() {
        let text = include_str!("../../../../tests/formats/3/invitation.txt").trim();
        assert_eq!(invitation().text().unwrap(), text);
        let broken = format!(" {}\r\n {}", &text[..70], &text[70..]);
        for travelled in [text.into(), text.to_uppercase(), broken] {
            assert_eq!(travelled.parse::<Invitation>().unwrap(), invitation());
        }
    }

    #[test]
    fn each_refusal_has_its_name() {
        let text = invitation().text().unwrap();
        let later = bech32::encode::<Bech32m>(Hrp::parse_unchecked(PREFIX), &[2]).unwrap();
        let no_url = Invitation { node: "file:///etc/passwd".into(), ..invitation() };
        for (text, cause) in [
            ("ballast1qqqq", "no invitation"),
            (&text[..text.len() - 1], "damaged"),
            (&text.repeat(9), "damaged"),
            (&later, "format version 2"),
            (&no_url.text().unwrap(), "no node's URL"),
        ] {
            let error = text.parse::<Invitation>().unwrap_err().to_string();
            assert!(error.contains(cause), "{error}");
        }
    }
}
