//! What an offer calls for, and when it is each borrower's turn.
//!
//! A large network has far more borrowers than one settlement has parts. So each draws a lot, and waits
//! for a turn that is the earlier the more its link is worth to the requestor. From step to step the odds
//! double, so the responses do so at most, until the requestor has enough and sends a
//! [`Cutoff`](super::Cutoff).
//!
//! An appeal is written into the offer's nonce. There the offer's signature covers it, and a peer of
//! version 1, which answers every offer at once, passes it on like any other nonce.

use ballast_primitives::{Amount, Digest, Nonce, Offer, Terms};
use codec::{Decode, Encode};
use serde::{Deserialize, Serialize};

/// A network of at most so many accounts answers at once.
const SMALL: u64 = 512;
/// How many answer in the first step at most, as a power of two.
const FIRST_BITS: u32 = 7;
/// Links that are worth less than the largest by this power of two all have the same odds.
const WORTH_BITS: u32 = 28;
/// The parts into which a step is cut.
const FINE: u32 = 256;

/// An amount is written as these many bits, times a power of ten.
const MANTISSA_BITS: u32 = 19;

/// What a requestor wants of the links that it takes over.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord)]
#[derive(Encode, Decode, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum Goal {
    /// Room to pay, which is what its borrowers owe it.
    #[default]
    Pay,
    /// Room to be paid, which is what they have not drawn.
    Receive,
}

impl Goal {
    pub fn is_pay(&self) -> bool {
        *self == Self::Pay
    }

    /// What a link with `terms` gives its lender.
    pub fn worth(self, terms: &Terms) -> Amount {
        match self {
            Self::Pay => terms.owed,
            Self::Receive => terms.limit.saturating_sub(terms.owed),
        }
    }
}

impl std::str::FromStr for Goal {
    type Err = &'static str;

    fn from_str(text: &str) -> Result<Self, Self::Err> {
        match text {
            "pay" => Ok(Self::Pay),
            "receive" => Ok(Self::Receive),
            _ => Err("expected pay or receive"),
        }
    }
}

impl std::fmt::Display for Goal {
    fn fmt(&self, f: &mut std::fmt::Formatter) -> std::fmt::Result {
        f.pad(match self {
            Self::Pay => "pay",
            Self::Receive => "receive",
        })
    }
}

/// Whom an offer is for.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Audience {
    /// Those that the requestor sends it to. They pass it on to nobody.
    Invited,
    /// Everybody. The first to answer have odds of one in 2 to this power, at best.
    All { crowd_bits: u8 },
}

