//! What a policy means, and the most that each of its roles can cost.

use ballast_primitives::{Amount, Currency};
use ballast_protocol::{
    AutopilotPolicy, BorrowerPolicy, Group, LandmarkPolicy, LenderPolicy, OldLenderPolicy,
    PayoffKind, PayoffRate, Policy, RelayPolicy, Remedy, Sum, Who,
};
use ballast_text::about;
use std::collections::BTreeMap;

/// What the owner's borrowers can still draw.
pub type Undrawn = BTreeMap<Currency, Sum>;

const NOTHING: &str = "nothing";

pub(super) struct Meaning {
    pub role: &'static str,
    pub title: &'static str,
    pub on: bool,
    pub does: Vec<String>,
    pub most_to_lose: String,
}

/// What a role does, and the most that it can lose.
type Said = (Vec<String>, String);

pub(super) fn of(policy: &Policy<String>, undrawn: Option<&Undrawn>) -> [Meaning; 6] {
    let meaning = |role, title, said: Option<Said>, off: &str| {
        let on = said.is_some();
        let (does, most_to_lose) = said.unwrap_or((vec![off.into()], NOTHING.into()));
        Meaning { role, title, on, does, most_to_lose }
    };
    [
        meaning(
            "relay",
            "Relaying payments",
            policy.relay.as_ref().map(|policy| relay(policy, undrawn)),
            "Passes on no payment.",
        ),
        meaning(
            "borrower",
            "Moving to a cheaper lender",
            policy.borrower.as_ref().map(borrower),
            "Leaves each offer to you.",
        ),
        meaning(
            "old_lender",
            "When a borrower of yours moves",
            policy.for_payoffs().as_ref().map(old_lender),
            "Takes a payoff in tokens, and asks you about one in credit.",
        ),
        meaning(
            "lender",
            "Lending in a bailout",
            policy.lender.as_ref().map(lender),
            "Lends to no stranger.",
        ),
        meaning(
            "landmark",
            "Introducing lenders",
            policy.landmark.as_ref().map(landmark),
            "Introduces nobody.",
        ),
        meaning(
            "autopilot",
            "The autopilot",
            policy.autopilot.as_ref().map(autopilot),
            "Does not rebalance unasked.",
        ),
    ]
}

fn listed(items: &[String], last_word: &str) -> String {
    match items {
        [] => "nobody".into(),
        [only] => only.clone(),
        [rest @ .., last] => format!("{} {last_word} {last}", rest.join(", ")),
    }
}

fn whom(who: &Option<Vec<String>>, otherwise: &str) -> String {
    who.as_ref().map_or(otherwise.into(), |names| listed(names, "or"))
}

fn per_account(cap: Option<Amount>, currency: Currency) -> Option<String> {
    cap.map(|cap| {
        format!("Lets no account owe you more than {cap} {currency} by that, over all links.")
    })
}

fn relay(policy: &RelayPolicy<String>, undrawn: Option<&Undrawn>) -> Said {
    let RelayPolicy { fee, share, who, max_rate_loss, max_locked } = policy;
    let price = match (fee.is_zero(), share.bps() == 0) {
        (true, true) => "no fee".into(),
        (true, false) => format!("{share}% of each"),
        (false, true) => format!("a fee of {fee} each"),
        (false, false) => format!("a fee of {fee} and {share}% of each"),
    };
    let between = who.as_ref().map_or("any of your neighbours".into(), |it| listed(it, "and"));
    let mut does = vec![format!("Passes payments on between {between}, for {price}.")];
    does.push(match max_rate_loss {
        Some(points) => {
            format!("The link out may cost up to {points} points more than the link in earns.")
        }
        None => "The link out may cost any rate more than the link in earns.".into(),
    });
    does.extend(
        max_locked.map(|most| format!("A neighbour can have up to {most} locked at a time.")),
    );

    let sums = undrawn.into_iter().flatten().filter(|(_, sum)| !sum.is_zero());
    let sums: Vec<_> = sums.map(|(currency, sum)| format!("{} {currency}", about(sum))).collect();
    let today = match undrawn {
        None => String::new(),
        Some(_) if sums.is_empty() => ", which today is nothing".into(),
        Some(_) => format!(", which today is {}", listed(&sums, "and")),
    };
    (does, format!("what your borrowers can still draw{today}"))
}

