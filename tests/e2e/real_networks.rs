//! Public data, which is not part of this repository. `docs/benchmarks.md` says where it is from.
//! With `BALLAST_NETWORKS` set to its folder, `scripts/test --include-ignored` runs these too.

use crate::stage::*;

const RIPPLE: &str = "ripple-lcc.graph_CREDIT_LINKS";
const XRPL: &str = "xrpl-ledger-38129.json";

fn on_data(line: &str) -> Value {
    let folder = std::env::var("BALLAST_NETWORKS").expect("BALLAST_NETWORKS names a folder");
    ballast_in(folder.as_ref(), &format!("{line} --json"), "").json()
}

#[test]
#[ignore = "needs outside data"]
fn inspect_gives_the_known_counts() {
    let facts = on_data(&format!("inspect {RIPPLE}"));
    let counts = [
        "rows",
        "accounts",
        "components",
        "links",
        "links_with_debt",
        "capped",
        "with_one_neighbour",
        "depth",
    ]
    .map(|key| facts[key].as_u64().unwrap());
    assert_eq!(counts, [99_787, 67_149, 1, 100_308, 42_561, 280, 47_842, 9]);
    assert_eq!(facts["owed"], json!({ "USD": "724671995901270068.484407779219" }));
    assert_eq!(facts["on_no_cycle"].as_array().unwrap().len(), 48_240);
    let hubs = [0, 1, 2].map(|rank| {
        format!(
            "{}: {}",
            facts["landmarks"][rank]["account"], facts["landmarks"][rank]["neighbours"]
        )
    });
    assert_eq!(hubs, ["\"13\": 12506", "\"5\": 12012", "\"38\": 11179"]);

    let facts = on_data(&format!("inspect {XRPL}"));
    assert_eq!(
        ["rows", "accounts", "links", "links_with_debt"].map(|key| facts[key].as_u64().unwrap()),
        [53, 41, 62, 3]
    );
    assert_eq!(
        facts["links_by_currency"],
        json!({ "USD": 34, "BTC": 19, "CAD": 6, "EUR": 1, "JPY": 1, "MEA": 1 })
    );
    assert_eq!([&facts["owed"]["USD"], &facts["owed"]["MEA"]], ["2", "1"]);
    assert_eq!(on_data(&format!("simulate {XRPL}"))["status"], "finalized");
}

#[test]
#[ignore = "needs outside data"]
fn all_of_ripple_settles_at_least_250_parts_in_one_write_on_a_node() {
    let run = on_data(&format!("demo --network {RIPPLE}"));
    assert_eq!(
        [&run["status"], &run["chain_writes"], &run["responses_delivered"]],
        [&json!("finalized"), &json!(1), &run["responses_possible"]]
    );
    assert!(run["transfers"].as_u64().unwrap() + run["loans"].as_u64().unwrap() >= 250);
}
