//! `docs/community.md` and the archive's README, as written. `BALLAST_ARCHIVE` names what `scripts/package` made.

use super::{Machine, Site};
use crate::{docs::script_of, stage::*};
use std::{collections::BTreeMap, path::PathBuf};

const MACHINES: [&str; 8] = ["one", "two", "three", "four", "five", "six", "alice", "bob"];

fn archive() -> PathBuf {
    std::env::var_os("BALLAST_ARCHIVE").expect("BALLAST_ARCHIVE names an archive").into()
}

fn give_archive(machine: &Machine) -> Result<()> {
    let name = archive().file_name().context("no file")?.to_owned();
    Ok(std::os::unix::fs::symlink(archive(), machine.home().join(name))?)
}

struct Community {
    machines: BTreeMap<&'static str, Machine>,
    guide: String,
    _site: Site,
}

impl Community {
    /// On a private network.
    async fn new() -> Result<Self> {
        let address = |(number, name)| (name, format!("10.0.0.{number}"));
        let names: Vec<_> = (1..).zip(MACHINES).map(address).collect();
        let (site, mut machines) = (Site::new(&names).await?, BTreeMap::new());
        for (name, address) in names {
            let machine = site.machine_at(name, &address).await?;
            give_archive(&machine)?;
            machines.insert(name, machine);
        }
        let prometheus = "id prometheus || useradd --system prometheus; mkdir -p /etc/prometheus";
        machines["one"].run(prometheus).text();
        let guide = run(
            std::process::Command::new("tar")
                .args(["--to-stdout", "--wildcards", "-xzf"])
                .arg(archive())
                .arg("*/docs/community.md"),
            "",
        );
        Ok(Self { machines, guide: guide.text(), _site: site })
    }

    /// Runs the blocks of each section up to the one with this title. Returns what each printed.
    fn follow_to(&mut self, title: &str) -> Result<Vec<String>> {
        let start = self.guide.find(&format!("\n## {title}\n")).context("no such section")?;
        let end =
            self.guide[start + 1..].find("\n## ").map_or(self.guide.len(), |at| start + 1 + at);
        let sections: String = self.guide.drain(..end).collect();
        crate::docs::blocks_of(&sections).map(|block| self.follow(block)).collect()
    }

    fn follow(&self, block: &str) -> Result<String> {
        let place = block.lines().next().and_then(|line| line.strip_prefix("# On "));
        let place = place.context("a block does not say where it runs")?;
        let mut output = String::new();
        for machine in place.split([' ', ',']).filter_map(|word| self.machines.get(word)) {
            if place.ends_with("in a terminal of its own") {
                machine.start(block, "terminal")?;
            } else {
                output += &machine.type_in(block).text();
            }
        }
        Ok(output)
    }

    fn finalized(&self, name: &str) -> Result<u64> {
        let head = self.machines[name].ask_node("rebalancing_head", json!([]))?;
        head["block"].as_u64().context("no block")
    }

    async fn finalizes(&self, name: &str, block: u64) -> Result<()> {
        let what = format!("{name} to finalize block {block}");
        eventually(&what, async || Ok((self.finalized(name)? >= block).then_some(()))).await
    }

    /// The Aura key of that machine.
    fn validator(&self, name: &str) -> String {
        self.machines[name].run(&format!("cut -d , -f 1 {name}.validator")).text().trim().into()
    }

    /// Which machines validate, as `overview` lists them.
    fn validators_in(&self, overview: &str) -> Vec<&str> {
        let listed = overview.split("Validators:").nth(1).unwrap_or_default();
        let listed = listed.split("Proposal").next().unwrap_or_default();
        MACHINES.into_iter().take(5).filter(|name| listed.contains(&self.validator(name))).collect()
    }
}

#[track_caller]
fn assert_has(output: &str, expected: &[&str]) {
    for expected in expected {
        assert!(output.contains(expected), "no {expected:?} in {output}");
    }
}

#[tokio::test]
#[ignore = "needs root and the archive"]
async fn a_community_is_founded_joined_and_changed_by_the_guide() -> Result<()> {
    let mut community = Community::new().await?;
    assert_has(&community.follow_to("Start the chain")?.concat(), &["ballast_peer_sure 1"]);
    let joined = community.follow_to("Invite members")?.concat();
    assert_eq!(joined.matches("The invitation has brought you 4.99").count(), 2, "{joined}");
    assert_has(
        &community.follow_to("See it work")?.concat(),
        &[
            "finalized in block",
            "Fee:     0.5 BAL",
            "Status:  paid",
            "ok       watchtower",
            "ok       backup",
        ],
    );

    let [_, first, second] = &community.follow_to("Change the validators")?[..] else {
        panic!("the guide has other steps")
    };
    assert_has(first, &["Nothing has changed yet: it has 1 of 2 signatures"]);
    assert_eq!(community.validators_in(second), ["one", "two", "three", "four"]);
    let [new, old] = ["five", "one"].map(|name| community.validator(name));
    assert_has(second, &[&format!("add {new}"), &format!("remove {old}"), "Carried."]);
    let overview = community.machines["two"].run("ballast chain").text();
    assert_eq!(community.validators_in(&overview), ["two", "three", "four", "five"]);

    // From here on, finality takes the votes of the new validator.
    community.finalizes("five", community.finalized("two")? + 5).await?;
    for name in ["one", "two"] {
        community.machines[name].run("systemctl stop ballast-node").text();
    }
    community.finalizes("three", community.finalized("three")? + 10).await?;

    community.follow_to("Add a node")?;
    assert_eq!(community.guide, "");
    community.finalizes("six", community.finalized("three")? + 5).await?;
    let [five, six] = ["five", "six"].map(|name| &community.machines[name]);
    assert_has(&six.log("ballast-node"), &["Warp sync is complete"]);
    // Neither is a boot node.
    let id = five.ask_node("system_localPeerId", json!([]))?;
    eventually("the two to find each other", async || {
        let peers = six.ask_node("system_peers", json!([]))?;
        Ok(peers.as_array().and_then(|peers| peers.iter().find(|it| it["peerId"] == id)).map(drop))
    })
    .await
}

#[tokio::test]
#[ignore = "needs root and the archive"]
async fn the_archives_readme_gets_to_a_payment() -> Result<()> {
    let site = Site::new(&[]).await?;
    let machine = site.machine("alone").await?;
    give_archive(&machine)?;
    let readme = machine.run("tar -xzf ballast-*.tar.gz && cat ballast-*/README.md").text();
    let output = machine.type_in(&format!("cd ballast-*/\n{}", script_of(&readme))).text();
    assert_has(&output, &["Status:  paid", "30 of 100 BAL at 5%"]);
    Ok(())
}
