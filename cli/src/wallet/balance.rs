//! `balance`.

use super::Data;
use crate::output::{Out, about, note, plain, table};
use anyhow::Result;
use ballast_books::Position;
use ballast_service::{
    BooksApiClient,
    views::{self, Tokens},
};

/// Show your address, tokens, debts and room, and all that waits for you.
#[derive(clap::Args)]
#[command(after_help = "Example:\n  ballast balance")]
pub struct Balance {
    #[command(flatten)]
    data: Data,
}

fn tokens(Tokens { free, held, deposits, escrow, .. }: Tokens) -> String {
    let other = held.saturating_sub(deposits).saturating_sub(escrow);
    let holds = [
        (deposits, "held as deposits, until those links close"),
        (escrow, "held as escrow, for a forced close"),
        (other, "held for something else"),
    ];
    let mut text = format!("{} BAL free", about(free));
    for (amount, reason) in holds.into_iter().filter(|(amount, _)| !amount.is_zero()) {
        text += &format!("\n         {} BAL {reason}", about(amount));
    }
    text
}

fn credit(positions: &[Position]) -> String {
    if positions.is_empty() {
        return "No links yet. Propose one with `ballast link open`.\n".into();
    }
    let row = |position: &Position| {
        [
            position.currency.to_string(),
            about(position.owe),
            about(position.owed),
            about(position.room_to_pay),
            about(position.room_to_be_paid),
            format!(
                "pay {}, earn {}",
                about(position.interest_paid),
                about(position.interest_earned)
            ),
        ]
    };
    let header = ["", "You owe", "Owed to you", "Room to pay", "To be paid", "Interest a year"];
    table(header, positions.iter().map(row), usize::MAX)
}

fn waiting(balance: &views::Balance) -> String {
    if balance.waiting.is_empty() {
        return "Nothing waits for you.".into();
    }
    let mut text = String::from("Waiting for you:\n");
    for wait in &balance.waiting {
        text += &format!("  {}\n    {}\n", plain(&wait.text), plain(&wait.command));
    }
    if balance.more_waiting > 0 {
        let more = balance.more_waiting;
        text += &format!("  And {more} more, in `ballast link list` and `ballast offers`.");
    }
    text
}

fn describe(balance: &views::Balance) -> String {
    format!(
        "Address: {}\nTokens:  {}\n\n{}\n{}",
        balance.account,
        balance.tokens.map_or("not known without the node".into(), tokens),
        credit(&balance.currencies),
        waiting(balance),
    )
}

impl Balance {
    pub async fn run(self, out: Out) -> Result<()> {
        let balance = self.data.folder()?.connect().await?.balance().await?;
        out.show(&balance, || describe(&balance))?;
        if let Some(trouble) = &balance.trouble {
            note(format_args!("warning: this may be out of date: {}", plain(trouble)));
        }
        Ok(())
    }
}
