//! Runs every `console` block of the docs, and compares what it prints with what the page shows.
//!
//! A line `alice$ COMMAND` runs in that member's folder, and each question is answered with yes. An id,
//! an invoice or an address in a command stands for the one that was printed last. In the output those
//! may differ, and so may times, block numbers and the last digits of fees. `…` stands for any lines.
//!
//! With `BLESS=1` the test writes the real output into each page where that differs.

use crate::stage::*;
use std::{collections::BTreeMap, path::Path, time::Duration};

/// How a page's story begins. Each member has 100 tokens, and no policy but the one given here.
struct Scene {
    page: &'static str,
    /// Rows of borrower, lender, limit, debt and rate. One with a limit of 0 only names two members.
    links: &'static str,
    policies: &'static [(&'static str, &'static str)],
    /// Whether the members have names for each other.
    has_names: bool,
}

const LINE: &str = "Alice,Bob,100,0,0\nBob,Charlie,100,0,0";
const RELAY: &[(&str, &str)] = &[("Bob", "relay.fee = '2'")];

/// With Charlie's link Alice is the root of the trees, also after Dave's bailout. Else the root is drawn by
/// lot, and Dave's advice depends on that.
const TOWN: &str =
    "Dave,Bob,200,200,9\nEve,Alice,100,60,12\nBob,Alice,1000,0,3\nCharlie,Alice,100,0,3";
const LENDER: &str =
    "old_lender.rate = '4'\nlender = { currency = 'BAL', budget = '500', min_rate = '6' }";

const fn scene(
    page: &'static str,
    links: &'static str,
    policies: &'static [(&str, &str)],
) -> Scene {
    Scene { page, links, policies, has_names: true }
}

const SCENES: [Scene; 9] = [
    scene("README.md", LINE, RELAY),
    Scene { has_names: false, ..scene("docs/wallet.md", "Alice,Bob,0,0,0", &[]) },
    scene("docs/payments.md", LINE, RELAY),
    scene("docs/books.md", LINE, RELAY),
    scene("docs/notices.md", "Bob,Charlie,0,0,0", &[]),
    scene("docs/policies.md", LINE, &[]),
    scene("docs/rebalancing.md", TOWN, &[("Alice", LENDER), ("Bob", "landmark = {}")]),
    scene("docs/autopilot.md", TOWN, &[("Bob", "borrower.higher_limits = true")]),
    scene("docs/network-files.md", "Alice,Bob,0,0,0", &[]),
];

/// These only look, so they are run until other peers have caught up.
const LOOKS: [&str; 8] =
    ["balance", "link list", "offers", "offers mine", "notices", "autopilot", "payments", "doctor"];
const TRIES: usize = 120;

/// How often a request says these depends on the machine.
const PROGRESS: [&str; 6] =
    ["collecting", "signing with", "bailout:", "ready", "pending:", "included"];

const QUESTION: &str = "[y/N]";

fn bare(word: &str) -> &str {
    word.trim_matches(|c: char| "`.,:;()".contains(c))
}

/// What a word stands for, if it is another in each run.
fn kind(word: &str) -> Option<&'static str> {
    match bare(word) {
        word if word.starts_with("0x") => Some("id"),
        word if word.starts_with("ballast1") => Some("invoice"),
        word if word.parse::<AccountId>().is_ok() => Some("address"),
        word if word.len() == 20 && word.starts_with("20") && word.ends_with('Z') => Some("time"),
        word if word.starts_with("http://127.0.0.1:") => Some("page"),
        word if word.contains("127.0.0.1:") => Some("port"),
        _ => None,
    }
}

fn is_same_word(before: &str, shown: &str, real: &str) -> bool {
    let number =
        |word: &str| bare(word).parse::<ballast_protocol::Sum>().ok().map(|sum| sum.units());
    let has_fee =
        |word: &str| bare(word).split_once('.').is_some_and(|(_, decimals)| decimals.len() >= 3);
    match (number(shown), number(real)) {
        (Some(_), Some(_)) if before == "block" => true,
        (Some(a), Some(b)) if has_fee(shown) => a.abs_diff(b) <= whole(1).units() / 50,
        _ => shown == real || kind(shown).is_some() && kind(shown) == kind(real),
    }
}

