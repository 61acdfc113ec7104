//! A node that members share.

use crate::stage::*;
use ballast_service::free_port;
use jsonrpsee::ws_client::{WsClient, WsClientBuilder};
use std::net::SocketAddr;

async fn shared(flags: &[&str]) -> Result<(Node, SocketAddr)> {
    let port = free_port()?;
    let mut node = Node::new(&[&["--dev", "--share", &port.to_string()], flags].concat())?;
    node.start().await?;
    Ok((node, port))
}

async fn connect(port: SocketAddr) -> Result<WsClient> {
    Ok(WsClientBuilder::new().build(format!("ws://{port}")).await?)
}

fn state(chain: &Chain, lender: &Key, link: u8) -> CoSigned {
    let borrower = dev("Eve");
    let key = LinkKey {
        borrower: borrower.account(),
        lender: lender.account(),
        nonce: Nonce([link; 16]),
    };
    let (sequence, commitment) = (1, Commitment([1; 32]));
    let digest = LinkState { link: key.id(), sequence, commitment }.digest(&chain.genesis());
    let [borrower_signature, lender_signature] =
        [&borrower, lender].map(|key| key.sign_digest(digest));
    CoSigned { key, sequence, commitment, borrower_signature, lender_signature }
}

#[track_caller]
fn assert_refused<T>(result: Result<T, impl std::fmt::Debug>, cause: &str) {
    let error = format!("{:?}", result.err().expect("a refusal"));
    assert!(error.contains(cause), "no {cause:?} in {error}");
}

#[tokio::test]
async fn members_get_the_watchtower_with_a_quota_and_no_unsafe_method() -> Result<()> {
    let (node, port) = shared(&["--watchtower-links", "1"]).await?;
    let (chain, operator, member) =
        (node.chain().await?, node.client().await?, connect(port).await?);
    let rotate =
        async |rpc: &WsClient| rpc.request::<Value, _>("author_rotateKeys", rpc_params![]).await;
    assert_refused(rotate(&member).await, "unsafe");
    rotate(&operator).await?;

    let watch = async |rpc: &WsClient, lender: &str, link| {
        rpc.request::<u32, _>("rebalancing_watch", [state(&chain, &dev(lender), link)]).await
    };
    assert_eq!(watch(&member, "Bob", 1).await?, 1);
    assert_refused(watch(&member, "Bob", 2).await, "quota of 1 links");
    assert_eq!(watch(&member, "Charlie", 2).await?, 1);
    assert_refused(watch(&member, "Penniless", 1).await, "accounts with tokens");
    assert_eq!(watch(&operator, "Bob", 2).await?, 1);
    Ok(())
}

#[tokio::test]
async fn a_node_that_turns_a_peer_away_is_named_with_the_remedy() -> Result<()> {
    // With a list of origins, a dev node filters host names as any other node does.
    let (node, port) =
        shared(&["--rpc-cors", "http://localhost", "--share-connections", "2"]).await?;
    let [before_own, before_shared] = [node.rpc, port].map(|to| Proxy::to(to).unwrap().address);
    assert_refused(
        Chain::connect(&format!("ws://{before_own}")).await,
        "lets members in with --share",
    );
    let _first = Chain::connect(&format!("ws://{before_shared}")).await?;
    let _second = connect(port).await?;
    assert_refused(Chain::connect(&format!("ws://{port}")).await, "--share-connections");
    Ok(())
}
