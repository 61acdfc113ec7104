//! A peer's neighbours by their coordinates, to find those near an address without looking at all.
//!
//! An address may end with a link that is in no tree: a neighbour's coordinate, and then the last
//! element of one's own. That leads to its owner through that neighbour.

use super::address::Resolver;
use crate::wire::Path;
use ballast_primitives::{AccountId, ReturnAddress, TREES};
use std::{
    cmp::Reverse,
    collections::{BTreeMap, BTreeSet, VecDeque},
    sync::Arc,
};

/// How many neighbours are looked at whatever the address: those nearest the roots.
const UPWARD: usize = 32;
/// How many more, for each branch that the address is in.
const PER_BRANCH: usize = 8;
/// How many neighbours are tried first for an address, because others have led through them.
const USUAL: usize = 256;
/// In each tree, for a neighbour that has announced no coordinate.
const UNKNOWN_DISTANCE: i32 = 8;

/// A neighbour, and how promising it is.
#[derive(Clone, Debug, PartialEq, Eq)]
pub(crate) struct Near {
    pub account: AccountId,
    /// The sum of its distances in all trees, less a constant.
    pub distance: i32,
    /// It hangs below this peer in every tree, and the address does not.
    pub is_aside: bool,
}

struct Place {
    account: AccountId,
    paths: Option<Arc<[Path; TREES]>>,
    /// Whether it hangs below this peer in every tree.
    is_child: bool,
}

impl Place {
    fn path(&self, tree: usize) -> &[u64] {
        self.paths.as_ref().map_or(&[], |paths| &paths[tree].elements)
    }

    fn new(account: AccountId, paths: Option<Arc<[Path; TREES]>>, mine: &[Path; TREES]) -> Self {
        let is_child = paths.as_ref().is_some_and(|paths| hangs_below(paths, mine));
        Self { account, paths, is_child }
    }
}

/// Whether the peer at `paths` is a child of that at `parent` in every tree.
pub(super) fn hangs_below(paths: &[Path; TREES], parent: &[Path; TREES]) -> bool {
    paths.iter().zip(parent).all(|(path, parent)| {
        path.elements.split_last().is_some_and(|(_, above)| *above == parent.elements[..])
    })
}

/// The neighbours' coordinates in one tree, each with the index of its place.
struct Tree {
    /// In order, so that each branch is in one piece.
    coordinates: Vec<(Vec<u64>, usize)>,
    /// The elements that follow each prefix, that of the largest branch first.
    forks: BTreeMap<Vec<u64>, Vec<u64>>,
    /// The last element of each coordinate, in the order of the places.
    ends: Vec<(u64, usize)>,
}

impl Tree {
    fn new<'a>(paths: impl Iterator<Item = &'a [u64]>) -> Self {
        let mut coordinates: Vec<_> = paths.map(<[u64]>::to_vec).zip(0..).collect();
        let ends = coordinates.iter().filter_map(|(path, index)| Some((*path.last()?, *index)));
        let ends = ends.collect();
        coordinates.sort_unstable();

        let mut sizes = BTreeMap::<&[u64], usize>::new();
        for (path, _) in &coordinates {
            for length in 1..=path.len() {
                *sizes.entry(&path[..length]).or_default() += 1;
            }
        }
        let mut branches: Vec<_> = sizes.into_iter().collect();
        branches.sort_by_key(|(_, size)| Reverse(*size));
        let mut forks = BTreeMap::<_, Vec<_>>::new();
        for (element, prefix) in branches.iter().filter_map(|(branch, _)| branch.split_last()) {
            forks.entry(prefix.to_vec()).or_default().push(*element);
        }
        Self { coordinates, forks, ends }
    }

    /// The places whose coordinates start with `prefix`.
    fn branch(&self, prefix: &[u64]) -> impl Iterator<Item = usize> {
        let start = self.coordinates.partition_point(|(path, _)| path[..] < *prefix);
        let branch =
            self.coordinates[start..].iter().take_while(|(path, _)| path.starts_with(prefix));
        branch.map(|(_, index)| *index)
    }
}

pub(super) struct Atlas {
    mine: Arc<[Path; TREES]>,
    /// Those that lead elsewhere first, and of those the nearest to the roots.
    places: Vec<Place>,
    indices: BTreeMap<AccountId, usize>,
    trees: [Tree; TREES],
    /// The places that addresses have led through of late, the latest first.
    usual: VecDeque<usize>,
}

/// What is known of the address in one tree.
struct Trail<'a> {
    tree: usize,
    resolver: Resolver<'a>,
    /// The neighbour that follows this peer in the address.
    next: Option<usize>,
}

impl Atlas {
    pub fn new(
        mine: Arc<[Path; TREES]>,
        neighbours: impl Iterator<Item = (AccountId, Option<Arc<[Path; TREES]>>)>,
    ) -> Self {
        let mut places: Vec<_> =
            neighbours.map(|(account, paths)| Place::new(account, paths, &mine)).collect();
        places.sort_by_cached_key(|place| {
            let depth: usize = (0..TREES).map(|tree| place.path(tree).len()).sum();
            (place.is_child, place.paths.is_none(), depth)
        });
        let trees = std::array::from_fn(|tree| Tree::new(places.iter().map(|it| it.path(tree))));
        let indices = places.iter().map(|place| place.account.clone()).zip(0..).collect();
        Self { mine, places, indices, trees, usual: VecDeque::new() }
    }

