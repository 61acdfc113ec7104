//! This release beside release 1. `scripts/build-release-1` prints the folder of that one's programs.
//! With `BALLAST_RELEASE_1` set to it, `scripts/test --include-ignored` runs these too.

use crate::{
    docs::{assert_tutorial_ran, run_script, script_of, tutorial_ports},
    stage::*,
};
use std::{os::unix::fs::PermissionsExt, path::Path};

/// Each stands in for a program. It runs that of release 1 for the accounts, or the `chain`, that
/// the file `old` names.
const SWITCH: &str = r#"#!/usr/bin/env bash
name=$(basename "$0")
for word in $(cat old); do
    case " $* " in *" --data $word "* | *" --base-path $word "*) exec "$OLD/$name" "$@" ;; esac
done
exec "$NEW/$name" "$@"
"#;

/// Runs the tutorial of release 1, with that release's programs for `old`, and then `sequel`.
fn run_tutorial(old: &str, sequel: &str) -> Result<String> {
    run_tutorial_with(old, |tutorial| tutorial + sequel)
}

pub fn run_tutorial_with(old: &str, edit: impl Fn(String) -> String) -> Result<String> {
    let release = std::env::var("BALLAST_RELEASE_1").expect("BALLAST_RELEASE_1 names a folder");
    let tutorial = std::fs::read_to_string(Path::new(&release).join("tutorial.md"))?;
    let switches = tempfile::tempdir()?;
    for name in ["ballast", "ballast-node"] {
        let path = switches.path().join(name);
        std::fs::write(&path, SWITCH)?;
        std::fs::set_permissions(path, PermissionsExt::from_mode(0o755))?;
    }
    let prologue = format!(
        "export OLD='{release}' NEW='{}' PATH='{}':$PATH\necho '{old}' > old",
        program("ballast").parent().unwrap().display(),
        switches.path().display(),
    );
    let output = run_script(&edit(script_of(&tutorial)), &prologue, &tutorial_ports())?;
    assert_tutorial_ran(&output);
    Ok(output)
}

#[test]
#[ignore = "needs release 1"]
fn its_tutorial_runs_unchanged() -> Result<()> {
    run_tutorial("", "").map(drop)
}

/// Charlie's one link is with Dave, whose peer is that of release 1.
const OLD_RELAY: &str = r#"
ballast-node --dev --base-path chain --rpc-port 9944 --no-prometheus \
    --listen-addr /ip4/127.0.0.1/tcp/30333 --no-mdns --no-telemetry 2> chain.log &
for name in $names; do ballast peer run --data $name 2> $name/log & done
for name in $names; do ballast peer info --wait --data $name; done
ballast pay --data Charlie "$(ballast invoice --data Alice 5)" --yes --json || true
until ballast link draw --data Charlie Dave 1; do sleep 1; done
"#;

#[test]
#[ignore = "needs release 1"]
fn its_peers_deal_with_new_ones_in_every_role() -> Result<()> {
    let output = run_tutorial("Dave Eve Ferdie", OLD_RELAY)?;
    for expected in ["\"cause\": \"no_route\"", "51 of 80 BAL at 5%"] {
        assert!(output.contains(expected), "no {expected:?} in {output}");
    }
    run_tutorial("chain Alice Charlie", "").map(drop)
}

/// The chain keeps the runtime that it was stored with.
const UPGRADE: &str = r#"
echo > old
printf '[old_lender]\nbudget = "100"\nrate = "5"' > Dave/policy.toml
ballast-node --dev --base-path chain --rpc-port 9944 --no-prometheus \
    --listen-addr /ip4/127.0.0.1/tcp/30333 --no-mdns --no-telemetry 2> chain.log &
for name in $names; do ballast peer run --data $name 2> $name/log & done
for name in $names; do ballast peer info --wait --data $name; done
curl -sS http://127.0.0.1:9944 -H 'Content-Type: application/json' \
    -d '{"jsonrpc": "2.0", "id": 1, "method": "state_getRuntimeVersion"}'

ballast invoice --data Dave 5 2>&1 || true
ballast link draw --data Eve Dave 5
ballast rebalance --data Bob --amount 100 --rate 4.5 --exclude Charlie --exclude Alice --window 5 --yes
ballast link close --data Charlie Dave --force --yes
for _ in $(seq 120); do
    ballast history --data Charlie --csv > history.csv
    grep closed,forced history.csv && break
    sleep 1
done
"#;

#[test]
#[ignore = "needs release 1"]
fn its_stored_chain_and_peers_go_on_working_under_its_runtime() -> Result<()> {
    let output = run_tutorial("chain Alice Bob Charlie Dave Eve Ferdie", UPGRADE)?;
    for expected in [
        "\"specVersion\":1,",
        "75 of 100 BAL at 5%",
        "closed,forced,0,80,5,BAL,borrowed,50",
        "payments need an upgrade",
    ] {
        assert!(output.contains(expected), "no {expected:?} in {output}");
    }
    assert_eq!(output.matches("finalized in block").count(), 2, "{output}");
    Ok(())
}

/// Node and peers stay those of release 1, and only the wallet is new.
const NEW_WALLET: &str = r#"
printf '[old_lender]\nrate = "5"' > Dave/policy.toml
ballast-node --dev --base-path chain --rpc-port 9944 --no-prometheus \
    --listen-addr /ip4/127.0.0.1/tcp/30333 --no-mdns --no-telemetry 2> chain.log &
for name in $names; do ballast peer run --data $name 2> $name/log & done
for name in $names; do ballast peer info --wait --data $name; done
ballast rebalance --data Bob --amount 100 --rate 4.5 --window 5 --dry-run --json > quote.json
request=$(grep '"request_id"' quote.json | cut -d '"' -f 4)

echo > old
echo 'With the new wallet:'
ballast peer info --wait --data Bob --json
ballast link list --data Eve
ballast history --data Eve
ballast offers --data Eve
ballast approve --data Bob $request
ballast status --data Bob $request --json
"#;

#[test]
#[ignore = "needs release 1"]
fn a_new_wallet_reads_its_peers_and_makes_nothing_up() -> Result<()> {
    let output = run_tutorial("chain Alice Bob Charlie Dave Eve Ferdie", NEW_WALLET)?;
    let (_, output) = output.split_once("With the new wallet:").unwrap();
    for expected in ["70 of 100 BAL at 5%", "Chain fee:", "\"status\": \"quoted\""] {
        assert!(output.contains(expected), "no {expected:?} in {output}");
    }
    for unknown in ["\"open\":", "\"ready\":", "\"time_ms\":"] {
        assert!(!output.contains(unknown), "{unknown} in {output}");
    }
    Ok(())
}