fn is_same_line(shown: &str, real: &str) -> bool {
    let words = |line| Vec::from_iter(str::split(line, [' ', ',']).filter(|word| !word.is_empty()));
    let (shown, real) = (words(shown), words(real));
    let before = std::iter::once("").chain(shown.iter().copied());
    shown.len() == real.len()
        && before
            .zip(shown.iter().zip(real))
            .all(|(before, (shown, real))| is_same_word(before, shown, real))
}

fn matches(shown: &[&str], real: &[String]) -> bool {
    match shown {
        [] => real.is_empty(),
        ["…", rest @ ..] => (0..=real.len()).any(|skipped| matches(rest, &real[skipped..])),
        [first, rest @ ..] => {
            real.first().is_some_and(|line| is_same_line(first, line)) && matches(rest, &real[1..])
        }
    }
}

/// As a page has it.
fn shortened(line: &str) -> String {
    let cut = |word: &str| {
        if kind(word) == Some("invoice") { format!("{}…", &word[..32]) } else { word.into() }
    };
    line.split(' ').map(cut).collect::<Vec<String>>().join(" ")
}

/// What a person sees who has answered each question.
fn as_seen(output: &str) -> Vec<String> {
    let mut lines: Vec<String> = Vec::new();
    for line in output.lines() {
        if !PROGRESS.iter().any(|start| line.starts_with(start)) {
            lines.push(shortened(line.trim_end()));
        } else if lines.last().is_none_or(|last| last != "…") {
            lines.push("…".into());
        }
        if line.ends_with(QUESTION) {
            lines.push("y".into());
        }
    }
    lines
}

struct Story {
    cluster: Cluster,
    /// Where commands run, with a copy of `examples`.
    folder: tempfile::TempDir,
    /// The first of each kind in the last output that had one.
    printed: BTreeMap<&'static str, String>,
}

impl Story {
    async fn begin(scene: &Scene, node: &Node, chain: &Chain) -> Result<Self> {
        let rows = scene.links.lines().map(|row| format!("{row},BAL\n"));
        let mut network = parse(&format!(
            "borrower,lender,limit,owed,rate,currency\n{}",
            rows.collect::<String>()
        ));
        network.rows.retain(|row| !row.limit.is_zero());
        let policies = Policies::new(&network, Currency::BAL);
        let mut cluster = Cluster::start(&node.url(), network, &policies, Routing::Auto).await?;
        let endowments =
            cluster.network.accounts().map(|account| cluster.endow(chain, account, whole(100)));
        futures::future::try_join_all(endowments).await?;
        for (member, name) in cluster.members.iter_mut().zip(cluster.network.names()) {
            let policy =
                scene.policies.iter().find(|(of, _)| of == name).map_or("", |(_, text)| text);
            let change = json!({ "text": policy });
            member
                .client()
                .await?
                .request::<Value, _>("peer_setPolicy", rpc_params![change])
                .await?;
            if scene.has_names {
                member.folder.add_contact("Treasury", &dev("Alice").account().to_string())?;
            } else {
                member.folder.settings.names.clear();
                member.folder.save_settings()?;
                member.start().await?;
            }
        }
        let folder = tempfile::tempdir()?;
        std::os::unix::fs::symlink(root().join("examples"), folder.path().join("examples"))?;
        Ok(Self { cluster, folder, printed: BTreeMap::new() })
    }

    fn with_real_words(&self, command: &str) -> String {
        let real =
            |word| kind(word).and_then(|kind| self.printed.get(kind)).map_or(word, String::as_str);
        command.split(' ').map(real).collect::<Vec<_>>().join(" ")
    }

    async fn run(&mut self, who: &str, command: &str) -> Result<Vec<String>> {
        let names = self.cluster.network.names();
        let account = names.iter().position(|name| name.eq_ignore_ascii_case(who)).unwrap_or(0);
        let programs = program("ballast").parent().context("no folder")?.display().to_string();
        let output = tokio::process::Command::new("bash")
            .args(["-c", &format!("{{ {command}; }} 2>&1 <<< y")])
            .current_dir(&self.folder)
            .env("PATH", format!("{programs}:{}", std::env::var("PATH")?))
            .env("BALLAST_DATA", self.cluster.members[account].folder.file(""))
            .output();
        let output = String::from_utf8(output.await?.stdout)?;
        for word in output.split_whitespace().rev() {
            self.printed.extend(kind(word).map(|kind| (kind, bare(word).into())));
        }
        Ok(as_seen(&output))
    }

