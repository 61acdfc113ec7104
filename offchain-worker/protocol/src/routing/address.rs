//! Return addresses: coordinates that a relay can compare with, and cannot read.

use ballast_primitives::{Nonce, ReturnAddress};
use rand::Rng;

fn next_digest(before: &[u8], element: u64) -> [u8; 8] {
    let mut input = [0; 24];
    input[..before.len()].copy_from_slice(before);
    input[16..].copy_from_slice(&element.to_le_bytes());
    let hash = blake3::keyed_hash(b"ballast/return-address/version-1", &input);
    std::array::from_fn(|index| hash.as_bytes()[index])
}

/// Pads `coordinate` with random elements, and hashes it from a fresh seed.
pub(super) fn hide(tree: u8, coordinate: &[u64], rng: &mut impl Rng) -> ReturnAddress {
    let seed = Nonce(rng.r#gen());
    let mut before = seed.0.to_vec();
    let digests = std::array::from_fn(|depth| {
        let digest =
            next_digest(&before, coordinate.get(depth).copied().unwrap_or_else(|| rng.r#gen()));
        before = digest.to_vec();
        digest
    });
    ReturnAddress { tree, seed, digests }
}

/// Compares coordinates with one address. It remembers the elements that matched, so that most
/// comparisons need one hash or none.
pub(super) struct Resolver<'a> {
    address: &'a ReturnAddress,
    matched: Vec<u64>,
}

impl<'a> Resolver<'a> {
    pub fn new(address: &'a ReturnAddress) -> Self {
        Self { address, matched: Vec::new() }
    }

    /// The start of the coordinate, as far as it is known.
    pub fn matched(&self) -> &[u64] {
        &self.matched
    }

    /// Returns whether `element` is the next of the coordinate.
    pub fn extend(&mut self, element: u64) -> bool {
        let ReturnAddress { seed, digests, .. } = self.address;
        let depth = self.matched.len();
        let before = if depth == 0 { &seed.0[..] } else { &digests[depth - 1] };
        let is_next = digests.get(depth) == Some(&next_digest(before, element));
        if is_next {
            self.matched.push(element);
        }
        is_next
    }

    pub fn common_prefix(&mut self, coordinate: &[u64]) -> usize {
        let common = coordinate.iter().zip(&self.matched).take_while(|(a, b)| a == b).count();
        if common < self.matched.len() {
            return common;
        }
        for element in &coordinate[common..] {
            if !self.extend(*element) {
                break;
            }
        }
        self.matched.len()
    }

    /// `|u| + |v| - 2 cpl(u, v)` without `|v|`, which is hidden and the same for every `u`.
    /// None for a coordinate under another root.
    pub fn distance(&mut self, coordinate: &[u64]) -> Option<i32> {
        let common = self.common_prefix(coordinate);
        (common > 0).then(|| coordinate.len() as i32 - 2 * common as i32)
    }
}

#[test]
fn an_address_gives_distances_in_any_order_and_differs_each_time() {
    let rng = &mut <rand_chacha::ChaCha12Rng as rand::SeedableRng>::seed_from_u64(1);
    let address = hide(0, &[1, 2, 3], rng);
    assert_ne!(address.digests[0], hide(0, &[1, 2, 3], rng).digests[0]);
    let cases: [(&[u64], _); 6] = [
        (&[1, 9], Some(0)),
        (&[9, 2], None),
        (&[1, 2, 3, 4], Some(-2)),
        (&[1], Some(-1)),
        (&[1, 2, 3], Some(-3)),
        (&[1, 2, 9], Some(-1)),
    ];
    let mut resolver = Resolver::new(&address);
    for (coordinate, distance) in cases.iter().chain(cases.iter().rev()) {
        assert_eq!(resolver.distance(coordinate), *distance, "{coordinate:?}");
    }
}
