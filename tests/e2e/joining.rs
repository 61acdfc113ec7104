//! A newcomer's first day: an invitation, the doctor, and a backup.

use crate::stage::*;
use ballast_service::{Folder, free_port, invitation::Invitation};
use std::path::Path;

/// `ballast init` with further `flags`, in a folder of that `name`.
fn init(home: &Path, name: &str, flags: &str) -> Ran {
    std::fs::write(home.join("password"), "hunter2").unwrap();
    ballast_in(home, &format!("init --data {name} --password-file password --json {flags}"), "")
}

async fn start(home: &Path, name: &str) -> Result<Member> {
    let folder = Folder::open(&home.join(name).join(Folder::CONFIG))?;
    let key = folder.secret(|| anyhow::bail!("it has a password file"))?.key()?;
    let mut member = Member { key, folder, process: None };
    member.start().await?;
    Ok(member)
}

fn invite(member: &Member, flags: &str) -> String {
    let made = wallet(member, &format!("invite --json {flags}")).json();
    made["invitation"].as_str().unwrap().into()
}

/// The checks that are not well, each with its status.
fn findings(member: &Member) -> Vec<String> {
    let ran = wallet(member, "doctor --json");
    let report: Value = serde_json::from_str(&ran.out).unwrap();
    let checks = report["checks"].as_array().unwrap();
    assert_eq!(ran.ok, checks.iter().all(|check| check["status"] != "failed"));
    for check in checks {
        let is_wrong = check["status"] == "failed" || check["status"] == "warning";
        assert_eq!(check["remedy"].is_string(), is_wrong, "{check}");
    }
    let unwell = checks.iter().filter(|check| check["status"] != "ok");
    unwell.map(|check| format!("{} {}", check["check"], check["status"]).replace('"', "")).collect()
}

async fn finds(member: &Member, expected: &[&str]) -> Result<()> {
    eventually(&expected.join(", "), async || {
        let found = findings(member);
        anyhow::ensure!(found == expected, "{found:?}");
        Ok(Some(()))
    })
    .await
}

#[tokio::test]
async fn an_invitation_brings_its_tokens_once_and_only_on_its_chain() -> Result<()> {
    let (stage, home) = (Stage::new(parse(PAIR)).await?, tempfile::tempdir()?);
    let (inviter, home) = (stage.of(R), home.path());
    wallet(inviter, "invite --tokens 5").fails_with("no invitation is made");
    let line = invite(inviter, "--tokens 5 --yes");

    let elsewhere = Invitation { genesis: BlockHash::repeat_byte(1), ..line.parse()? }.text()?;
    init(home, "lost", &format!("--join {elsewhere}")).fails_with("runs another chain");
    init(home, "lost", &format!("--join {}", &line[..line.len() - 1])).fails_with("damaged");
    assert!(!home.join("lost").exists());

    let first = init(home, "first", &format!("--join {line}")).json();
    let tokens: Amount = serde_json::from_value(first["tokens"].clone())?;
    assert!(("4.99".parse()?..whole(5)).contains(&tokens), "{tokens}");
    let second = init(home, "second", &format!("--join {line}"));
    assert!(second.err.contains("taken already"), "{second:?}");
    assert_eq!(second.json()["tokens"], Value::Null);

    // It finds a member that the line does not name.
    let newcomer = start(home, "first").await?;
    let lender = stage.of(A).key.account();
    wallet(&newcomer, &format!("link open --borrow-from {lender} --limit 5 --rate 0")).text();
    let accept = format!("link accept {} --yes", newcomer.key.account());
    eventually("the proposal", async || Ok(wallet(stage.of(A), &accept).ok.then_some(()))).await?;

    let unused = invite(inviter, "--tokens 7 --yes");
    let listed = wallet(inviter, "invite list --json").json();
    assert_eq!(listed.as_array().map(Vec::len), Some(1));
    assert_eq!(listed[0]["amount"], "7");
    let withdrawn =
        wallet(inviter, &format!("invite withdraw {}", listed[0]["id"].as_str().unwrap()));
    assert!(withdrawn.text().contains("You have got 6.99"));
    wallet(&newcomer, &format!("invite claim {unused}")).fails_with("taken already");
    Ok(())
}

