//! `doctor`.

use super::{Data, peer::reached};
use crate::output::{Out, about, plain, time};
use anyhow::{Result, ensure};
use ballast_primitives::{Amount, BlockNumber};
use ballast_protocol::Cover;
use ballast_service::{Folder, LastBackup, PeerApiClient, Pulse, views::Info};
use serde::Serialize;
use std::time::{Duration, SystemTime, UNIX_EPOCH};

/// On a chain that is well, finality is two to five blocks behind.
const MAX_LAG: BlockNumber = 30;
const MAX_BACKUP_AGE: Duration = Duration::from_secs(7 * 86_400);
/// Enough for a few fees and deposits.
const FEW_TOKENS: Amount = Amount::capped(Amount::whole(1).units() / 10);

/// Check all that a peer needs, and say what to do about each thing that is wrong. It exits with 1 if the
/// peer cannot work.
#[derive(clap::Args)]
#[command(after_help = "Example:\n  ballast doctor")]
pub struct Doctor {
    #[command(flatten)]
    data: Data,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize)]
#[serde(rename_all = "snake_case")]
enum Status {
    Ok,
    /// The peer works, and its owner is at some risk or misses something.
    Warning,
    Failed,
    /// Another check must pass first.
    Unknown,
}

#[derive(Debug, Serialize)]
struct Finding {
    status: Status,
    found: String,
    remedy: Option<String>,
}

fn ok(found: impl Into<String>) -> Finding {
    Finding { status: Status::Ok, found: found.into(), remedy: None }
}

fn warning(found: impl Into<String>, remedy: impl Into<String>) -> Finding {
    Finding { status: Status::Warning, found: found.into(), remedy: Some(remedy.into()) }
}

fn failed(found: impl Into<String>, remedy: impl Into<String>) -> Finding {
    Finding { status: Status::Failed, ..warning(found, remedy) }
}

fn needs(what: &str) -> Finding {
    Finding { status: Status::Unknown, ..ok(format!("needs {what}")) }
}

#[derive(Serialize)]
struct Check {
    check: &'static str,
    #[serde(flatten)]
    finding: Finding,
}

/// What the node says.
struct Seen {
    pulse: Pulse,
    tokens: Amount,
    unwatched: Option<String>,
}

async fn ask_node(folder: &Folder) -> Result<Seen> {
    let (chain, me) = (folder.chain().await?, folder.key_file()?.account);
    let (pulse, tokens) = (chain.pulse().await?, chain.free_tokens(&me).await?);
    Ok(Seen { pulse, tokens, unwatched: chain.unwatched(&me).await? })
}

fn node(url: &str, seen: &Result<Seen>) -> Finding {
    match seen {
        Ok(seen) if seen.pulse.is_syncing => failed(
            format!("{url} is still fetching old blocks"),
            "Wait for it, or start it afresh with --sync warp.",
        ),
        Ok(_) => ok(format!("{url} answers")),
        Err(error) => failed(
            format!("{error:#}"),
            "Start that node or tell its operator, or name another as `chain` in config.toml.",
        ),
    }
}

fn finality(Pulse { makes_blocks, best, finalized, .. }: &Pulse) -> Finding {
    if !makes_blocks {
        let remedy = "The node has lost the validators, or they are down. Tell its operator.";
        failed(format!("no block has come after {best}"), remedy)
    } else if best.saturating_sub(*finalized) > MAX_LAG {
        let remedy = "Finality needs more than two thirds of the validators. Tell those that `ballast chain` lists.";
        failed(format!("block {best} is made, and only {finalized} is final"), remedy)
    } else {
        ok(format!("block {finalized} is final"))
    }
}

fn clock(pulse: &Pulse) -> Finding {
    match &pulse.wrong_clock {
        Some(wrong) => warning(wrong, "Have it set by the network: `timedatectl set-ntp true`."),
        None if pulse.makes_blocks => ok("it agrees with the chain's"),
        None => needs("a new block"),
    }
}

fn peer(info: &Result<Info>) -> Finding {
    match info {
        Ok(Info { trouble: Some(trouble), .. }) => failed(
            format!("it signs nothing: {trouble}"),
            "It goes on by itself once its node is well.",
        ),
        Ok(_) => ok("it runs, and follows the chain"),
        Err(error) => failed(
            format!("{error:#}"),
            "Start it with `ballast peer run`, and read what that says.",
        ),
    }
}

