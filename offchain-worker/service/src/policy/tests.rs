use super::*;
use crate::folder::fixtures::folder;

/// Each change is `key=value`, or a key to take out.
fn change(folder: &Folder, changes: &[&str]) -> Result<PolicyFile> {
    let split = |change: &&str| match change.split_once('=') {
        Some((key, value)) => (key.to_owned(), Some(value.to_owned())),
        None => ((*change).to_owned(), None),
    };
    let change = PolicyChange { set: changes.iter().map(split).collect(), ..Default::default() };
    folder.change_policy(change, None, &[])
}

fn role(file: &PolicyFile, name: &str) -> Role {
    file.view(None).roles.into_iter().find(|role| role.role == name).unwrap()
}

#[test]
fn a_change_keeps_the_rest_of_the_file_as_it_is_written() {
    let (_root, folder) = folder();
    let before = "# mine\n[relay]\n# the shop's\nfee = '1'  # low\nshare = '2'\n";
    std::fs::write(folder.file(FILE), before).unwrap();
    change(&folder, &["relay.fee=2,5", "relay.share", "relay.who=Bob"]).unwrap();
    let after = "# mine\n[relay]\n# the shop's\nfee = \"2.5\"  # low\nwho = [\"Bob\"]\n";
    assert_eq!(folder.policy_text().unwrap(), after);
}

#[test]
fn a_bad_change_names_its_cause_and_changes_nothing() {
    let (_root, folder) = folder();
    let before = change(&folder, &["relay.fee=1"]).unwrap().text;
    let cases = [
        ("relay.fe=2", "did you mean \"relay.fee\"?"),
        ("relay.fee=1,000", "this can be 1000 or 1"),
        ("relay.who=Bobb", "did you mean \"Bob\"?"),
        ("lender.budget=5", "that also needs lender.currency, lender.min_rate"),
        ("old_lender.payoffs=gold", "unknown variant `gold`"),
        ("landmark.rounds=300", "expected u8"),
        ("relay=2", "takes no value"),
    ];
    for (bad, cause) in cases {
        let error = format!("{:#}", change(&folder, &["borrower=", bad]).unwrap_err());
        assert!(error.contains(cause), "{error}");
        assert_eq!(folder.policy_text().unwrap(), before);
    }
}

#[test]
fn an_edit_by_hand_never_comes_into_force_with_another_change() {
    let (_root, folder) = folder();
    let in_force = change(&folder, &["relay.who=Bob"]).unwrap();
    std::fs::write(folder.file(FILE), "[relay]").unwrap();
    let set = [("relay.fee".into(), Some("1".into()))].into();
    let result =
        folder.change_policy(PolicyChange { set, ..Default::default() }, Some(&in_force), &[]);
    assert_eq!(result.unwrap_err().to_string(), DIFFERS);
}

#[test]
fn each_value_reads_back_as_it_is_shown() {
    let (_root, folder) = folder();
    let changes = [
        "relay.who=",
        "borrower.higher_limits=yes",
        "old_lender.payoffs=tokens,credit",
        "landmark.rounds=2",
    ];
    let file = change(&folder, &changes).unwrap();
    let settings = file.view(None).roles.into_iter().filter(|it| it.on).flat_map(|it| it.settings);
    let set = settings.map(|setting| (setting.key, setting.value)).collect();
    let again =
        folder.change_policy(PolicyChange { set, ..Default::default() }, None, &[]).unwrap();
    assert_eq!(again.named, file.named);
    assert_eq!(again.policy.relay.unwrap().who, Some(Vec::new()));
}

#[test]
fn an_old_lender_that_takes_the_lenders_budget_is_said_to_risk_it_again() {
    let (_root, folder) = folder();
    let file = change(&folder, &["old_lender="]).unwrap();
    assert_eq!(role(&file, "old_lender").most_to_lose, "nothing");

    let file = change(&folder, &["lender.currency=eur", "lender.budget=500", "lender.min_rate=7"])
        .unwrap();
    assert_eq!(role(&file, "lender").most_to_lose, "500 EUR and its interest");
    let old_lender = role(&file, "old_lender");
    assert_eq!(old_lender.most_to_lose, "500 EUR and its interest");
    let does = "Lets anybody owe you in the borrower's place, up to 500 EUR in all, at 7%.";
    assert_eq!(old_lender.does, [does]);
}

