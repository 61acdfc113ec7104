//! What an offer would win, worked out without messages.
//!
//! It asks the same policies and the same picker as the peers do, and assumes that every message
//! arrives. That makes it quick enough to try many offers on a large network.

use crate::{Account, Network, Policies, Row, Sum, flow::Capacities};
use ballast_primitives::{Amount, Currency, Day, MAX_PARTS, Rate};
use ballast_protocol::{Ask, Bid, Candidate, PayoffAsk, PayoffKind, PayoffQuote, pick};
use rand::{Rng, seq::SliceRandom};
use serde::Serialize;
use std::collections::BTreeMap;

/// What one request does. Interest is for a year.
#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize)]
pub struct Effect {
    pub transfers: usize,
    pub loans: usize,
    pub debt_moved: Sum,
    /// By the requestor.
    pub interest_earned: Sum,
    pub interest_paid: Sum,
    /// By the borrowers.
    pub interest_saved: Sum,
    pub landmark_fee: Sum,
    /// What old lenders earn less, for each link that moves.
    #[serde(skip)]
    pub losses: Vec<(Account, Sum)>,
}

/// An offer that suits the network: at half the median rate, for the smaller half of the links
/// with debt, and large enough for any settlement of those. A small network has all its links fit.
pub fn suit(network: &Network, currency: Currency) -> (Bid, Amount) {
    let links = || network.links().filter(|row| row.currency == currency);
    let mut rates: Vec<_> = links().filter_map(|row| row.rate).collect();
    rates.sort_unstable();
    let rate = Rate::capped(rates.get(rates.len() / 2).map_or(0, |median| median.bps() / 2));
    let large = links().filter(|row| !row.owed.is_zero()).count() > 4 * MAX_PARTS as usize;
    let mut sizes: Vec<_> =
        links().filter(|row| !large || !row.owed.is_zero()).map(Row::size).collect();
    sizes.sort_unstable();
    sizes.truncate(if large { sizes.len() / 2 } else { sizes.len() });
    let max_link = sizes.last().copied().unwrap_or(Amount::whole(1));
    let amount = std::iter::repeat_n(max_link, sizes.len().clamp(1, MAX_PARTS as usize))
        .sum::<Sum>()
        .capped();
    (Bid { amount, rate }, max_link)
}

/// Applies the transfer of `ask` to `network`.
pub fn transfer(
    network: &mut Network,
    policies: &Policies,
    requestor: Account,
    ask: &Ask,
    effect: &mut Effect,
) {
    let Some(Bid { amount, rate }) = ask.transfer else { return };
    let foreign = |row: &Row| {
        row.currency == ask.currency && ![row.borrower, row.lender].contains(&requestor)
    };
    let mut links: Vec<_> =
        network.rows.iter().enumerate().filter(|(_, row)| foreign(row)).collect();
    links.sort_by_key(|(_, row)| row.borrower);
    let responses = links.chunk_by(|a, b| a.1.borrower == b.1.borrower).filter_map(|own| {
        let terms = own.iter().map(|(index, row)| (*index, row.terms(Day(0))));
        policies.of(own[0].1.borrower).borrower?.choose(&requestor, amount, rate, terms)
    });
    // A network file does not say how a link came about, so only this request's payoffs count as such.
    let mut in_payoffs = BTreeMap::<Account, Amount>::new();
    let mut lent = BTreeMap::<Account, Amount>::new();
    for row in &network.rows {
        if row.borrower == requestor && row.currency == ask.currency {
            let sum = lent.entry(row.lender).or_default();
            *sum = sum.saturating_add(row.size());
        }
    }
    let payoff = |row: &Row, tokens, in_payoffs: Amount| {
        let lent = lent.get(&row.lender).copied().unwrap_or_default();
        let quote = policies.of(row.lender).quote_payoff(&PayoffAsk {
            requestor: &requestor,
            currency: ask.currency,
            owed: row.owed,
            offered: &ask.payoffs(row.owed, tokens),
            in_payoffs,
            to_requestor: lent.saturating_add(in_payoffs),
        });
        match quote.ok()? {
            PayoffQuote::Tokens => Some((PayoffKind::Tokens, rate)),
            PayoffQuote::Credit(quoted) => {
                Some((PayoffKind::Credit, quoted.under(rate))).filter(|(_, at)| ask.accepts(*at))
            }
            PayoffQuote::AskOwner(_) => None,
        }
    };
    let payable =
        |row: &Row| row.owed.is_zero() || payoff(row, Amount::ZERO, Amount::ZERO).is_some();
    let responses: Vec<_> = responses
        .filter(|(index, terms)| {
            ask.max_link.is_none_or(|most| terms.size() <= most) && payable(&network.rows[*index])
        })
        .collect();
    let candidates: Vec<_> = responses
        .iter()
        .map(|(_, terms)| Candidate { size: terms.size(), owed: terms.owed })
        .collect();

    let mut tokens = Amount::ZERO;
    for index in pick(&candidates, amount, ask.transfer_slots())
        .into_iter()
        .map(|picked| responses[picked].0)
    {
        let old = network.rows[index];
        let (new, mut paid) = (Row { lender: requestor, rate: Some(rate), ..old }, Amount::ZERO);
        let in_payoffs = in_payoffs.entry(old.lender).or_default();
        match payoff(&old, tokens, *in_payoffs) {
            _ if old.owed.is_zero() => {}
            None => continue,
            Some((PayoffKind::Tokens, _)) => tokens = tokens.saturating_add(old.owed),
            Some((PayoffKind::Credit, rate)) => {
                let credit = Row { borrower: requestor, limit: old.owed, rate: Some(rate), ..old };
                paid = credit.yearly_interest();
                *in_payoffs = in_payoffs.saturating_add(old.owed);
                network.rows.push(credit);
            }
        }
        network.rows[index] = new;
        let (before, after) = (old.yearly_interest(), new.yearly_interest());
        effect.transfers += 1;
        effect.debt_moved = effect.debt_moved + old.owed;
        effect.interest_earned = effect.interest_earned + after;
        effect.interest_paid = effect.interest_paid + paid;
        effect.interest_saved = effect.interest_saved + before - after;
        effect.losses.push((old.lender, Sum::from(before) - paid));
    }
}

