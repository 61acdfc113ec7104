//! `peer_advice`: from what an owner wants to be able to do, to what it could ask for.

use crate::Names;
use ballast_books::Outstanding;
use ballast_primitives::{AccountId, Amount, Currency, Rate, Side};
use ballast_protocol::{Ask, Bid, Command, Goal, Peer, Raise, Remedy, Status};
use ballast_text::{about, plain, shell_word, short};
use serde::{Deserialize, Serialize};

/// What credit is taken to cost where the owner has no link to tell by.
const USUAL_RATE: Rate = Rate::capped(600);
/// In basis points: how far an offer goes under the usual rate, and under another offer.
const UNDER_USUAL: u16 = 100;
const UNDER_RIVAL: u16 = 10;

#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Advice {
    #[serde(rename = "for")]
    pub goal: Goal,
    pub currency: Currency,
    pub room: Amount,
    pub missing: Amount,
    /// The cheapest first. There is none if nothing is missing.
    pub ways: Vec<Way>,
}

#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Way {
    pub remedy: Remedy,
    pub text: String,
    /// For a shell.
    pub command: String,
    /// The same for `peer_attempt`.
    pub start: Command,
}

struct Adviser<'a> {
    peer: &'a Peer,
    now_ms: u64,
    names: &'a Names,
    goal: Goal,
    currency: Currency,
    missing: Amount,
}

impl Advice {
    pub(crate) fn of(
        peer: &Peer,
        now_ms: u64,
        names: &Names,
        (goal, currency, amount): (Goal, Currency, Amount),
    ) -> Self {
        let rooms = peer.rooms(currency, now_ms);
        let room = if goal == Goal::Pay { rooms.to_pay } else { rooms.to_be_paid };
        let missing = amount.saturating_sub(room);
        let adviser = Adviser { peer, now_ms, names, goal, currency, missing };
        let mut ways = Vec::new();
        if !missing.is_zero() {
            ways.extend(adviser.higher_limit());
            ways.extend(adviser.bailout());
            ways.push(adviser.transfer());
        }
        Self { goal, currency, room, missing, ways }
    }
}

impl Way {
    /// `names` are those that the owner's commands take.
    pub fn of_raise(raise: &Raise, names: &Names) -> Self {
        let Raise { side, currency, limit, rate, .. } = *raise;
        let with = names.of(&raise.with);
        let more = about(raise.more);
        let text = match side {
            Side::Lender => format!(
                "Lend {with} {more} {currency} more, at {rate}%. It costs no fee, and you can lose what is drawn."
            ),
            Side::Borrower => format!(
                "Ask {with} to lend you {more} {currency} more, at {rate}%. It costs no fee."
            ),
        };
        let (command, start) = match raise.link {
            Some(link) => (
                format!("ballast link change {} --limit {limit}", short(link)),
                Command::Change { link, limit: Some(limit), rate: None },
            ),
            None => {
                let flag = if side == Side::Lender { "--lend-to" } else { "--borrow-from" };
                let flags = format!("{flag} {} --limit {limit} --rate {rate}", shell_word(&with));
                (
                    format!("ballast link open {flags} {}", currency_flag(currency)),
                    Command::Open { with: raise.with.clone(), side, currency, limit, rate },
                )
            }
        };
        Self { remedy: Remedy::HigherLimit, text: plain(&text), command, start }
    }
}

/// A currency's code is somebody's text.
fn currency_flag(currency: Currency) -> String {
    format!("--currency={}", shell_word(&currency.to_string()))
}

impl Adviser<'_> {
    fn ask(&self) -> Ask {
        let mut ask = Ask::default();
        ask.currency = self.currency;
        ask.goal = self.goal;
        ask.expiry_blocks = ask.expiry_after_window();
        ask
    }

    fn higher_limit(&self) -> Option<Way> {
        let raise = self.peer.raise_for(self.goal, self.currency, self.missing)?;
        Some(Way::of_raise(&raise, self.names))
    }

    /// Nobody announces that it is one, so this is the last that has helped, or else a guess.
    fn landmark(&self) -> Option<(&AccountId, &'static str)> {
        let helped = self.peer.requests().filter(|request| {
            matches!(request.status, Status::Finalized { .. }) && request.totals().loans > 0
        });
        match helped.max_by_key(|it| it.started_ms).and_then(|it| it.ask.landmark.as_ref()) {
            Some(landmark) => Some((landmark, "who has done that for you before")),
            None => Some((self.peer.best_neighbour()?, "your best connected neighbour")),
        }
    }

    fn bailout(&self) -> Option<Way> {
        let Self { currency, missing, .. } = *self;
        let (landmark, why) = self.landmark().filter(|_| self.goal == Goal::Pay)?;
        let name = self.names.of(landmark);
        let mut ask = self.ask();
        ask.borrow = Some(missing);
        ask.landmark = Some(landmark.clone());
        let text = format!(
            "Have {name}, {why}, introduce lenders for {} {currency}. It costs a fee, and interest on what you draw.",
            about(missing),
        );
        let flags = format!("--borrow {missing} --landmark {}", shell_word(&name));
        Some(Way {
            remedy: Remedy::Bailout,
            text: plain(&text),
            command: format!("ballast rebalance {flags} {}", currency_flag(currency)),
            start: Command::Rebalance(Box::new(ask)),
        })
    }

    /// Under the middle one of the owner's own rates, and under every offer that it knows of.
    fn rate(&self) -> Rate {
        let Self { peer, now_ms, currency, .. } = *self;
        let links = Outstanding::of(peer, now_ms).into_iter().map(|it| it.terms);
        let mut rates: Vec<_> =
            links.filter(|it| it.currency == currency).map(|it| it.rate).collect();
        rates.sort_unstable();
        let usual = rates.get(rates.len() / 2).unwrap_or(&USUAL_RATE).bps();
        let own = usual.saturating_sub(UNDER_USUAL);
        // Anybody can offer nothing, and that must not talk the owner into the same.
        let least = own.saturating_sub(UNDER_USUAL);
        let rivals = super::Offers::of(peer, now_ms).offers.into_iter();
        let rivals = rivals
            .filter(|it| it.currency == currency)
            .map(|it| it.rate.bps().saturating_sub(UNDER_RIVAL));
        Rate::capped(rivals.filter(|rate| *rate >= least).fold(own, Ord::min))
    }

    fn transfer(&self) -> Way {
        let Self { goal, currency, missing, .. } = *self;
        // Links move whole, and only a part of each is room.
        let amount = missing.saturating_add(missing);
        let rate = self.rate();
        let mut ask = self.ask();
        ask.transfer = Some(Bid { amount, rate });
        let text = format!(
            "Offer {rate}% to other people's borrowers, and take over links of up to {} {currency}. You then owe their lenders, and can lose what they owe you.",
            about(amount),
        );
        let flags = format!("--amount {amount} --rate {rate} --for {goal}");
        Way {
            remedy: Remedy::Transfer,
            text: plain(&text),
            command: format!("ballast rebalance {flags} {}", currency_flag(currency)),
            start: Command::Rebalance(Box::new(ask)),
        }
    }
}
