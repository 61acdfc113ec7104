//! Forced closes and reports on a real node.

use crate::stage::*;
use codec::{Decode, Encode};

#[tokio::test]
async fn a_borrower_leaves_a_lender_that_does_not_sign() -> Result<()> {
    let mut stage = Stage::new(parse(PAIR)).await?;
    wallet(stage.of(A), "link close R --force --yes").fails_with("only the borrower");
    assert!(wallet(stage.of(R), "link repay A --all").text().contains("waits for the other party"));
    stage.member(A).process = None;
    let asked = wallet(stage.of(R), "link close A --force");
    assert!(asked.err.contains("makes this link's terms public"));
    asked.fails_with("nothing is signed");
    assert!(wallet(stage.of(R), "link close A --force --yes").text().contains("closing by force"));
    assert_eq!(stage.first_link_on_chain().await?.closing.unwrap().escrow, whole(60));

    stage.of(R).link_when(stage.cluster.links[0], |link| link["stage"] == "closed").await?;
    assert_eq!(stage.first_link_on_chain().await?.closed, Some(Closure::Forced));
    // The lender had no tokens before.
    stage.chain.transfer(&stage.of(A).key, &dev("Bob").account(), whole(59)).await?;
    stage.member(A).start().await?;
    let history = wallet(stage.of(A), "history --csv").text();
    assert!(history.contains(",closed,forced,0,200,"), "{history}");
    Ok(())
}

#[tokio::test]
async fn a_stale_close_loses_to_the_watchtower_while_the_lender_is_offline() -> Result<()> {
    let mut stage = Stage::new(parse(PAIR)).await?;
    let (database, old) = (stage.of(R).folder.file("peer.redb"), stage.of(R).folder.file("old"));
    stage.member(R).process = None;
    std::fs::copy(&database, &old)?;
    stage.member(R).start().await?;
    let drawn = eventually("a draw", async || {
        Ok(Some(wallet(stage.of(R), "link draw A 100 --json")).filter(|ran| ran.ok))
    })
    .await?
    .json();
    let handed = async || {
        Ok(stage
            .of(A)
            .process
            .as_ref()
            .unwrap()
            .log()
            .contains(&format!(
                "the watchtower has the state link={} sequence={}",
                stage.cluster.links[0], drawn["sequence"]
            ))
            .then_some(()))
    };
    eventually("the state to be handed over", handed).await?;

    stage.cluster.members.iter_mut().for_each(|member| member.process = None);
    std::fs::copy(&old, &database)?;
    stage.member(R).start().await?;
    stage.of(R).client().await?.force_close(stage.cluster.links[0]).await?;
    let status = eventually("the challenge", async || {
        Ok(Some(stage.first_link_on_chain().await?).filter(|status| status.proven.is_some()))
    })
    .await?;
    assert_eq!(
        (status.closing, status.closed, json!(status.proven.unwrap().sequence)),
        (None, None, drawn["sequence"].clone())
    );
    stage.of(R).client().await?.force_close(stage.cluster.links[0]).await.unwrap_err();
    Ok(())
}

#[tokio::test]
async fn a_lender_keeps_evidence_of_a_false_amount_and_reports_it() -> Result<()> {
    let mut stage = Stage::new(parse(SMALL)).await?;
    // E doctors its own books: the same terms and signatures, with a debt of 1 in place of 60.
    stage.member(E).process.take().unwrap().stop()?;
    let database = redb::Database::open(stage.of(E).folder.file("peer.redb"))?;
    let (write, key) = (database.begin_write()?, (0, &stage.cluster.links[1].0[..]));
    let mut records =
        write.open_table(redb::TableDefinition::<(u8, &[u8]), &[u8]>::new("records"))?;
    let mut link = ballast_protocol::Link::decode(&mut records.remove(key)?.unwrap().value())?;
    link.opening.terms.owed = whole(1);
    records.insert(key, &link.encode()[..])?;
    drop(records);
    write.commit()?;
    drop(database);
    stage.member(E).start().await?;

    let request =
        wallet(stage.of(R), "rebalance --amount 190 --rate 5 --window 5 --yes --json").json();
    assert_eq!([&request["responses"], &request["totals"]["transfers"]], [2, 1]);
    let (lender, cheat) = (stage.of(A), json!(stage.of(E).key.account()));
    let listed = wallet(lender, "evidence list --json").json();
    let id = listed
        .as_array()
        .unwrap()
        .iter()
        .find(|verdict| verdict["offender"] == cheat)
        .unwrap()["id"]
        .as_str()
        .unwrap();
    wallet(lender, &format!("evidence export {id} proof.json")).text();
    assert!(
        wallet(lender, "arbitrate proof.json")
            .text()
            .contains("is at fault: it presented a false link state")
    );

    wallet(lender, &format!("evidence report {id}")).fails_with("makes all of the above public");
    stage.cluster.endow(&stage.chain, A, whole(10)).await?;
    assert_eq!(
        wallet(lender, &format!("evidence report {id} --yes --json")).json()["barred"],
        cheat
    );
    wallet(lender, &format!("evidence report {id} --yes")).fails_with("AlreadyReported");

    // Peers read who is barred.
    let is_refused = async || {
        let asked = wallet(stage.of(E), "rebalance --borrow 1 --landmark L --dry-run");
        Ok(asked.err.contains("the chain bars").then_some(()))
    };
    eventually("the bar to be read", is_refused).await
}