/// Applies the bailout of `ask` to `network`, with `lenders` as the landmark's neighbours.
pub fn bailout(
    network: &mut Network,
    policies: &Policies,
    requestor: Account,
    (landmark, lenders): (Account, &[Account]),
    ask: &Ask,
    effect: &mut Effect,
    rng: &mut impl Rng,
) {
    let (Some(mut missing), Some(terms)) = (ask.borrow, policies.of(landmark).landmark) else {
        return;
    };
    let (per_round, first_loan) = (usize::from(ask.lenders), effect.loans);
    let named: Vec<_> =
        lenders.choose_multiple(rng, per_round * usize::from(terms.rounds)).copied().collect();
    for round in named.chunks(per_round) {
        let quote = |&lender: &Account| {
            let policy = policies
                .of(lender)
                .lender
                .filter(|policy| lender != requestor && ask.accepts(policy.min_rate))?;
            let lent = network.rows.iter().filter(|row| {
                (row.borrower, row.lender, row.currency) == (requestor, lender, ask.currency)
            });
            let room = policy
                .room(
                    &requestor,
                    ask.currency,
                    Amount::ZERO,
                    lent.map(Row::size).sum::<Sum>().capped(),
                )
                .ok()?;
            Some((policy.min_rate, std::cmp::Reverse(room), lender))
        };
        let mut quotes: Vec<_> = round.iter().filter_map(quote).collect();
        quotes.sort_unstable();
        for (rate, room, lender) in quotes {
            let fees: Sum = std::iter::repeat_n(terms.fee, effect.loans - first_loan + 1).sum();
            if missing.is_zero() || ask.max_fee.is_some_and(|most| fees > most.into()) {
                return;
            }
            let limit = room.0.min(missing);
            network.rows.push(Row {
                borrower: requestor,
                lender,
                currency: ask.currency,
                limit,
                owed: Amount::ZERO,
                rate: Some(rate),
            });
            missing = missing.saturating_sub(limit);
            effect.loans += 1;
            effect.landmark_fee = effect.landmark_fee + terms.fee;
        }
    }
}

/// What an offer at one rate wins.
#[derive(Clone, Debug, Serialize)]
pub struct Prospect {
    pub rate: Rate,
    #[serde(flatten)]
    pub effect: Effect,
    /// How many more accounts the requestor can pay.
    pub reach_gained: i64,
}

#[derive(Clone, Debug, Serialize)]
pub struct Plan {
    /// How many accounts the requestor can pay now.
    pub reach: usize,
    pub offers: Vec<Prospect>,
    /// The rate that earns most after what it pays. Among equals, the highest that moves at least
    /// 99% of the most debt. None if no rate wins a link.
    pub recommended: Option<Rate>,
}

/// Tries `ask` at rates that undercut each tenth of the links.
pub fn plan(
    network: &Network,
    policies: &Policies,
    requestor: Account,
    amount: Amount,
    ask: &Ask,
) -> Plan {
    use rayon::prelude::*;
    let mut rates: Vec<_> = network
        .links()
        .filter(|row| row.currency == ask.currency)
        .filter_map(|row| row.rate)
        .collect();
    rates.sort_unstable();
    let tenths = (0..=10).filter_map(|tenth| rates.get(rates.len().saturating_sub(1) * tenth / 10));
    let mut rates: Vec<_> =
        tenths.map(|rate| Rate::capped(rate.bps().saturating_sub(25))).collect();
    rates.dedup();

    let reach_in = |network: &Network| Capacities::new(network, ask.currency).reach(requestor);
    let reach = reach_in(network);
    let try_rate = |rate| {
        let (mut after, mut ask, mut effect) = (network.clone(), ask.clone(), Effect::default());
        ask.transfer = Some(Bid { amount, rate });
        transfer(&mut after, policies, requestor, &ask, &mut effect);
        Prospect { rate, effect, reach_gained: reach_in(&after) as i64 - reach as i64 }
    };
    let offers: Vec<_> = rates.into_par_iter().map(try_rate).collect();
    let most = offers.iter().map(|offer| offer.effect.debt_moved.units()).max().unwrap_or_default();
    let merit = |Prospect { rate, effect, .. }: &&Prospect| {
        (
            effect.interest_earned - effect.interest_paid,
            effect.debt_moved.units() >= most - most / 100,
            *rate,
        )
    };
    let recommended = offers
        .iter()
        .filter(|offer| offer.effect.transfers > 0)
        .max_by_key(merit)
        .map(|offer| offer.rate);
    Plan { reach, offers, recommended }
}