fn borrower(
    BorrowerPolicy { min_saving, trusted, higher_limits }: &BorrowerPolicy<String>,
) -> Said {
    let lower = match min_saving.bps() {
        0 => "a lower rate".into(),
        _ => format!("a rate that is at least {min_saving} points lower"),
    };
    let mut does =
        vec![format!("Moves a link of yours to {} for {lower}.", whom(trusted, "anybody"))];
    if *higher_limits {
        does.push("Accepts more credit from a neighbour, at no higher rate.".into());
    }
    (does, "nothing, but whoever makes an offer learns the link's limit and debt".into())
}

/// With what it leaves out filled in.
fn old_lender(policy: &OldLenderPolicy<String>) -> Said {
    let currency = policy.currency.unwrap_or(Currency::BAL);
    let mut does = Vec::new();
    let mut most_to_lose = NOTHING.into();
    for kind in &policy.payoffs {
        match (kind, policy.budget.zip(policy.rate)) {
            (PayoffKind::Tokens, _) => does.push("Takes a payoff in tokens.".into()),
            (PayoffKind::Credit, None) => does
                .push("Asks you about a payoff in credit, for want of a budget and a rate.".into()),
            (PayoffKind::Credit, Some((budget, rate))) => {
                let rate = match rate {
                    PayoffRate::Offer => "the offer's rate, however low".into(),
                    PayoffRate::Fixed(rate) => format!("{rate}%"),
                };
                let who = whom(&policy.who, "anybody");
                does.push(format!(
                    "Lets {who} owe you in the borrower's place, up to {budget} {currency} in all, at {rate}."
                ));
                does.extend(per_account(policy.cap, currency));
                most_to_lose = format!("{budget} {currency} and its interest");
            }
        }
    }
    if does.is_empty() {
        does.push("Takes no payoff, so no borrower with a debt can move.".into());
    }
    (does, most_to_lose)
}

fn lender(LenderPolicy { currency, budget, cap, min_rate, who }: &LenderPolicy<String>) -> Said {
    let who = whom(who, "anybody whom a neighbour of yours introduces");
    let mut does =
        vec![format!("Lends up to {budget} {currency} in all, at {min_rate}%, to {who}.")];
    does.extend(per_account(*cap, *currency));
    (does, format!("{budget} {currency} and its interest"))
}

fn landmark(LandmarkPolicy { fee, .. }: &LandmarkPolicy) -> Said {
    let does = format!("Introduces anybody to your neighbours, for {fee} BAL a loan.");
    (vec![does], "nothing, but whoever asks learns who your neighbours are".into())
}

fn autopilot(policy: &AutopilotPolicy<String>) -> Said {
    let AutopilotPolicy { currency, credit, cap, fees, period_days, .. } = policy;
    let who = match &policy.who {
        Who::All(Group::Anybody) => "anybody".into(),
        Who::All(Group::Neighbours) => "those with whom you have made a link in person".into(),
        Who::Named(names) => listed(names, "or"),
    };
    let mut does = vec![
        format!(
            "Gets you more room in {currency} when payments fail for want of it, and may lend to {who}."
        ),
        format!("Makes up to {credit} {currency} of new credit in any {period_days} days."),
    ];
    if !policy.room_to_pay.is_zero() || !policy.room_to_be_paid.is_zero() {
        let (to_pay, to_be_paid) = (policy.room_to_pay, policy.room_to_be_paid);
        does.push(format!(
            "Keeps room to pay {to_pay} and to be paid {to_be_paid}, even if none fails."
        ));
    }
    let allows = |remedy| policy.remedies.contains(&remedy);
    if let Some(rate) = policy.rate.filter(|_| allows(Remedy::Transfer)) {
        does.push(format!("Offers {rate}% for the links of others."));
    }
    if let Some((landmark, rate)) = policy.landmark.as_ref().zip(policy.most_rate())
        && allows(Remedy::Bailout)
    {
        does.push(format!("Asks {landmark} for lenders, at up to {rate}%."));
    }
    let most = format!(
        "{cap} {currency} and its interest, and {fees} BAL in fees in any {period_days} days"
    );
    (does, most)
}