#[tokio::test]
async fn the_doctor_names_each_fault_with_a_remedy() -> Result<()> {
    let mut stage = Stage::without_watchtower(parse(PAIR)).await?;
    finds(stage.of(A), &["tokens warning", "watchtower warning", "backup warning"]).await?;
    std::fs::write(stage.of(R).folder.file("password"), "hunter2")?;
    wallet(stage.of(R), "backup copy --password-file password").text();
    finds(stage.of(R), &["watchtower warning"]).await?;

    stage.member(R).process = None;
    finds(stage.of(R), &["peer failed", "reachability unknown", "watchtower warning"]).await?;
    let alone = ["reachability failed", "tokens warning", "watchtower warning", "backup warning"];
    finds(stage.of(A), &alone).await?;

    stage.node.arguments.push("--no-grandpa".into());
    stage.node.start().await?;
    let stalls = async || Ok(findings(stage.of(R)).into_iter().find(|it| it == "finality failed"));
    eventually("finality to fall behind", stalls).await?;
    stage.node.process = None;
    assert_eq!(findings(stage.of(R))[..2], ["node failed", "finality unknown"]);
    Ok(())
}

#[tokio::test]
async fn a_backup_of_a_running_peer_brings_it_back_elsewhere() -> Result<()> {
    let (mut stage, home) = (Stage::new(parse(PAIR)).await?, tempfile::tempdir()?);
    let (home, own) = (home.path(), stage.of(R).folder.file("").display().to_string());
    for (name, password) in [("right", "hunter2"), ("wrong", "hunter3")] {
        std::fs::write(home.join(name), password)?;
    }
    let at_home = |line: &str| ballast_in(home, line, "");
    wallet(stage.of(R), &format!("contact add Baker {}", dev("Bob").account())).text();
    at_home(&format!("backup wrong --password-file right --data {own}")).fails_with("is no backup");
    at_home(&format!("backup copy --password-file right --data {own}")).text();
    assert!(!String::from_utf8_lossy(&std::fs::read(home.join("copy"))?).contains("Baker"));
    wallet(stage.of(R), "link draw A 5").text();
    stage.member(R).process = None;

    at_home("restore copy --password-file wrong --data new").fails_with("password is wrong");
    at_home(&format!("restore copy --password-file right --data {own}")).fails_with("has a key");
    assert!(!home.join("new").exists());
    at_home("restore copy --password-file right --data new").text();
    let restored = start(home, "new").await?;
    restored.link_when(stage.cluster.links[0], |link| link["terms"]["owed"] == "65").await?;
    assert!(wallet(&restored, "contact list").text().contains("Baker"));
    assert!(wallet(&restored, "link draw A 1").text().contains("66 of 200"));
    Ok(())
}

#[tokio::test]
async fn peers_meet_by_a_host_name_and_over_ipv6() -> Result<()> {
    let (node, home) = (Node::dev().await?, tempfile::tempdir()?);
    let [first, second] = [free_port()?.port(), free_port()?.port()];
    let mut members = Vec::new();
    for (name, flags) in [
        ("named", format!("--listen 127.0.0.1:{first} --advertise localhost:{first}")),
        ("six", format!("--listen [::1]:{second} --peer localhost:{first}")),
        ("last", format!("--peer [::1]:{second}")),
    ] {
        init(home.path(), name, &format!("--chain {} {flags}", node.url())).text();
        members.push(start(home.path(), name).await?);
    }
    let [named, _, last] = &members[..] else { unreachable!() };
    wallet(last, &format!("link open --lend-to {} --limit 5 --rate 0", named.key.account())).text();
    let accept = format!("link accept {} --yes", last.key.account());
    eventually("the proposal", async || Ok(wallet(named, &accept).ok.then_some(()))).await
}
