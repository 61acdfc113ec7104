//! The random choices of one party.

use ballast_primitives::Nonce;
use rand::{Rng, seq::IteratorRandom};
use rand_chacha::ChaCha12Rng;

pub(super) struct Dice(pub ChaCha12Rng);

impl Dice {
    pub fn new(seed: u64, purpose: &str) -> Self {
        Self(crate::seeded(seed, ("hostile", purpose)))
    }

    pub fn percent(&mut self, chance: u32) -> bool {
        self.0.gen_ratio(chance, 100)
    }

    pub fn pick<T>(&mut self, among: impl IntoIterator<Item = T>) -> Option<T> {
        among.into_iter().choose(&mut self.0)
    }

    pub fn one_of<T: Copy, const N: usize>(&mut self, among: [T; N]) -> T {
        among[self.0.gen_range(0..N)]
    }

    pub fn nonce(&mut self) -> Nonce {
        Nonce(self.0.r#gen())
    }

    /// Each of `moves`, with a chance in each second of its own. Many seeds with a few moves each
    /// go deeper than as many with all of them (Groce and others, "Swarm testing").
    pub fn habits<T: Copy>(&mut self, moves: &[(T, u32)]) -> Vec<(T, u32)> {
        let habit =
            |(kind, chance): &(T, u32)| (*kind, (chance * self.one_of([0, 1, 1, 3])).min(100));
        moves.iter().map(habit).collect()
    }

    /// The same, for moves that come to nothing without each other.
    pub fn lasting_habits<T: Copy>(&mut self, moves: &[(T, u32)]) -> Vec<(T, u32)> {
        moves
            .iter()
            .map(|(kind, chance)| (*kind, (chance * self.one_of([1, 2])).min(100)))
            .collect()
    }

    /// The moves of this second.
    pub fn roll<T: Copy>(&mut self, habits: &[(T, u32)]) -> Vec<T> {
        habits.iter().filter(|(_, chance)| self.percent(*chance)).map(|(kind, _)| *kind).collect()
    }
}
