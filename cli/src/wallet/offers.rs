//! `offers`.

use super::{Data, Wallet, attempt::once_sent, one, starts};
use crate::output::{Out, about, short, table, time};
use anyhow::Result;
use ballast_primitives::Terms;
use ballast_protocol::{Command, Question};
use ballast_service::{PeerApiClient, views};
use serde_json::json;

/// Show the offers that are open, the one that saves most first, and the payoffs that wait for your word.
#[derive(clap::Args)]
#[command(after_help = "Example:\n  ballast offers")]
pub struct Offers {
    #[command(subcommand)]
    action: Option<Action>,
    #[command(flatten)]
    data: Data,
}

#[derive(clap::Subcommand)]
enum Action {
    /// Move the link that saves most to an offer, or agree to a payoff.
    #[command(after_help = "Example:\n  ballast offers take 0x3fa9")]
    Take { id: String },
    /// Say no to an offer or a payoff.
    #[command(after_help = "Example:\n  ballast offers leave 0x3fa9")]
    Leave { id: String },
    /// Show your own standing offers.
    #[command(after_help = "Example:\n  ballast offers mine")]
    Mine,
    /// End a standing offer of yours. A round that is signed still settles.
    #[command(after_help = "Example:\n  ballast offers withdraw 0x3fa9")]
    Withdraw { id: String },
}

impl Wallet {
    fn offer_cells(&self, offer: &views::Offer) -> [String; 6] {
        let saves = match &offer.fits {
            Some(fit) => {
                format!("link {} would save {} a year", short(fit.link), about(fit.yearly_saving))
            }
            None if offer.taken == Some(true) => String::new(),
            None => "no link of yours fits at a lower rate".into(),
        };
        let answer = offer.taken.map_or("", |is_taken| if is_taken { "taken" } else { "left" });
        [
            short(offer.request_id),
            self.name(&offer.requestor),
            format!("{} {} at {}%", offer.amount, offer.currency, offer.rate),
            format!(
                "{} until {}",
                if offer.standing { "stands" } else { "open" },
                time(offer.deadline_ms)
            ),
            saves,
            answer.into(),
        ]
    }

    fn payoff_cells(&self, payoff: &Question) -> [String; 4] {
        let Terms { owed, currency, rate, .. } = payoff.terms;
        let debt = format!("{owed} {currency} at {rate}%");
        [short(payoff.id), self.name(&payoff.requestor), debt, self.name(&payoff.link.borrower)]
    }

    fn list_offers(&self, views::Offers { offers, payoffs, .. }: &views::Offers) -> String {
        let mut tables = Vec::new();
        if !offers.is_empty() {
            let rows = offers.iter().map(|offer| self.offer_cells(offer));
            tables.push(table(
                ["Offer", "From", "Takes over", "Time", "For you", "Answer"],
                rows,
                usize::MAX,
            ));
        }
        if !payoffs.is_empty() {
            let rows = payoffs.iter().map(|payoff| self.payoff_cells(payoff));
            tables.push(table(
                ["Payoff", "From", "would owe you", "in place of"],
                rows,
                usize::MAX,
            ));
        }
        if tables.is_empty() { "No offer is open.".into() } else { tables.join("\n") }
    }
}

impl Offers {
    pub async fn run(self, out: Out) -> Result<()> {
        let wallet = self.data.wallet().await?;
        let open = wallet.peer.offers().await?;
        let (wanted, take) = match self.action {
            None => return out.show(&open, || wallet.list_offers(&open)),
            Some(Action::Take { id }) => (id, true),
            Some(Action::Leave { id }) => (id, false),
            Some(Action::Mine) => return wallet.list_standing(out).await,
            Some(Action::Withdraw { id }) => return wallet.withdraw(&id, out).await,
        };
        let offers = open.offers.iter().filter(|offer| starts(offer.request_id, &wanted));
        let offers = offers.map(|offer| Command::AnswerOffer { request: offer.request_id, take });
        let payoffs = open.payoffs.iter().filter(|payoff| starts(payoff.id, &wanted));
        let payoffs = payoffs.map(|payoff| Command::AnswerPayoff { question: payoff.id, take });
        let command = one("open offer or payoff", &wanted, offers.chain(payoffs))?;
        once_sent(wallet.peer.command(command).await)?;
        let done =
            if take { "Taken. `ballast link list` shows when it is settled." } else { "Left." };
        out.show(&json!({ "taken": take }), || done.into())
    }
}