fn reachability(folder: &Folder, info: &Info) -> Finding {
    let Some(reach) = &info.reach else { return needs("a peer that is newer than release 1") };
    let port = folder.settings.listen.port();
    let forward = format!(
        "Have your router and firewall let TCP port {port} through, or add a peer that anybody reaches to `peers` in config.toml."
    );
    let is_refuted = reach.is_confirmed == Some(false);
    if info.counts.connections == 0 && !folder.settings.peers.is_empty() {
        let remedy = if folder.settings.listen.ip().is_loopback() {
            "Start one of the `peers` in config.toml. For those on other machines, set `listen` to \"[::]:30400\"."
        } else {
            "None of the `peers` in config.toml answers. Ask a member for one that does."
        };
        failed("it is connected to no other peer", remedy)
    } else if reach.relays.is_empty() && (reach.address.is_none() || is_refuted) {
        warning(
            "no other peer gets a connection to it, so only those that it dials reach it",
            forward,
        )
    } else {
        ok(format!("{}; {} connected", reached(reach), info.counts.connections))
    }
}

fn tokens(free: Amount) -> Finding {
    let found = format!("{} BAL are free", about(free));
    if free >= FEW_TOKENS {
        return ok(found);
    }
    let remedy = "To rebalance, to leave a link by force and to be paid safely takes a few. Ask a member to `ballast send` you some.";
    warning(found, remedy)
}

fn watchtower(seen: &Seen, info: Option<&Info>) -> Finding {
    let unwatched = seen.unwatched.as_ref().or(info.and_then(|info| info.unwatched.as_ref()));
    match (unwatched, info.and_then(|info| info.cover)) {
        (Some(cause), _) => warning(
            format!("nobody answers a stale close while you are offline: {cause}"),
            "Ask the node's operator for its --share port and to serve your account. Until then keep your peer running.",
        ),
        (None, Some(Cover::Watchtower)) => {
            ok("it answers stale closes, and collects payments for you")
        }
        (None, _) => ok("it answers stale closes; payments that get stuck your own peer collects"),
    }
}

fn backup(last: Result<Option<LastBackup>>, now: SystemTime) -> Finding {
    let remedy =
        "Run `ballast backup FILE`, to another device. The chain has no record of your links.";
    let age = |time_ms| {
        now.duration_since(UNIX_EPOCH + Duration::from_millis(time_ms)).unwrap_or_default()
    };
    match last {
        Ok(Some(last)) if age(last.time_ms) <= MAX_BACKUP_AGE => {
            ok(format!("{} of {}", last.file.display(), time(last.time_ms)))
        }
        Ok(Some(last)) => warning(format!("the last is of {}", time(last.time_ms)), remedy),
        Ok(None) => warning("none has been made", remedy),
        Err(error) => warning(format!("{error:#}"), remedy),
    }
}

fn describe(Check { check, finding: Finding { status, found, remedy } }: &Check) -> String {
    let mark = match status {
        Status::Ok => "ok",
        Status::Warning => "warning",
        Status::Failed => "FAILED",
        Status::Unknown => "unknown",
    };
    let remedy = remedy.iter().map(|remedy| format!("{:23}{remedy}\n", ""));
    format!("{mark:9}{check:14}{}\n{}", plain(found), remedy.collect::<String>())
}

impl Doctor {
    pub async fn run(self, out: Out) -> Result<()> {
        let folder = self.data.folder()?;
        let seen = ask_node(&folder).await;
        let info = async { Ok(folder.connect().await?.info().await?) }.await;
        let by_node = |check: &dyn Fn(&Seen) -> Finding| {
            seen.as_ref().map_or_else(|_| needs("the node"), check)
        };
        let checks = [
            ("node", node(&folder.settings.chain, &seen)),
            ("finality", by_node(&|seen| finality(&seen.pulse))),
            ("clock", by_node(&|seen| clock(&seen.pulse))),
            ("peer", peer(&info)),
            (
                "reachability",
                info.as_ref()
                    .map_or_else(|_| needs("the peer"), |info| reachability(&folder, info)),
            ),
            ("tokens", by_node(&|seen| tokens(seen.tokens))),
            ("watchtower", by_node(&|seen| watchtower(seen, info.as_ref().ok()))),
            ("backup", backup(folder.last_backup(), SystemTime::now())),
        ];
        let checks = checks.map(|(check, finding)| Check { check, finding });
        out.show(&serde_json::json!({ "checks": checks }), || {
            checks.iter().map(describe).collect()
        })?;
        let failures: Vec<_> = checks
            .iter()
            .filter(|it| it.finding.status == Status::Failed)
            .map(|it| it.check)
            .collect();
        ensure!(failures.is_empty(), "these have failed: {}", failures.join(", "));
        Ok(())
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_backup_is_good_for_a_week() {
        let after = |days: u64| {
            let last = serde_json::json!({ "version": 1, "time_ms": 0, "file": "copy" });
            backup(
                Ok(serde_json::from_value(last).unwrap()),
                UNIX_EPOCH + Duration::from_secs(days * 86_400),
            )
            .status
        };
        assert_eq!([after(7), after(8)], [Status::Ok, Status::Warning]);
    }
}
