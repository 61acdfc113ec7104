//! Chooses the responses to take.

use ballast_primitives::Amount;
use sp_core::U256;
use std::cmp::Reverse;

/// The search ends after this many steps. Up to 18 candidates never need them all.
const MAX_STEPS: u32 = 1 << 18;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Candidate {
    /// The larger of limit and debt.
    pub size: Amount,
    /// To the requestor, [by its goal](crate::wire::Goal::worth).
    pub worth: Amount,
}

/// The indices of at most `slots` candidates whose sizes sum to at most `amount`.
///
/// It maximises their worth, and then the number of links. This is a knapsack problem: the search is exact when it ends
/// within its steps, and else no worse than taking the best for their size first.
pub fn pick(candidates: &[Candidate], amount: Amount, slots: usize) -> Vec<usize> {
    let fitting = candidates.iter().enumerate().filter(|(_, link)| link.size <= amount);
    let mut items: Vec<_> = fitting
        .map(|(index, link)| Item {
            index,
            size: link.size.units(),
            worth: link.worth.min(link.size).units(),
        })
        .collect();

    // Cross-multiplied, because a float would tie or misorder large amounts.
    let share = |a: &Item, b: &Item| U256::from(a.worth) * U256::from(b.size.max(1));
    items.sort_by(|a, b| {
        share(b, a).cmp(&share(a, b)).then(b.worth.cmp(&a.worth)).then(a.size.cmp(&b.size))
    });
    let by_use = greedy(&items, amount.units(), slots);
    items.sort_by_key(|item| (Reverse(item.worth), item.size));
    let by_worth = greedy(&items, amount.units(), slots);

    let mut worth_before = vec![0u128];
    let mut worth = 0u128;
    for item in &items {
        worth = worth.saturating_add(item.worth);
        worth_before.push(worth);
    }
    let best = std::cmp::max_by_key(by_use, by_worth, Choice::score);
    let mut search = Search {
        items: &items,
        worth_before,
        slots,
        steps_left: MAX_STEPS,
        best,
        now: Choice::default(),
    };
    search.extend(0, amount.units());
    search.best.indices.sort_unstable();
    search.best.indices
}

struct Item {
    index: usize,
    size: u128,
    worth: u128,
}

/// `worth` is at most the amount, so no sum here can overflow.
#[derive(Clone, Default)]
struct Choice {
    worth: u128,
    indices: Vec<usize>,
}

impl Choice {
    fn score(&self) -> (u128, usize) {
        (self.worth, self.indices.len())
    }
}

fn greedy(items: &[Item], mut room: u128, slots: usize) -> Choice {
    let mut choice = Choice::default();
    for item in items {
        if item.size <= room && choice.indices.len() < slots {
            room -= item.size;
            choice.worth += item.worth;
            choice.indices.push(item.index);
        }
    }
    choice
}

/// Branch and bound over items of falling worth.
struct Search<'a> {
    items: &'a [Item],
    worth_before: Vec<u128>,
    slots: usize,
    steps_left: u32,
    best: Choice,
    now: Choice,
}

impl Search<'_> {
    fn extend(&mut self, start: usize, room: u128) {
        if self.now.score() > self.best.score() {
            self.best = self.now.clone();
        }
        for (position, item) in self.items.iter().enumerate().skip(start) {
            let count = (self.slots - self.now.indices.len()).min(self.items.len() - position);
            let most =
                (self.worth_before[position + count] - self.worth_before[position]).min(room);
            if count == 0
                || self.steps_left == 0
                || (self.now.worth + most, self.now.indices.len() + count) <= self.best.score()
            {
                return;
            }
            self.steps_left -= 1;
            if item.size <= room {
                self.now.worth += item.worth;
                self.now.indices.push(item.index);
                self.extend(position + 1, room - item.size);
                self.now.indices.pop();
                self.now.worth -= item.worth;
            }
        }
    }
}

#[test]
fn the_choice_is_as_good_as_brute_force() {
    use rand::{Rng, SeedableRng};
    for seed in 0..300 {
        let rng = &mut rand_chacha::ChaCha12Rng::seed_from_u64(seed);
        let scale = [1, 10u128.pow(27)][seed as usize % 2];
        let draw = |_| {
            let size = rng.gen_range(0..100);
            Candidate {
                size: Amount::capped(size * scale),
                worth: Amount::capped(rng.gen_range(0..=size) / 10 * 10 * scale),
            }
        };
        let links: Vec<_> = (0..seed % 13).map(draw).collect();
        let (amount, slots) = (Amount::capped(rng.gen_range(0..400) * scale), rng.gen_range(0..8));
        let score = |chosen: Vec<usize>| {
            let sum = |of: fn(&Candidate) -> Amount| {
                chosen.iter().map(|index| of(&links[*index]).units()).sum::<u128>()
            };
            (sum(|link| link.size) <= amount.units() && chosen.len() <= slots)
                .then(|| (sum(|link| link.worth), chosen.len()))
        };
        let subsets = (0..1 << links.len())
            .map(|bits| (0..links.len()).filter(|index| bits >> index & 1 == 1).collect());
        assert_eq!(
            score(pick(&links, amount, slots)),
            subsets.filter_map(score).max(),
            "seed {seed}"
        );
    }
}