const STRICT: &str = r#"[lender]
currency = "EUR"
budget = "1200.5"
min_rate = "7.5"
who = ["Bob"]
[old_lender]
payoffs = ["tokens"]
rate = "offer"
[borrower]
higher_limits = true
[landmark]
fee = "2"
rounds = 3
"#;

#[test]
fn saved_or_typed_in_any_way_a_policy_means_the_same() {
    let (_root, folder) = folder();
    let read = |bytes: Vec<u8>| {
        std::fs::write(folder.file(FILE), bytes).unwrap();
        let file = folder.policy().unwrap();
        assert_eq!(folder.policy_differs(&file), None);
        // A name is shown as it was typed.
        (file.policy(), format!("{:?}", file.view(None).roles).replace('Ｂ', "B"))
    };
    let strict = read(STRICT.into());
    let texts = [
        format!("\u{feff}{}", STRICT.replace('\n', "\r\n")),
        STRICT.replace('\n', "\r"),
        format!("```toml\n{}```", STRICT.replace(" = \"", "\u{a0}= “").replace("\"\n", "”\n")),
        STRICT
            .replace("[lender]", "[Lender]")
            .replace("min_rate", "Min-Rate")
            .replace("tokens", "Tokens"),
        STRICT.replace("\"1200.5\"", "1_200.5").replace("\"7.5\"", "7.5").replace("\"2\"", "2"),
        STRICT.replace("1200.5", "1.200,50 €").replace("7.5", "7,5 %").replace("\"2\"", "'2 BAL'"),
        STRICT
            .replace("[\"Bob\"]", "'Ｂob'")
            .replace("true", "'Yes'")
            .replace('3', "'3'")
            .replace("offer", "Offer"),
    ];
    let utf16 = format!("\u{feff}{STRICT}").encode_utf16().flat_map(u16::to_le_bytes).collect();
    for bytes in texts.map(String::into_bytes).into_iter().chain([utf16]) {
        assert_eq!(read(bytes), strict);
        let changed = change(&folder, &["lender.min_rate=9"]).unwrap();
        assert_eq!(changed.policy().lender.unwrap().min_rate.to_string(), "9");
    }
}

#[test]
fn a_value_with_two_meanings_or_another_currency_is_refused_by_its_line() {
    let names = folder().1.names().unwrap();
    let cases = [
        ("1200.5", "1,200", "line 3, budget: this can be 1200 or 1.2"),
        ("1200.5", "$1200", "line 3, budget: this amount is in EUR, and not in \"$\""),
        ("1200.5", "12k", "line 3, budget: this amount is in EUR, and not in \"k\""),
        ("1200.5", "(5)", "line 3, budget: must not be negative"),
        ("1200.5", "-", "line 3, budget: "),
        ("[\"Bob\"]", "''", "line 5, who: it is empty"),
        (
            "rate = \"offer\"",
            "budget = '5 €'",
            "line 8, budget: this amount has \"€\", so its section",
        ),
        (
            "[landmark]\nfee = \"2\"",
            "[relay]\nfee = '2 €'",
            "line 12, fee: this amount holds in any",
        ),
    ];
    for (right, wrong, cause) in cases {
        let error = PolicyFile::parse(STRICT.replace(right, wrong), &names).unwrap_err();
        assert!(format!("{error:#}").starts_with(cause), "{error:#}");
    }
}

#[test]
fn a_currency_counts_as_it_is_written_and_a_likely_slip_gets_a_notice() {
    let file =
        PolicyFile::parse(STRICT.replace("EUR", "eur"), &folder().1.names().unwrap()).unwrap();
    assert_eq!(file.policy().lender.unwrap().currency.to_string(), "eur");
    assert!(file.view(None).notice.unwrap().contains("does not hold for links in EUR"));
}
