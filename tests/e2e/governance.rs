//! Who runs a chain, and what a wallet signs.

use crate::stage::*;
use codec::{Compact, Decode, Encode};
use merkleized_metadata::{ExtraInfo, generate_metadata_digest};
use sp_core::Bytes;

/// Folders with dev keys, and no peers.
struct Signers {
    folder: tempfile::TempDir,
    _node: Node,
}

impl Signers {
    async fn new() -> Result<Self> {
        let (folder, node) = (tempfile::tempdir()?, Node::dev().await?);
        for name in ["Alice", "Bob", "Charlie", "Dave"] {
            let init = format!("init --data {name} --dev {name} --chain {}", node.url());
            ballast_in(folder.path(), &init, "").text();
        }
        Ok(Self { folder, _node: node })
    }

    fn answer(&self, name: &str, line: &str, answer: &str) -> Ran {
        ballast_in(self.folder.path(), &format!("chain {line} --data {name}"), answer)
    }

    fn sign(&self, name: &str, line: &str) -> Ran {
        self.answer(name, &format!("{line} --json"), "y\n")
    }

    fn standing(&self) -> Value {
        self.answer("Dave", "--json", "").json()
    }
}

#[tokio::test]
async fn a_sudo_key_hands_over_and_then_it_takes_two_of_three() -> Result<()> {
    let signers = Signers::new().await?;
    let hand_over = "hand-over --threshold 2 --signer Alice --signer Bob --signer Charlie";
    signers.sign("Bob", hand_over).fails_with("can do that, and you are");
    let declined = signers.answer("Alice", hand_over, "n\n");
    assert!(declined.err.contains(&format!("{} (Charlie)", dev("Charlie").account())));
    declined.fails_with("nothing is signed");
    assert_eq!(signers.standing()["owner"]["key"], json!(dev("Alice").account()));
    assert_eq!(signers.sign("Alice", hand_over).json()["status"], "carried");

    signers.sign("Dave", "bar Eve").fails_with("none of the chain's signers");
    let proposed = signers.sign("Alice", "bar Eve").json();
    assert_eq!([&proposed["status"], &proposed["signed"]], [&json!("waiting"), &json!(1)]);
    assert_eq!(signers.sign("Alice", "bar Eve").json(), proposed);
    let id = proposed["id"].as_str().context("no id")?;
    signers.sign("Bob", &format!("withdraw {id}")).fails_with("can withdraw it");
    let approved = signers.sign("Bob", &format!("approve {}", &id[..8]));
    assert!(approved.err.contains(&format!("bar {} (Eve)", dev("Eve").account())), "{approved:?}");
    assert_eq!(approved.json()["status"], "carried");

    let unbar = signers.sign("Charlie", "unbar Eve").json();
    assert_eq!(signers.standing()["proposals"][0]["what"]["motion"], "unbar");
    signers.sign("Charlie", &format!("withdraw {}", unbar["id"].as_str().unwrap())).text();
    assert_eq!(signers.standing()["proposals"], json!([]));

    signers.sign("Bob", "validators --remove Alice").fails_with("1 to 100 validators");
    signers.sign("Bob", "validators --remove Bob").fails_with("is no validator");
    signers.sign("Bob", "upgrade Bob/config.toml").fails_with("it is no runtime");
    Ok(())
}

#[tokio::test]
async fn the_chain_takes_the_hash_of_the_metadata_that_it_serves_and_no_other() -> Result<()> {
    let node = Node::dev().await?;
    let (chain, rpc, alice) = (node.chain().await?, node.client().await?, dev("Alice"));
    let version: Value = rpc.request("state_getRuntimeVersion", rpc_params![]).await?;
    let [spec_version, transaction_version] =
        ["specVersion", "transactionVersion"].map(|key| version[key].as_u64().unwrap() as u32);
    let at_15 = rpc_params!["Metadata_metadata_at_version", Bytes(15u32.encode())];
    let Bytes(answer) = rpc.request("state_call", at_15).await?;
    let served = Option::<Vec<u8>>::decode(&mut &answer[..])?.context("no metadata")?;
    let (_magic, metadata): (u32, _) = Decode::decode(&mut &served[..])?;
    let about = ExtraInfo {
        spec_version,
        spec_name: "ballast".into(),
        base58_prefix: 42,
        decimals: 12,
        token_symbol: "BAL".into(),
    };
    let right = generate_metadata_digest(&metadata, about).map_err(anyhow::Error::msg)?.hash();

    let submit = async |hash: [u8; 32]| {
        let remark = (0u8, 0u8, Vec::<u8>::new());
        let (immortal, nonce, tip, checks_hash) = (0u8, Compact(0u32), Compact(0u128), true);
        let stated = (immortal, nonce, tip, checks_hash);
        let genesis = chain.genesis();
        let implied = (spec_version, transaction_version, genesis, genesis, Some(hash));
        let signature = alice.sign(&(&remark, &stated, implied).encode());
        let (signed_version_4, by_account) = (0x84u8, 0u8);
        let extrinsic = (signed_version_4, by_account, alice.account(), signature, stated, remark);
        rpc.request::<Bytes, _>("author_submitExtrinsic", [Bytes(extrinsic.encode().encode())])
            .await
    };
    let refused = submit([1; 32]).await.unwrap_err();
    assert!(format!("{refused:?}").contains("bad signature"), "{refused:?}");
    submit(right).await?;
    Ok(())
}
