//! The options of a request, which the wallet and the simulator share.

use anyhow::Result;
use ballast_primitives::{AccountId, Amount, Currency, Rate};
use ballast_protocol::{Ask, Bid, Goal};

#[derive(Clone, Default, clap::Args)]
#[command(next_help_heading = "The request")]
pub struct AskOptions {
    /// Take over links of up to this size in all.
    #[arg(long, value_name = "X", requires = "rate", allow_hyphen_values = true, value_parser = ballast_text::amount)]
    pub amount: Option<Amount>,
    /// The rate to offer for them, in percent a year.
    #[arg(long, value_name = "PCT", requires = "amount", allow_hyphen_values = true, value_parser = ballast_text::rate)]
    pub rate: Option<Rate>,
    /// What to pick the links for: room to pay, which is their debt, or room to be paid, which is what
    /// is not drawn of them.
    #[arg(long = "for", value_name = "pay|receive", default_value_t)]
    pub goal: Goal,
    /// Get this much new credit in a bailout.
    #[arg(long, value_name = "X", allow_hyphen_values = true, value_parser = ballast_text::amount)]
    pub borrow: Option<Amount>,
    /// Who introduces the lenders.
    #[arg(long, value_name = "NAME")]
    pub landmark: Option<String>,
    /// The currency of all this [default: that of most of the requestor's links].
    #[arg(long, value_name = "C")]
    pub currency: Option<Currency>,
    /// Pay no higher rate, on a loan or to an old lender.
    #[arg(long, value_name = "PCT", allow_hyphen_values = true, value_parser = ballast_text::rate)]
    pub max_rate: Option<Rate>,
    /// Pay the landmark no more tokens in all.
    #[arg(long, value_name = "X", allow_hyphen_values = true, value_parser = ballast_text::amount)]
    pub max_fee: Option<Amount>,
    /// Take over no larger link.
    #[arg(long, value_name = "X", allow_hyphen_values = true, value_parser = ballast_text::amount)]
    pub max_link: Option<Amount>,
    /// Pay old lenders up to this much in tokens, if they prefer it. Those amounts become public.
    #[arg(long, value_name = "X", allow_hyphen_values = true, value_parser = ballast_text::amount)]
    pub max_tokens: Option<Amount>,
    /// Pay no old lender with credit.
    #[arg(long)]
    pub no_credit: bool,
    /// Make no deal with this account. May be given more than once.
    #[arg(long, value_name = "NAME")]
    pub exclude: Vec<String>,
    /// How many lenders the landmark names in each round [default: 4].
    #[arg(long, value_name = "M")]
    pub lenders: Option<u8>,
}

impl AskOptions {
    pub fn to_ask(
        &self,
        currency: Currency,
        find: impl Fn(&str) -> Result<AccountId>,
    ) -> Result<Ask> {
        let mut ask = Ask::default();
        ask.currency = currency;
        ask.goal = self.goal;
        ask.transfer = self.amount.zip(self.rate).map(|(amount, rate)| Bid { amount, rate });
        ask.borrow = self.borrow;
        ask.landmark = self.landmark.as_deref().map(&find).transpose()?;
        ask.exclude = self.exclude.iter().map(|name| find(name)).collect::<Result<_>>()?;
        ask.lenders = self.lenders.unwrap_or(ask.lenders);
        (ask.max_rate, ask.max_fee, ask.max_link) = (self.max_rate, self.max_fee, self.max_link);
        (ask.max_tokens, ask.credit) = (self.max_tokens.unwrap_or_default(), !self.no_credit);
        Ok(ask)
    }
}
