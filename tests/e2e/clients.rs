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

/// `tests/browser/day.ts` has the story.
async fn a_day_on_the_page(width: &str) -> Result<()> {
    let mut network = parse("borrower,lender,limit,currency\nAnn,Ben,0,BAL\nLena,Ben,0,BAL");
    network.rows.clear();
    let [ann, ben, lena] = [0, 1, 2];
    let mut stage = Stage::new(network).await?;
    for account in [ann, ben] {
        let folder = &mut stage.member(account).folder;
        folder.settings.names.retain(|name, _| name == "Lena" && account == ben);
        folder.save_settings()?;
        stage.set_policy(account, "").await?;
    }
    let lends = "policy set relay lender.currency=BAL lender.budget=500 lender.min_rate=0";
    wallet(stage.of(lena), lends).text();
    wallet(stage.of(lena), "link open --borrow-from Ben --limit 500 --rate 0").text();

    let page = |account| wallet(stage.of(account), "peer info --json").json()["dashboard"].clone();
    let pages = [ann, ben].map(|account| page(account).as_str().unwrap().to_owned());
    typescript("tests/browser/day.ts", &[&pages[0], &pages[1], width]);

    let open = stage.cluster.rows(Side::Lender).await?;
    let debts: Vec<_> = open.iter().map(|row| (row.borrower, row.lender, row.owed)).collect();
    assert_eq!(debts, [(ann, lena, whole(80)), (lena, ben, whole(80))]);
    Ok(())
}

#[tokio::test]
async fn two_members_need_no_terminal_on_a_phone() -> Result<()> {
    a_day_on_the_page("390").await
}

#[tokio::test]
async fn two_members_need_no_terminal_at_a_desk() -> Result<()> {
    a_day_on_the_page("1280").await
}