    /// The neighbours that do not hang below this peer in every tree.
    pub fn crossings(&self) -> impl Iterator<Item = &AccountId> {
        let places = self.places.iter().take_while(|place| !place.is_child);
        places.map(|place| &place.account)
    }

    /// The neighbours that are worth a try, and the `favourites` too, in no order.
    pub fn near(&mut self, addresses: &[ReturnAddress], favourites: &[AccountId]) -> Vec<Near> {
        let mut chosen: BTreeSet<_> = (0..self.places.len().min(UPWARD)).collect();
        chosen.extend(favourites.iter().filter_map(|account| self.indices.get(account)));
        let mut leads = Vec::new();
        let mut trails = Vec::new();
        for address in addresses.iter().filter(|address| usize::from(address.tree) < TREES) {
            let trail = self.follow(address, &leads);
            let matched = trail.resolver.matched();
            let tree = &self.trees[trail.tree];
            for length in 2..=matched.len() {
                chosen.extend(tree.branch(&matched[..length]).take(PER_BRANCH));
            }
            leads.extend(tree.branch(matched).next());
            leads.extend(trail.next);
            chosen.extend(trail.next);
            trails.push(trail);
        }
        for next in trails.iter().filter_map(|trail| trail.next) {
            self.usual.retain(|place| *place != next);
            self.usual.push_front(next);
            self.usual.truncate(USUAL);
        }
        chosen.into_iter().map(|index| self.rate(index, &trails)).collect()
    }

    /// Finds as much of `address` as this peer's neighbours tell. Each wrong guess costs a hash, and
    /// a hub has thousands to make. So it first tries the `leads` that other trees gave, and the usual places.
    fn follow<'a>(&self, address: &'a ReturnAddress, leads: &[usize]) -> Trail<'a> {
        let tree = usize::from(address.tree);
        let mine = &self.mine[tree].elements[..];
        let mut resolver = Resolver::new(address);
        resolver.common_prefix(mine);
        let mut next = None;
        if resolver.matched() == mine {
            let likely = leads
                .iter()
                .chain(&self.usual)
                .filter_map(|lead| Some((*self.places[*lead].path(tree).last()?, *lead)));
            let mut ends = likely.chain(self.trees[tree].ends.iter().copied());
            next = ends.find(|(end, _)| resolver.extend(*end)).map(|(_, index)| index);
            if next.is_none() {
                return Trail { tree, resolver, next };
            }
        }
        for lead in leads {
            resolver.common_prefix(self.places[*lead].path(tree));
        }
        while let Some(elements) = self.trees[tree].forks.get(resolver.matched())
            && elements.iter().any(|element| resolver.extend(*element))
        {}
        Trail { tree, resolver, next }
    }

    fn rate(&self, index: usize, trails: &[Trail]) -> Near {
        let place = &self.places[index];
        let mut distance = 0;
        let mut is_closer = false;
        for Trail { tree, resolver, next } in trails {
            let from = |path: &[u64]| {
                let common =
                    path.iter().zip(resolver.matched()).take_while(|(a, b)| a == b).count();
                path.len() as i32 - 2 * common as i32
            };
            let mine = from(&self.mine[*tree].elements);
            let theirs = match place.path(*tree) {
                [] => UNKNOWN_DISTANCE,
                path if *next == Some(index) => from(path).min(mine - 1),
                path => from(path),
            };
            distance += theirs;
            is_closer |= theirs < mine;
        }
        let is_aside = !is_closer && place.is_child;
        Near { account: place.account.clone(), distance, is_aside }
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::routing::address::hide;
    use ballast_primitives::{BoundedVec, Digest};
    use rand::SeedableRng;

    fn account(number: u64) -> AccountId {
        AccountId::new(Digest::of(number).0)
    }

    fn paths(elements: &[u64]) -> Arc<[Path; TREES]> {
        let elements = BoundedVec::truncate_from(elements.to_vec());
        Arc::new(std::array::from_fn(|_| Path { weight: 0, elements: elements.clone() }))
    }

    /// The peer at [1, 2] has a thousand children, and links to the root and into another branch.
    /// Each neighbour goes by its last element.
    fn near(coordinate: &[u64]) -> Vec<Near> {
        let children = (1000..2000).map(|element| vec![1, 2, element]);
        let all = children.chain([vec![1], vec![1, 3, 4]]);
        let neighbours = all.map(|path| (account(path[path.len() - 1]), Some(paths(&path))));
        let mut atlas = Atlas::new(paths(&[1, 2]), neighbours);
        let rng = &mut rand_chacha::ChaCha12Rng::seed_from_u64(1);
        let mut near = atlas.near(&[0, 1, 2].map(|tree| hide(tree, coordinate, rng)), &[]);
        near.sort_by_key(|near| near.distance);
        near
    }

    #[test]
    fn the_nearest_is_found_among_a_thousand_and_few_are_rated() {
        let near = near(&[1, 2, 1777, 5]);
        assert_eq!((&near[0].account, near[0].is_aside), (&account(1777), false));
        assert!(near.len() <= UPWARD + PER_BRANCH * 2);
        assert_eq!(near.iter().filter(|near| !near.is_aside).count(), 3);
    }

    #[test]
    fn a_link_into_the_right_branch_beats_the_root() {
        assert_eq!(near(&[1, 3, 4, 9])[0].account, account(4));
        assert_eq!(near(&[1, 7])[0].account, account(1));
    }

    #[test]
    fn an_address_can_end_with_a_link_that_is_in_no_tree() {
        assert_eq!(near(&[1, 2, 4])[0].account, account(4));
    }
}
