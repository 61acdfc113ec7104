//! `link`.

use super::{Data, Wallet, confirm, field, one, starts};
use crate::output::{Out, note, short, table, text};
use anyhow::{Result, bail, ensure};
use ballast_primitives::{Amount, Currency, Rate, Side};
use ballast_protocol::{Command, Reply};
use ballast_service::PeerApiClient;
use serde_json::Value;
use std::time::{Duration, Instant};

/// How long to wait for an answer that needs no owner's word.
const PATIENCE: Duration = Duration::from_secs(10);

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
        #[arg(long, value_name = "X", allow_hyphen_values = true)]
        limit: Amount,
        /// In percent a year.
        #[arg(long, value_name = "PCT", allow_hyphen_values = true)]
        rate: Rate,
        #[arg(long, value_name = "C", default_value_t = Currency::BAL)]
        currency: Currency,
    },
    /// Show what the other party proposes, and sign it.
    #[command(after_help = "Example:\n  ballast link accept Alice")]
    Accept {
        link: String,
        /// Do not ask.
        #[arg(long, short)]
        yes: bool,
    },
    /// Refuse what the other party proposes, or withdraw what you did.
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
        #[arg(allow_negative_numbers = true)]
        amount: Amount,
    },
    /// Record a repayment. If the borrower records it, the lender has to accept.
    #[command(
        after_help = "Examples:\n  ballast link repay Alice 10\n  ballast link repay Alice --all"
    )]
    Repay {
        link: String,
        #[arg(allow_negative_numbers = true, required_unless_present = "all")]
        amount: Option<Amount>,
        /// All that is owed today.
        #[arg(long, conflicts_with = "amount")]
        all: bool,
    },
    /// Propose another limit or rate.
    #[command(after_help = "Example:\n  ballast link change Eve --limit 150")]
    Change {
        link: String,
        #[arg(
            long,
            value_name = "X",
            required_unless_present = "rate",
            allow_hyphen_values = true
        )]
        limit: Option<Amount>,
        #[arg(long, value_name = "PCT", allow_hyphen_values = true)]
        rate: Option<Rate>,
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

fn is_live(link: &Value) -> bool {
    link["stage"] == "open" || link["stage"] == "proposed"
}

fn terms(terms: &Value) -> String {
    format!(
        "{} of {} {} at {}%",
        text(&terms["owed"]),
        text(&terms["limit"]),
        text(&terms["currency"]),
        text(&terms["rate"])
    )
}

fn state(link: &Value) -> String {
    if let Some(block) = link["closing_until"].as_u64() {
        return format!("closing by force after block {block}");
    }
    let proposal = &link["proposal"];
    let what = match proposal["change"].as_str() {
        Some("drawn") => format!("a draw of {}", text(&proposal["detail"])),
        Some("repaid") => format!("a repayment of {}", text(&proposal["detail"])),
        Some("changed") => format!("a change to {}", terms(&proposal["terms"])),
        Some("opened") => "the link".into(),
        Some("closed") => "the close".into(),
        Some(_) => "a refusal".into(),

        None if link["frozen"] == true => return "frozen by a transfer".into(),
        None if link["has_contract"] == true => {
            return format!("{}, contract on the chain", text(&link["stage"]));
        }
        None => return text(&link["stage"]),
    };
    format!(
        "{what} waits for {}",
        if proposal["by_me"] == true { "the other party" } else { "you" }
    )
}

impl Wallet {
    fn describe(&self, link: &Value) -> String {
        format!(
            "{}: {} owes {} {} ({})",
            short(&link["link"]),
            self.name(&link["borrower"]),
            self.name(&link["lender"]),
            terms(&link["terms"]),
            state(link)
        )
    }

    /// With `proposed`, only a link with a proposal of the other party, which may be on its way.
    async fn find_link(&self, wanted: &str, proposed: bool) -> Result<Value> {
        let party = self
            .folder
            .settings
            .account(wanted)
            .map(|account| account.to_string())
            .unwrap_or_default();
        let is_named = |link: &&Value| {
            starts(&link["link"], wanted)
                || (is_live(link) && (link["borrower"] == party || link["lender"] == party))
        };
        let start = Instant::now();
        loop {
            let links = self.peer.links().await?;
            let mut named = links
                .iter()
                .filter(is_named)
                .filter(|link| !proposed || link["proposal"]["by_me"] == false)
                .peekable();
            if named.peek().is_some() || !proposed || start.elapsed() > PATIENCE {
                return one(if proposed { "proposal for" } else { "link" }, wanted, named).cloned();
            }
            tokio::time::sleep(Duration::from_millis(100)).await;
        }
    }

