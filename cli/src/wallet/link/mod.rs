//! `link`: its arguments, and which step each subcommand takes.

mod find;
mod steps;
mod text;
mod tokens;

use super::{Data, attempt::Again};
use crate::output::Out;
use anyhow::Result;
use ballast_primitives::{Amount, Currency, Rate, Side};
use ballast_protocol::Command;
pub(super) use steps::Signer;

/// Open, use and close links. Both parties sign each change, off the chain.
///
/// LINK is the start of a link's id, or the other party if you share one link with it.
#[derive(clap::Args)]
pub struct Link {
    #[command(subcommand)]
    action: Action,
    #[command(flatten)]
    data: Data,
}

#[derive(clap::Subcommand)]
enum Action {
    /// Propose a link.
    #[command(
        after_help = "Examples:\n  ballast link open --lend-to Eve --limit 100 --rate 12\n  ballast link open --borrow-from Alice --limit 50 --rate 4.5 --currency USD"
    )]
    Open {
        /// The borrower, by name or address.
        #[arg(
            long,
            value_name = "ACCOUNT",
            required_unless_present = "borrow_from",
            conflicts_with = "borrow_from"
        )]
        lend_to: Option<String>,
        /// The lender, by name or address.
        #[arg(long, value_name = "ACCOUNT")]
        borrow_from: Option<String>,
        /// The most that the borrower may draw.
        #[arg(long, value_name = "X", allow_hyphen_values = true, value_parser = ballast_text::amount)]
        limit: Amount,
        /// In percent a year.
        #[arg(long, value_name = "PCT", allow_hyphen_values = true, value_parser = ballast_text::rate)]
        rate: Rate,
        #[arg(long, value_name = "C", default_value_t = Currency::BAL)]
        currency: Currency,
        #[command(flatten)]
        again: Again,
    },
    /// Show what the other party proposes, and sign it.
    #[command(after_help = "Example:\n  ballast link accept Alice")]
    Accept {
        link: String,
        /// Do not ask.
        #[arg(long, short)]
        yes: bool,
    },
    /// Refuse what the other party proposes, withdraw what you did, or give up leaving by force.
    #[command(after_help = "Example:\n  ballast link decline 0x3fa9")]
    Decline { link: String },
    /// Show who owes whom, with interest up to today.
    #[command(after_help = "Example:\n  ballast link list --all")]
    List {
        /// Closed links too.
        #[arg(long)]
        all: bool,
    },
    /// Borrow on a link, within its limit.
    #[command(after_help = "Example:\n  ballast link draw Alice 60")]
    Draw {
        link: String,
        #[arg(allow_negative_numbers = true, value_parser = ballast_text::amount)]
        amount: Amount,
        #[command(flatten)]
        again: Again,
    },
    /// Record a repayment, which a lender has to accept from its borrower, or make one in tokens.
    #[command(
        after_help = "Examples:\n  ballast link repay Alice 10\n  ballast link repay Alice --all --tokens"
    )]
    Repay {
        link: String,
        #[arg(allow_negative_numbers = true, required_unless_present = "all", value_parser = ballast_text::amount)]
        amount: Option<Amount>,
        /// All that is owed today.
        #[arg(long, conflicts_with = "amount")]
        all: bool,
        /// Pay a debt in BAL with tokens. The tokens move and the debt falls, or neither.
        #[arg(long)]
        tokens: bool,
        /// Do not ask.
        #[arg(long, short, requires = "tokens")]
        yes: bool,
        #[command(flatten)]
        again: Again,
    },
    /// Propose another limit or rate. A lender's lower limit holds at once.
    #[command(after_help = "Example:\n  ballast link change Eve --limit 150")]
    Change {
        link: String,
        #[arg(
            long,
            value_name = "X",
            required_unless_present = "rate",
            allow_hyphen_values = true, value_parser = ballast_text::amount)]
        limit: Option<Amount>,
        #[arg(long, value_name = "PCT", allow_hyphen_values = true, value_parser = ballast_text::rate)]
        rate: Option<Rate>,
        #[command(flatten)]
        again: Again,
    },
    /// Close a link with no debt. Any deposit for its contract is returned.
    #[command(
        after_help = "Examples:\n  ballast link close Eve\n  ballast link close Alice --force"
    )]
    Close {
        link: String,
        /// Leave a lender that does not sign: pay the debt of a BAL link on the chain.
        #[arg(long)]
        force: bool,
        /// Do not ask.
        #[arg(long, short, requires = "force")]
        yes: bool,
    },
}

impl Link {
    pub async fn run(self, out: Out) -> Result<()> {
        let wallet = self.data.wallet().await?;
        match self.action {
            Action::List { all } => wallet.list_links(all, out).await,
            Action::Open { lend_to, borrow_from, limit, rate, currency, again } => {
                let side = if lend_to.is_some() { Side::Lender } else { Side::Borrower };
                let name = lend_to.or(borrow_from).unwrap_or_default();
                let with = wallet.names.account(&name)?;
                let currency = wallet.currency(Some(currency)).await?;
                let command = Command::Open { with, side, currency, limit, rate };
                wallet.propose(command, again, Signer::Person, out).await
            }
            Action::Accept { link, yes } => wallet.accept(&link, yes, out).await,
            Action::Decline { link } => wallet.decline(&link, out).await,
            Action::Draw { link, amount, again } => {
                let command = Command::Draw { link: wallet.link_id(&link).await?, amount };
                wallet.propose(command, again, Signer::Peer, out).await
            }
            Action::Repay { link, amount, tokens: true, yes, again, .. } => {
                wallet.repay_in_tokens(wallet.link_id(&link).await?, amount, yes, again, out).await
            }
            Action::Repay { link, amount, again, .. } => {
                let link = wallet.find_link(&link).await?;
                let signer = if link.borrower == wallet.me { Signer::Person } else { Signer::Peer };
                let command = Command::Repay { link: link.id, amount };
                wallet.propose(command, again, signer, out).await
            }
            Action::Change { link, limit, rate, again } => {
                let command = Command::Change { link: wallet.link_id(&link).await?, limit, rate };
                wallet.propose(command, again, Signer::Person, out).await
            }
            Action::Close { link, force: true, yes } => wallet.force_close(&link, yes, out).await,
            Action::Close { link, .. } => {
                let command = Command::Close { link: wallet.link_id(&link).await? };
                wallet.propose(command, Again { again: false }, Signer::Peer, out).await
            }
        }
    }
}
