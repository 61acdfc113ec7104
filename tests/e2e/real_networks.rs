//! Public data, which is not part of this repository. `docs/benchmarks.md` says where it is from.
//! With `BALLAST_NETWORKS` set to its folder, `scripts/test --include-ignored` runs these too.

use crate::stage::*;

const RIPPLE: &str = "ripple-lcc.graph_CREDIT_LINKS";
const PAYMENTS: &str = "ripple-payments.txt";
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

#[test]
#[ignore = "needs outside data"]
fn ripples_first_payments_are_made_within_one_and_a_half_points_of_maximum_flow() -> Result<()> {
    let folder = tempfile::tempdir()?;
    let [after, log] = ["after.csv", "log.csv"].map(|name| folder.path().join(name));
    let run = on_data(&format!(
        "replay {RIPPLE} --payments {PAYMENTS} --count 10000 --out {} --log {}",
        after.display(),
        log.display()
    ));
    assert!(run["paid"].as_u64().unwrap() >= 9480, "{run}");

    let before = std::path::Path::new(&std::env::var("BALLAST_NETWORKS")?).join(RIPPLE);
    let before = parse(&std::fs::read_to_string(before)?);
    let mut expected = before.positions(Currency::USD);
    for row in std::fs::read_to_string(log)?.lines() {
        if let [payer, payee, amount, _, "paid", ..] = row.split(',').collect::<Vec<_>>()[..] {
            let amount: Amount = amount.parse()?;
            let [payer, payee] = [before.find(payer)?, before.find(payee)?].map(|it| it as usize);
            expected[payer] = expected[payer] - amount;
            expected[payee] += amount;
        }
    }
    let after = parse(&std::fs::read_to_string(after)?);
    let positions = after.positions(Currency::USD);
    for (name, expected) in before.names().iter().zip(expected) {
        assert_eq!(positions[after.find(name)? as usize], expected, "{name}");
    }
    Ok(())
}

#[test]
#[ignore = "needs outside data"]
fn files_as_people_save_them_give_their_right_results() {
    let counts = |file: &str| {
        let facts = on_data(&format!("inspect as-saved/{file}"));
        json!(["accounts", "links", "owed", "no_ripple", "frozen"].map(|key| &facts[key]))
    };
    let tables = [
        "clean.csv",
        "accents-decomposed.csv",
        "currency-signs.csv",
        "fenced.csv",
        "no-break-space.csv",
        "other-column-names.csv",
        "total-row.csv",
        "units-row.csv",
        "workbook.xlsx",
    ];
    for file in tables {
        assert_eq!(counts(file), json!([3, 2, { "EUR": "300.25" }, 0, 0]), "{file}");
    }
    assert_eq!(counts("xrpl-line-to-itself.json"), json!([2, 1, { "USD": "10" }, 0, 0]));
    assert_eq!(
        counts("xrpl-two-usd-codes.json"),
        json!([3, 2, { "USD": "10", "USD~": "5" }, 0, 0])
    );
    assert_eq!(counts("xrpl-frozen-and-no-ripple.json"), json!([4, 3, { "USD": "16" }, 2, 1]));
}
