//! From the chain and the peers of release 1 to this release, with `tests/upgrade.sh`.

use crate::{releases::run_tutorial_with, stage::*};
use codec::Encode;
use sp_crypto_hashing::twox_128;
use std::{path::Path, process::Command};

const NAMES: [&str; 6] = ["Alice", "Bob", "Charlie", "Dave", "Eve", "Ferdie"];

/// So that a forced close outlasts the upgrade.
const CHALLENGE_PERIOD: BlockNumber = 200;

fn write_spec(to: &Path) -> Result<()> {
    let data = std::env::var("BALLAST_NETWORKS").expect("BALLAST_NETWORKS names a folder");
    let packed = Path::new(&data).join("release-1/dev-chain.json.gz");
    let mut spec = run(Command::new("gzip").arg("-dc").arg(packed), "").json();
    let key = hex::encode([twox_128(b"Rebalancing"), twox_128(b"ChallengePeriod")].concat());
    let period = spec["genesis"]["raw"]["top"].get_mut(format!("0x{key}"));
    *period.context("no challenge period")? = json!(sp_core::Bytes(CHALLENGE_PERIOD.encode()));
    Ok(std::fs::write(to, spec.to_string())?)
}

/// Whether `after` has all that `before` has. It may have more fields.
fn keeps(before: &Value, after: &Value) -> bool {
    match (before, after) {
        (Value::Object(fields), _) => fields.iter().all(|(key, value)| keeps(value, &after[key])),
        (Value::Array(before), Value::Array(after)) => {
            before.len() == after.len() && before.iter().zip(after).all(|(a, b)| keeps(a, b))
        }
        _ => before == after,
    }
}

#[test]
#[ignore = "needs release 1, and its chain in BALLAST_NETWORKS"]
fn programs_and_runtime_are_replaced_under_a_forced_close_and_all_goes_on() -> Result<()> {
    let out = tempfile::tempdir()?;
    write_spec(&out.path().join("spec.json"))?;
    let prologue = format!("OUT='{}'; cp \"$OUT/spec.json\" .", out.path().display());
    let output = run_tutorial_with(&format!("chain {}", NAMES.join(" ")), |tutorial| {
        let tutorial = tutorial.replace("--dev --base-path", "--dev --chain spec.json --base-path");
        format!("{prologue}\n{tutorial}{}", include_str!("../upgrade.sh"))
    })?;
    let text = |name: &str| std::fs::read_to_string(out.path().join(name)).unwrap();
    let read = |name: &str| serde_json::from_str::<Value>(&text(name)).unwrap();

    let versions =
        ["before-version", "after-version"].map(|it| read(it)["result"]["specVersion"].clone());
    assert!(versions[0] == 1 && versions[1].as_u64() > Some(1), "{versions:?}");
    for name in NAMES {
        for (what, part) in [("links", ""), ("history", ""), ("contracts", "/result/contracts")] {
            let [before, after] = ["before", "after"]
                .map(|when| read(&format!("{when}-{name}-{what}")).pointer(part).unwrap().clone());
            assert!(before.is_array() && keeps(&before, &after), "{name}: {before}\n{after}");
        }
    }
    let contracts = read("after-Dave-contracts")["result"]["contracts"].take();
    assert_eq!(contracts.as_array().map(Vec::len), Some(6));
    assert_eq!(read("balance")["tokens"]["deposits"], "0.06");

    let chain = read("chain");
    let keys = chain["validators"].as_array().context("no validators")?;
    assert!(keys.len() == 1 && text("validator").starts_with(keys[0]["aura"].as_str().unwrap()));
    assert_eq!(chain["owner"]["group"]["threshold"], 2);
    assert_eq!([&read("payment")["status"], &read("payment")["fee"]], ["paid", "1"]);

    assert_eq!(text("old").trim(), "Eve");
    assert!(output.contains("75 of 100 BAL at 5%"), "{output}");
    assert_eq!(output.matches("finalized in block").count(), 2, "{output}");
    assert!(output.contains("closed,forced,0,80,5,BAL,lent,-50"), "{output}");
    assert_eq!(read("closed")["tokens"]["escrow"], "0");
    Ok(())
}