    /// Sends a proposal. Unless it `needs_word` of the other party's owner, waits for the answer.
    async fn propose(&self, command: Command, needs_word: bool) -> Result<Value> {
        let Reply::Proposed { link, sequence } = self.peer.command(command).await? else {
            bail!("the peer proposed nothing")
        };
        let (link, start) = (link.to_string(), Instant::now());
        while !needs_word && start.elapsed() < PATIENCE {
            let history = self.peer.history(None, None).await?;
            if let Some(line) =
                history.iter().find(|line| line["link"] == link && line["sequence"] == sequence)
            {
                ensure!(
                    line["change"] != "refused",
                    "it took no effect: the link moved or changed meanwhile, or the other party refused"
                );
                break;
            }
            tokio::time::sleep(Duration::from_millis(50)).await;
        }
        self.find_link(&link, false).await
    }

    async fn force_close(&self, link: Value, yes: bool) -> Result<Value> {
        note(self.describe(&link));
        note(
            "A forced close makes this link's terms public, and holds the debt from your tokens.\nAfter the challenge period the lender gets them, and the link is closed.",
        );
        ensure!(confirm("Close it by force?", yes).await?, "nothing is signed");
        self.peer.force_close(field(&link, "link")?).await?;
        let started = async || {
            Ok(Some(self.find_link(&text(&link["link"]), false).await?)
                .filter(|now| now["closing_until"].is_u64() || !is_live(now)))
        };
        match tokio::time::timeout(PATIENCE, ballast_devnet::eventually("the close", started)).await
        {
            Ok(link) => link,
            Err(_) => bail!(
                "the lender showed a newer state, so the close is off and the tokens are back"
            ),
        }
    }
}

impl Link {
    pub async fn run(self, out: Out) -> Result<()> {
        let wallet = self.data.wallet().await?;
        let id = async |link: &str| field(&wallet.find_link(link, false).await?, "link");
        let link = match self.action {
            Action::List { all } => {
                let mut links = wallet.peer.links().await?;
                links.retain(|link| all || is_live(link));
                links.sort_by_key(|link| {
                    (wallet.name(&link["borrower"]), wallet.name(&link["lender"]))
                });
                let row = |link: &Value| {
                    [
                        short(&link["link"]),
                        wallet.name(&link["borrower"]),
                        wallet.name(&link["lender"]),
                        terms(&link["terms"]),
                        state(link),
                    ]
                };
                let empty = "No links yet. Propose one with `ballast link open`.";
                return out.show(&links, || {
                    if links.is_empty() {
                        empty.into()
                    } else {
                        table(
                            ["Link", "Borrower", "owes lender", "Owed of limit", "State"],
                            links.iter().map(row),
                            usize::MAX,
                        )
                    }
                });
            }
            Action::Open { lend_to, borrow_from, limit, rate, currency } => {
                let side = if lend_to.is_some() { Side::Lender } else { Side::Borrower };
                let with =
                    wallet.folder.settings.account(&lend_to.or(borrow_from).unwrap_or_default())?;
                wallet.propose(Command::Open { with, side, currency, limit, rate }, true).await?
            }
            Action::Accept { link, yes } => {
                let link = wallet.find_link(&link, true).await?;
                note(wallet.describe(&link));
                ensure!(confirm("Sign it?", yes).await?, "nothing is signed");
                wallet
                    .propose(
                        Command::Accept {
                            link: field(&link, "link")?,
                            commitment: field(&link["proposal"], "commitment")?,
                        },
                        true,
                    )
                    .await?
            }
            Action::Decline { link } => {
                let link = id(&link).await?;
                wallet.peer.command(Command::Decline { link }).await?;
                return out.show(&serde_json::json!({ "link": link, "declined": true }), || {
                    "Declined.".into()
                });
            }
            Action::Draw { link, amount } => {
                wallet.propose(Command::Draw { link: id(&link).await?, amount }, false).await?
            }
            Action::Repay { link, amount, .. } => {
                let link = wallet.find_link(&link, false).await?;
                wallet
                    .propose(
                        Command::Repay { link: field(&link, "link")?, amount },
                        link["borrower"] == wallet.me,
                    )
                    .await?
            }
            Action::Change { link, limit, rate } => {
                wallet
                    .propose(Command::Change { link: id(&link).await?, limit, rate }, true)
                    .await?
            }
            Action::Close { link, force: true, yes } => {
                wallet.force_close(wallet.find_link(&link, false).await?, yes).await?
            }
            Action::Close { link, .. } => {
                wallet.propose(Command::Close { link: id(&link).await? }, false).await?
            }
        };
        out.show(&link, || wallet.describe(&link))
    }
}
