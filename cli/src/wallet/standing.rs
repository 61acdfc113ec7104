//! The owner's own offers that stand: `rebalance --stand`, `offers mine` and `offers withdraw`.

use super::{
    Wallet,
    attempt::{Again, once_sent},
    confirm, one, starts,
};
use crate::output::{Out, about, note, plain, short, table, time};
use anyhow::{Context, Result, bail, ensure};
use ballast_protocol::{Ask, Bid, Command, Reply, STANDING_FEES, StandingStatus};
use ballast_service::{AttemptOptions, PeerApiClient, views::StandingOffer};
use std::time::Duration;

/// The most that the rounds of an offer can come to, since nobody sees their quotes.
fn bounds(ask: &Ask, Bid { amount, rate }: Bid, duration: Duration) -> String {
    let currency = ask.currency;
    let mut payoffs = Vec::new();
    if ask.credit {
        payoffs.push(format!("credit at up to {}%", ask.max_rate.unwrap_or(rate)));
    }
    if !ask.max_tokens.is_zero() {
        payoffs.push(format!(
            "up to {} BAL in tokens, which makes those amounts public",
            ask.max_tokens
        ));
    }
    let payoffs = if payoffs.is_empty() {
        "nothing, so only links with no debt move".into()
    } else {
        payoffs.join(", or ")
    };
    [
        format!("For {}, your peer signs each round of this offer without asking.", humantime::format_duration(duration)),
        format!("You take over: links of up to {amount} {currency} in all at {rate}%, and the risk of any borrower"),
        format!("You pay them:  with {payoffs}"),
        format!("Chain:         up to {} BAL in fees and deposits", ask.max_fee.unwrap_or(STANDING_FEES)),
    ]
    .join("\n")
}

fn status(offer: &StandingOffer) -> String {
    let status = match &offer.status {
        StandingStatus::Standing => return format!("stands until {}", time(offer.until_ms)),
        StandingStatus::Filled => "filled".into(),
        StandingStatus::Withdrawn => "withdrawn".into(),
        StandingStatus::Stopped { reason } => format!("stopped: {}", plain(reason)),
        _ => "over".to_string(),
    };
    match offer.round {
        Some(round) => {
            format!("{status}, but its round {} is signed and may still settle", short(round))
        }
        None => status,
    }
}

fn list(offers: &[StandingOffer]) -> String {
    if offers.is_empty() {
        return "You have made no standing offer. `ballast rebalance --stand` makes one.".into();
    }
    let cells = |offer: &StandingOffer| {
        let Bid { amount, rate } = offer.ask.transfer?;
        Some([
            short(offer.id),
            format!("{rate}%"),
            format!("{} of {amount} {}", about(offer.filled), offer.ask.currency),
            offer.transfers.to_string(),
            offer.rounds.to_string(),
            about(offer.fees),
            status(offer),
        ])
    };
    let header = ["Offer", "Rate", "Filled", "Links", "Rounds", "Fees", "Status"];
    table(header, offers.iter().filter_map(cells), usize::MAX)
}

impl Wallet {
    async fn find_standing(&self, wanted: &str) -> Result<StandingOffer> {
        let offers = self.peer.standing().await?.into_iter();
        one("standing offer of yours", wanted, offers.filter(|offer| starts(offer.id, wanted)))
    }

    async fn show_standing(&self, wanted: &str, out: Out) -> Result<()> {
        let offer = self.find_standing(wanted).await?;
        out.show(&offer, || list(std::slice::from_ref(&offer)))
    }

    pub(super) async fn stand(
        &self,
        ask: Ask,
        duration: Duration,
        yes: bool,
        Again { again }: Again,
        out: Out,
    ) -> Result<()> {
        let bid = ask.transfer.context("an offer that stands needs --amount and --rate")?;
        note(bounds(&ask, bid, duration));
        ensure!(confirm("Let it stand?", yes).await?, "no offer is made");
        let for_ms = duration.as_millis().try_into().unwrap_or(u64::MAX);
        let options = AttemptOptions { again, ..AttemptOptions::default() };
        let attempt = self.attempt(Command::Stand { ask: Box::new(ask), for_ms }, options).await?;
        let Reply::Standing { offer } = attempt.reply else { bail!("the peer made no offer") };
        once_sent(self.show_standing(&offer.to_string(), out).await)?;
        self.acknowledge(&attempt).await;
        note(format_args!(
            "`ballast offers mine` shows how it fills, and `ballast offers withdraw {}` ends it.",
            short(offer)
        ));
        Ok(())
    }

    pub(super) async fn list_standing(&self, out: Out) -> Result<()> {
        let offers = self.peer.standing().await?;
        out.show(&offers, || list(&offers))
    }

    pub(super) async fn withdraw(&self, wanted: &str, out: Out) -> Result<()> {
        let offer = self.find_standing(wanted).await?.id;
        once_sent(self.peer.command(Command::Withdraw { offer }).await)?;
        self.show_standing(&offer.to_string(), out).await
    }
}
