//! A payment, as a person reads it.

use crate::{
    output::{plain, shell_word, short, table, time, word},
    wallet::Wallet,
};
use ballast_primitives::{Currency, Side};
use ballast_protocol::{Failure, QuotedLink};
use ballast_service::views::{Direction, Payment, PaymentStatus};

/// One line for each value that is there.
pub(super) fn lines<const N: usize>(values: [(&str, Option<String>); N]) -> String {
    let show =
        |(label, value): (&str, Option<String>)| Some(format!("{label:<9}{}\n", plain(&value?)));
    values.into_iter().filter_map(show).collect()
}

/// What a payer can do about a failure.
pub(super) fn remedy(failure: Failure, currency: Currency) -> String {
    match failure {
        Failure::TooLittleRoom { needed, .. } => {
            let currency = shell_word(&currency.to_string());
            format!(
                "`ballast rebalance --need {needed} --currency={currency}` shows how to get more"
            )
        }
        Failure::PayeeHasNoRoom => {
            "Ask the payee to lend a neighbour more, or for a smaller invoice".into()
        }
        Failure::NoRoute => {
            "Try again later, ask for a smaller invoice, or open a link with the payee".into()
        }
        Failure::FeeOverCap { fee, .. } => format!("To pay that fee, say --max-fee {fee}"),
        Failure::Expired | Failure::NotOpen => {
            "Ask the payee for a new invoice, if it still wants one paid".into()
        }
        Failure::MayBePaid => "Ask the payee. To pay it all the same, say --again".into(),
        Failure::PayeeSilent => "Ask the payee to start its peer, and try again".into(),
        _ => "The same command tries again".into(),
    }
}

fn status(payment: &Payment) -> String {
    match (&payment.reason, payment.expiry) {
        (Some(reason), _) => format!("failed: {reason}"),
        (None, Some(expiry)) if payment.status == PaymentStatus::Committed => {
            format!("committed, and decided by block {expiry}")
        }
        _ if payment.status == PaymentStatus::Open => {
            format!("open until {}", time(payment.expires_ms))
        }
        _ if payment.status == PaymentStatus::Unknown => {
            "unknown: a restore from a backup has lost how it ended".into()
        }
        _ => word(payment.status),
    }
}

impl Wallet {
    fn link_line(&self, payment: &Payment, link: &QuotedLink) -> String {
        let QuotedLink { owed, amount, .. } = link;
        let with = self.name(&link.with);
        let currency = payment.currency;
        let debt = match link.side {
            Side::Borrower => format!("you then owe {with} {owed} {currency}, {amount} more"),
            Side::Lender => format!("{with} then owes you {owed} {currency}, {amount} less"),
        };
        format!("{}: {debt}", short(link.link))
    }

    /// Who gets how much, and what that costs.
    pub(super) fn payment_terms(&self, payment: &Payment) -> String {
        let Payment { amount, currency, memo, .. } = payment;
        let payer = payment.payer.as_ref().filter(|_| payment.direction == Direction::In);
        let terms = lines([
            ("Payer:", payer.map(|payer| self.name(payer))),
            ("Payee:", Some(self.name(&payment.payee))),
            ("Amount:", Some(format!("{amount} {currency}"))),
            ("Memo:", (!memo.is_empty()).then(|| memo.clone())),
            ("Fee:", payment.fee.map(|fee| format!("{fee} {currency}"))),
        ]);
        let links = payment
            .links
            .iter()
            .map(|link| lines([("Link:", Some(self.link_line(payment, link)))]));
        terms + &links.collect::<String>()
    }

    pub(super) fn payment_table(&self, payments: &[Payment]) -> String {
        if payments.is_empty() {
            return "No payments yet. Ask for one with `ballast invoice`, or make one with `ballast pay`.".into();
        }
        let row = |payment: &Payment| {
            let party = match (payment.direction, &payment.payer) {
                (Direction::Out, _) => format!("to {}", self.name(&payment.payee)),
                (Direction::In, Some(payer)) => format!("from {}", self.name(payer)),
                (Direction::In, None) => "to you".into(),
            };
            [
                time(payment.time_ms),
                short(payment.id),
                party,
                format!("{} {}", payment.amount, payment.currency),
                payment.fee.map(|fee| fee.to_string()).unwrap_or_default(),
                word(payment.status),
                payment.receipt.map(short).unwrap_or_default(),
                payment.memo.clone(),
            ]
        };
        let header = ["Time", "Payment", "Who", "Amount", "Fee", "Status", "Receipt", "Memo"];
        table(header, payments.iter().map(row), usize::MAX)
    }
}

/// How a payment stands.
pub(super) fn outcome(payment: &Payment) -> String {
    lines([
        ("Payment:", Some(payment.id.to_string())),
        ("Status:", Some(status(payment))),
        ("Receipt:", payment.receipt.map(|secret| secret.to_string())),
    ])
}
