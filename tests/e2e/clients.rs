//! Clients that share no code with Ballast: a wallet on polkadot.js, and a browser.

use crate::stage::*;

fn typescript(script: &str, arguments: &[&str]) -> String {
    let tsx = root().join("node_modules/.bin/tsx");
    assert!(tsx.exists(), "run scripts/test, which installs what this test needs");
    run(std::process::Command::new(tsx).arg(root().join(script)).args(arguments), "").text()
}

#[tokio::test]
async fn the_wallet_example_settles_with_every_kind_of_signature() -> Result<()> {
    let node = Node::dev().await?;
    assert!(typescript("examples/wallet/main.ts", &[&node.url()]).contains(" finalized"));
    assert_eq!(
        node.client().await?.contracts_of(dev("Dave").account(), None, None).await?.contracts.len(),
        3
    );
    Ok(())
}

#[tokio::test]
async fn the_dashboard_rebalances_through_to_finalized() -> Result<()> {
    let markup = std::env::var("BORROWER_NAME").unwrap_or("<b><img src=x>".into());
    let network = format!(
        "borrower,lender,limit,owed,rate,currency\nDave,Alice,200,200,9,BAL\nEve,Alice,100,60,12,BAL\n{markup},Alice,80,50,10,BAL\nAlice,Landmark,1000,0,3,BAL"
    );
    let mut stage = Stage::new(parse(&network)).await?;
    stage.set_policy(E, "").await?;
    let [requestor, borrower] = [R, E].map(|account| {
        wallet(stage.of(account), "peer info --json").json()["dashboard"]
            .as_str()
            .unwrap()
            .to_owned()
    });
    typescript("tests/browser/dashboard.ts", &[&requestor, &borrower, &markup]);
    assert_eq!(stage.at_rest().await?.rows.iter().filter(|row| row.lender == R).count(), 2);
    Ok(())
}