impl Audience {
    /// All of a network of about so many `accounts`.
    pub fn of(accounts: u64) -> Self {
        let crowd_bits = if accounts <= SMALL { 0 } else { accounts.ilog2() + 1 - FIRST_BITS };
        Self::All { crowd_bits: crowd_bits as u8 }
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Appeal {
    pub goal: Goal,
    pub audience: Audience,
    /// The largest link that the requestor takes. A nonce rounds it up to five or six digits.
    pub most: Amount,
    /// For how long the offer is open.
    pub window_s: u16,
}

/// The first three bytes of a nonce, for the other thirteen. One in 2^24 nonces of version 1 has them
/// by chance, and its offer then gets fewer responses than it might.
fn tag(rest: &[u8]) -> [u8; 3] {
    let Digest([a, b, c, ..]) = Digest::of(("ballast/appeal/1", rest));
    [a, b, c]
}

fn pack(amount: Amount) -> [u8; 3] {
    let mut mantissa = amount.units();
    let mut exponent = 0;
    while mantissa >> MANTISSA_BITS > 0 {
        mantissa = mantissa.div_ceil(10);
        exponent += 1;
    }
    let [a, b, c, _] = (exponent << MANTISSA_BITS | mantissa as u32).to_le_bytes();
    [a, b, c]
}

fn unpack([a, b, c]: [u8; 3]) -> Amount {
    let packed = u32::from_le_bytes([a, b, c, 0]);
    let mantissa = u128::from(packed % (1 << MANTISSA_BITS));
    // At most 2^19 × 10^31, far below `u128::MAX`.
    Amount::capped(mantissa * 10u128.pow(packed >> MANTISSA_BITS))
}

/// The binary logarithm in [`FINE`] parts, straight between two powers of two.
fn log2(value: u128) -> u32 {
    let value = value.max(1);
    let after_first_bit = value << value.leading_zeros() << 1;
    value.ilog2() * FINE + (after_first_bit >> (u128::BITS - FINE.ilog2())) as u32
}

impl Appeal {
    /// The last six bytes of `random` stay.
    pub fn write_into(&self, Nonce(mut bytes): Nonce) -> Nonce {
        let (is_invited, crowd_bits) = match self.audience {
            Audience::Invited => (true, 0),
            Audience::All { crowd_bits } => (false, crowd_bits),
        };
        bytes[3] = u8::from(self.goal == Goal::Receive) | u8::from(is_invited) << 1;
        bytes[4] = crowd_bits;
        bytes[5..8].copy_from_slice(&pack(self.most));
        bytes[8..10].copy_from_slice(&self.window_s.to_le_bytes());
        let tag = tag(&bytes[3..]);
        bytes[..3].copy_from_slice(&tag);
        Nonce(bytes)
    }

    /// An offer of version 1 is for everybody at once, and for the most debt.
    pub fn of(offer: &Offer) -> Self {
        let Nonce(bytes) = offer.nonce;
        if bytes[..3] != tag(&bytes[3..]) {
            let audience = Audience::All { crowd_bits: 0 };
            return Self { goal: Goal::Pay, audience, most: offer.amount, window_s: 0 };
        }
        Self {
            goal: if bytes[3] & 1 == 0 { Goal::Pay } else { Goal::Receive },
            audience: match bytes[3] & 2 {
                0 => Audience::All { crowd_bits: bytes[4] },
                _ => Audience::Invited,
            },
            most: unpack([bytes[5], bytes[6], bytes[7]]).min(offer.amount),
            window_s: u16::from_le_bytes([bytes[8], bytes[9]]),
        }
    }

    /// Whether borrowers wait for their turns.
    pub fn has_turns(&self) -> bool {
        matches!(self.audience, Audience::All { crowd_bits: 1.. })
    }

    /// When to respond with a link of this `worth`, in the chain's time. All turns are in the first half
    /// of the window, which leaves the other for responses that are lost.
    pub fn turn_ms(&self, deadline_ms: u64, worth: Amount, lot: u64) -> Option<u64> {
        let Audience::All { crowd_bits: crowd_bits @ 1.. } = self.audience else { return None };
        let crowd = u32::from(crowd_bits) * FINE;
        let smallness = log2(self.most.units()).saturating_sub(log2(worth.units()));
        let luck = u64::BITS * FINE - log2(lot.into());
        let place = (crowd + smallness.min(WORTH_BITS * FINE)).saturating_sub(luck);
        // Those of the first step are spread over it.
        let place = u64::from(place).max(lot % u64::from(FINE));

        let window_ms = u64::from(self.window_s) * 1000;
        let waited_ms = window_ms / 2 * place / u64::from(crowd + WORTH_BITS * FINE);
        Some(deadline_ms.saturating_sub(window_ms - waited_ms))
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::fixtures::offer;
    use rand::{Rng, SeedableRng};

    const DEADLINE_MS: u64 = 1_000_000;
    const START_MS: u64 = DEADLINE_MS - 60_000;

    fn appeal(accounts: u64) -> Appeal {
        let audience = Audience::of(accounts);
        Appeal { goal: Goal::Pay, audience, most: Amount::whole(1000), window_s: 60 }
    }

    /// In their order, for so many borrowers, of whom each has a link of some `worth`.
    fn turns(accounts: u64, worth: impl Fn(u64) -> Amount) -> Vec<(u64, Amount)> {
        let rng = &mut rand_chacha::ChaCha12Rng::seed_from_u64(1);
        let turn = |worth| (appeal(accounts).turn_ms(DEADLINE_MS, worth, rng.r#gen()), worth);
        let turns = (0..accounts).map(worth).map(turn);
        let mut turns: Vec<_> = turns.map(|(turn, worth)| (turn.unwrap(), worth)).collect();
        turns.sort_unstable();
        turns
    }

    #[test]
    fn a_nonce_carries_the_appeal_and_stays_fresh() {
        for audience in [Audience::Invited, Audience::of(100), Audience::of(70_000)] {
            let appeal = Appeal { goal: Goal::Receive, audience, ..appeal(0) };
            let [one, other] = [1, 2].map(|byte| appeal.write_into(Nonce([byte; 16])));
            assert_ne!(one, other);
            assert_eq!(Appeal::of(&Offer { nonce: one, ..offer(1) }), appeal);
        }
    }

    #[test]
    fn any_other_nonce_calls_for_everybody_at_once() {
        let offer = Offer { nonce: Nonce([7; 16]), ..offer(1) };
        let appeal = Appeal::of(&offer);
        assert_eq!((appeal.goal, appeal.most), (Goal::Pay, offer.amount));
        assert!(!appeal.has_turns());
    }

    #[test]
    fn an_amount_is_rounded_up_and_only_past_five_digits() {
        let again = |text: &str| unpack(pack(text.parse().unwrap())).to_string();
        assert_eq!(["0", "99.999", "96000000"].map(again), ["0", "99.999", "96000000"]);
        assert_eq!(again("1234.5671"), "1234.57");
        assert_eq!(unpack(pack(Amount::MAX)), Amount::MAX);
        assert_eq!(unpack([u8::MAX; 3]), Amount::MAX);
    }

    #[test]
    fn a_small_network_has_no_turns() {
        assert_eq!(appeal(SMALL).turn_ms(DEADLINE_MS, Amount::ZERO, 1), None);
        assert!(appeal(SMALL + 1).has_turns());
    }

    #[test]
    fn responses_begin_with_few_and_at_most_double_in_a_step() {
        for worth in [Amount::whole(1000), Amount::whole(1), Amount::ZERO] {
            let turns = turns(100_000, |_| worth);
            let step_ms = 30_000 / u64::from(10 + WORTH_BITS);
            let by = |step| turns.partition_point(|(turn, _)| *turn <= START_MS + step * step_ms);
            assert!(by(1) <= 256, "{}", by(1));
            assert!((1..40).all(|step| by(step + 1) <= 2 * by(step) + by(step) / 4 + 32));
            assert_eq!(by(39), turns.len());
        }
    }

    #[test]
    fn the_few_large_links_among_many_small_ones_all_come_early() {
        let large = Amount::whole(500);
        let worth = |number| if number % 1000 == 0 { large } else { Amount::capped(1_000_000) };
        let first = &turns(100_000, worth)[..300];
        assert_eq!(first.iter().filter(|(_, worth)| *worth == large).count(), 100);
    }

    #[test]
    fn the_wildest_appeal_has_its_turns_before_the_deadline() {
        let audience = Audience::All { crowd_bits: u8::MAX };
        let appeal = Appeal { audience, most: Amount::MAX, window_s: u16::MAX, goal: Goal::Pay };
        for lot in [0, u64::MAX] {
            assert!(appeal.turn_ms(u64::MAX, Amount::ZERO, lot).unwrap() < u64::MAX);
            assert_eq!(appeal.turn_ms(0, Amount::MAX, lot), Some(0));
        }
    }
}