    /// Returns the block as it really went, unless it went as it is shown.
    async fn play(&mut self, block: &str) -> Result<Option<String>> {
        let prompt = |line: &str| {
            line.split_once("$ ").is_some_and(|(who, _)| who.chars().all(char::is_alphabetic))
        };
        let lines: Vec<_> = block.lines().collect();
        let mut transcript = String::new();
        let mut differs = false;
        for step in lines.chunk_by(|_, next| !prompt(next)) {
            let (who, written) =
                step[0].split_once("$ ").context("a block starts with no command")?;
            let command = self.with_real_words(written);
            let only_looks = LOOKS.contains(&written.trim_start_matches("ballast "))
                || written.contains("history");
            let mut real = self.run(who, &command).await?;
            for _ in 0..if only_looks && step.len() > 1 { TRIES } else { 0 } {
                if matches(&step[1..], &real) {
                    break;
                }
                tokio::time::sleep(Duration::from_millis(500)).await;
                real = self.run(who, &command).await?;
            }
            differs |= !matches(&step[1..], &real);
            transcript += &format!("{who}$ {}\n", shortened(&command));
            transcript.extend(real.iter().map(|line| format!("{line}\n")));
        }
        Ok(differs.then_some(transcript))
    }
}

fn blocks_of(page: &str) -> impl Iterator<Item = &str> {
    page.split("```console\n").skip(1).filter_map(|rest| rest.split("```").next())
}

/// Returns the blocks that went otherwise, as they went.
async fn check(scene: &Scene, node: &Node, chain: &Chain) -> Result<String> {
    let path = root().join(scene.page);
    let page = std::fs::read_to_string(&path)?;
    let mut story = Story::begin(scene, node, chain).await?;
    let mut blessed = page.clone();
    let mut report = String::new();
    for block in blocks_of(&page) {
        if let Some(real) = story.play(block).await? {
            blessed = blessed.replacen(
                &format!("```console\n{block}```"),
                &format!("```console\n{real}```"),
                1,
            );
            report += &format!("In {}:\n{real}\n", scene.page);
        }
    }
    if std::env::var_os("BLESS").is_some() {
        std::fs::write(path, blessed)?;
    }
    Ok(report)
}

#[tokio::test]
async fn each_command_prints_what_its_page_shows() -> Result<()> {
    use futures::{StreamExt, TryStreamExt};
    let node = Node::dev().await?;
    let chain = node.chain().await?;
    let checks = futures::stream::iter(&SCENES).map(|scene| check(scene, &node, &chain));
    let report: String = checks.buffer_unordered(3).try_collect().await?;
    assert!(report.is_empty(), "{report}");
    Ok(())
}

#[test]
fn each_page_with_commands_has_a_scene() -> Result<()> {
    for entry in std::fs::read_dir(root().join("docs"))? {
        let path = entry?.path();
        let has_blocks =
            std::fs::read_to_string(&path).is_ok_and(|page| blocks_of(&page).next().is_some());
        let has_scene = SCENES.iter().any(|scene| path.ends_with(Path::new(scene.page)));
        assert_eq!(has_blocks, has_scene, "{}", path.display());
    }
    Ok(())
}

#[test]
fn only_what_differs_from_run_to_run_may_differ() {
    let shown = "0x3fa9: owes 60 of 100, in block 12, for 0.0003 BAL";
    assert!(is_same_line(shown, "0x77aa:  owes 60 of 100, in block 340, for 0.00041 BAL"));
    for (right, wrong) in [("60", "60.001"), ("0.0003", "0.3"), ("0x3fa9", "Bob"), (" BAL", "")] {
        assert!(!is_same_line(shown, &shown.replace(right, wrong)), "{wrong}");
    }
}
