//! `offers`.

use super::{Data, Wallet, attempt::once_sent, field, one, starts};
use crate::output::{Out, about, items, short, table, text};
use anyhow::Result;
use ballast_protocol::Command;
use ballast_service::PeerApiClient;
use serde_json::{Value, json};

/// Show the offers that are open, and the payoffs that wait for your word.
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
}

impl Wallet {
    fn list_offers(&self, offers: &[Value], payoffs: &[Value]) -> String {
        let offer = |offer: &Value| {
            let fits = &offer["fits"];
            let yours = match offer["taken"].as_bool() {
                Some(true) => "taken".into(),
                Some(false) => "left".into(),
                None if fits.is_null() => "no link of yours fits at a lower rate".into(),
                None => format!(
                    "link {} would save {} a year",
                    short(&fits["link"]),
                    about(text(&fits["yearly_saving"]))
                ),
            };
            [
                short(&offer["request_id"]),
                self.name(&offer["requestor"]),
                format!(
                    "{} {} at {}%",
                    text(&offer["amount"]),
                    text(&offer["currency"]),
                    text(&offer["rate"])
                ),
                yours,
            ]
        };
        let payoff = |payoff: &Value| {
            let debt = format!(
                "{} {} at {}%",
                text(&payoff["terms"]["owed"]),
                text(&payoff["terms"]["currency"]),
                text(&payoff["terms"]["rate"])
            );
            [
                short(&payoff["id"]),
                self.name(&payoff["requestor"]),
                debt,
                self.name(&payoff["link"]["borrower"]),
            ]
        };
        let offers = (!offers.is_empty()).then(|| {
            table(["Offer", "From", "Takes over", "For you"], offers.iter().map(offer), usize::MAX)
        });
        let payoffs = (!payoffs.is_empty()).then(|| {
            table(
                ["Payoff", "From", "would owe you", "in place of"],
                payoffs.iter().map(payoff),
                usize::MAX,
            )
        });
        offers
            .into_iter()
            .chain(payoffs)
            .reduce(|above, below| above + "\n" + &below)
            .unwrap_or("No offer is open.".into())
    }
}

impl Offers {
    pub async fn run(self, out: Out) -> Result<()> {
        let wallet = self.data.wallet().await?;
        let open = wallet.peer.offers().await?;
        let (offers, payoffs) = (items(&open["offers"]), items(&open["payoffs"]));
        let (wanted, take) = match self.action {
            None => return out.show(&open, || wallet.list_offers(offers, payoffs)),
            Some(Action::Take { id }) => (id, true),
            Some(Action::Leave { id }) => (id, false),
        };
        let named = offers
            .iter()
            .chain(payoffs)
            .filter(|item| starts(&item["request_id"], &wanted) || starts(&item["id"], &wanted));
        let command = match one("open offer or payoff", &wanted, named)? {
            payoff if payoff["id"].is_string() => {
                Command::AnswerPayoff { question: field(payoff, "id")?, take }
            }
            offer => Command::AnswerOffer { request: field(offer, "request_id")?, take },
        };
        once_sent(wallet.peer.command(command).await)?;
        out.show(&json!({ "taken": take }), || {
            if take { "Taken. `ballast link list` shows when it is settled." } else { "Left." }
                .into()
        })
    }
}
