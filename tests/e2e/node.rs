//! What operators do with nodes.

use crate::stage::*;
use codec::Encode;
use sp_core::{Bytes, Pair, crypto::Ss58Codec, ed25519};

fn node_command(arguments: &[&str], input: &str) -> Ran {
    run(std::process::Command::new(program("ballast-node")).args(arguments), input)
}

#[tokio::test]
async fn four_validators_finalize_while_one_is_dead_and_it_catches_up() -> Result<()> {
    let mut nodes: Vec<Node> = Vec::new();
    for (number, name) in (1..).zip(["--alice", "--bob", "--charlie", "--dave"]) {
        let mut node =
            Node::new(&["--chain", "local", name, "--node-key", &format!("{number:064x}")])?;
        for other in &nodes {
            let id: String =
                other.client().await?.request("system_localPeerId", rpc_params![]).await?;
            node.arguments.extend([
                "--reserved-nodes".into(),
                format!("/ip4/127.0.0.1/tcp/{}/p2p/{id}", other.p2p.port()),
            ]);
        }
        node.start().await?;
        nodes.push(node);
    }
    let chain = nodes[0].chain().await?;
    finalize(&chain, &loans(&chain, 2)).await?;
    nodes[3].process = None;
    let missed = loans(&chain, 3);
    finalize(&chain, &missed).await?;

    nodes[3].start().await?;
    let rpc = nodes[3].client().await?;
    eventually("it to catch up", async || {
        Ok(rpc.request_status(missed.body.request()).await?.is_final().then_some(()))
    })
    .await?;
    assert_eq!(rpc.contracts_of(dev("Dave").account(), None, None).await?.contracts.len(), 5);
    Ok(())
}

#[tokio::test]
async fn a_runtime_upgrade_keeps_every_contract() -> Result<()> {
    let node = Node::dev().await?;
    let (chain, rpc, dave) = (node.chain().await?, node.client().await?, dev("Dave").account());
    finalize(&chain, &loans(&chain, MAX_PARTS as usize)).await?;
    let before = rpc.contracts_of(dave.clone(), Some(1000), None).await?.contracts;

    // The same code under the next version number, which follows the names and one other number.
    let Bytes(mut code) = rpc.request("state_getStorage", [Bytes(b":code".to_vec())]).await?;
    let start = ("ballast", "ballast", 1u32).encode();
    let place = code
        .windows(start.len())
        .position(|window| window == start)
        .context("no version section")?
        + start.len();
    code[place] += 1;
    let version = code[place];
    // `sudo(system.set_code(code))`.
    chain.dispatch(&dev("Alice"), "Sudo", &(0u8, 0u8, 2u8, &code).encode()).await?;
    let upgraded = async || {
        Ok((rpc.request::<Value, _>("state_getRuntimeVersion", rpc_params![]).await?["specVersion"]
            == version)
            .then_some(()))
    };
    eventually("the new runtime", upgraded).await?;

    assert_eq!(rpc.contracts_of(dave, Some(1000), None).await?.contracts, before);
    assert_eq!(before.len(), MAX_PARTS as usize);
    finalize(&chain, &loans(&chain, 1)).await
}

#[tokio::test]
async fn a_chain_of_ones_own_keys_runs_a_worker_and_refuses_dev_keys() -> Result<()> {
    let (mut node, secret) = (
        Node::new(&["--validator", "--force-authoring", "--unsafe-force-node-key-generation"])?,
        Secret::generate(Default::default()),
    );
    let (folder, account) = (node.folder.path().to_owned(), secret.key()?.account().to_string());
    let path = |name: &str| folder.join(name).display().to_string();
    let keys = format!(
        "{account},{}",
        ed25519::Pair::from_string(&secret.uri, None)?.public().to_ss58check()
    );
    let new_chain = [
        "new-chain",
        "--id",
        "own",
        "--validator",
        &keys,
        "--sudo",
        &account,
        "--fund",
        &format!("{account}=1000000000"),
    ];
    std::fs::write(path("spec.json"), node_command(&new_chain, "").text())?;
    node_command(&[&new_chain[..], &["--validator", &keys]].concat(), "").fails_with("named twice");
    std::fs::write(path("phrase"), &*secret.uri)?;
    std::fs::write(path("password"), "hunter2\n")?;
    for (kind, scheme) in [("aura", "sr25519"), ("gran", "ed25519")] {
        node_command(
            &[
                "key",
                "insert",
                "--chain",
                &path("spec.json"),
                "--base-path",
                &path(""),
                "--key-type",
                kind,
                "--scheme",
                scheme,
                "--suri",
                &path("phrase"),
            ],
            "",
        )
        .text();
    }
    let made = ballast_in(
        &folder,
        &format!(
            "init --data own --import phrase --password-file password --chain {} --json",
            node.url()
        ),
        "",
    )
    .json();
    assert_eq!((&made["account"], &made["phrase"]), (&json!(account), &Value::Null));
    node.arguments.extend([
        "--chain".into(),
        path("spec.json"),
        "--worker".into(),
        path("own/config.toml"),
    ]);
    node.start().await?;

    let follows = async || {
        Ok((ballast_in(&folder, "peer info --wait --data own --json", "").json()["block"].as_u64()
            > Some(1))
        .then_some(()))
    };
    eventually("the worker to follow the chain", follows).await?;
    ballast_in(&folder, &format!("init --data dev --dev alice --chain {}", node.url()), "").text();
    ballast_in(&folder, "peer run --data dev", "").fails_with("this is a dev key");
    let log = node.process.as_ref().unwrap().log();
    assert!(!log.contains(secret.uri.as_str()) && !log.contains("hunter2"));
    assert!(node.process.take().unwrap().stop()?.success());
    Ok(())
}
