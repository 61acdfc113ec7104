//! Prefix embedding: spanning trees over links, built and repaired by messages between neighbours.
//!
//! Each peer takes the best coordinate that a neighbour announces, and adds its own element. It
//! never takes one that has its element in it, so no tree has a loop, and the coordinates of a
//! root that is gone grow until they pass the depth limit and die out.

use super::{
    address::{Resolver, hide},
    atlas::{Atlas, hangs_below},
    overlay::Overlay,
};
use crate::{
    context::{Context, RETRY_MS, Timer},
    map::Map,
    recent::Recent,
    wire::{Addresses, Path, TreeMessage},
};
use ballast_primitives::{AccountId, BoundedVec, MAX_DEPTH, ReturnAddress, TREES};
use rand::{Rng, seq::IteratorRandom};
use std::{cmp::Reverse, sync::Arc};

/// Changes within this time go out as one announcement.
const GATHER_MS: u64 = 20;

/// How often an announcement is repeated before it is left to the heartbeat.
const REPEATS: u8 = 6;

/// The next hops that are kept for one address.
const CHOICES: usize = 8;

#[derive(Default)]
struct Neighbour {
    links: u32,
    down: bool,
    announced: Option<(u64, Arc<[Path; TREES]>)>,
    /// The version of this peer's coordinates that it has acknowledged.
    heard: u64,
}

pub(super) struct Trees {
    enabled: bool,
    neighbours: Map<AccountId, Neighbour>,
    elements: [u64; TREES],
    paths: Arc<[Path; TREES]>,
    parents: [Option<AccountId>; TREES],
    /// What an announcement has to beat.
    merits: [Merit; TREES],
    /// Grows with each change of `paths`, also across restarts.
    version: u64,
    repeats_left: u8,
    /// A hub resolves an address once, not once for each response.
    resolved: Recent<([u8; 16], [u8; 8]), Closer, 32>,
    /// Made when it is first needed.
    atlas: Option<Box<Atlas>>,
}

/// Neighbours, each with its distance to an address.
type Closer = Vec<(i32, AccountId)>;

/// Of a parent. Greater is better, field by field.
#[derive(Clone, Copy, Default, PartialEq, Eq, PartialOrd, Ord)]
struct Merit {
    weight: u8,
    root: u64,
    depth: Reverse<usize>,
    /// Differs from peer to peer, so that children spread over equal parents.
    lot: u64,
}

impl Merit {
    /// Of `path` for the peer with `element`, unless that cannot take it.
    fn of(path: &Path, element: u64) -> Option<Self> {
        let root = *path.elements.first()?;
        let lot = path.elements.last()? ^ element;
        let depth = path.elements.len();
        let is_usable = depth < MAX_DEPTH && !path.elements.contains(&element);
        is_usable.then_some(Self { weight: path.weight, root, depth: Reverse(depth), lot })
    }
}

impl Trees {
    /// When not `enabled`, it only keeps the list of neighbours.
    pub fn new(cx: &mut Context, enabled: bool, accounts: Vec<AccountId>) -> Self {
        let mut neighbours = Map::<_, Neighbour>::default();
        for account in accounts {
            neighbours.get_or_default(&account).links += 1;
        }
        let mut trees = Self {
            enabled,
            neighbours,
            elements: cx.rng().r#gen(),
            paths: Default::default(),
            parents: Default::default(),
            merits: Default::default(),
            version: 0,
            repeats_left: 0,
            resolved: Default::default(),
            atlas: None,
        };
        trees.choose_parents(cx);
        if enabled {
            // Hubs speak first, so that few peers announce a tree that is about to lose.
            cx.wake(Timer::Announce, GATHER_MS * u64::from(16u8.saturating_sub(trees.weight())));
        }
        trees
    }

    fn weight(&self) -> u8 {
        (usize::BITS - self.neighbours.len().leading_zeros()) as u8
    }

    pub fn is_enabled(&self) -> bool {
        self.enabled
    }

    /// Where accounts link to those that have many links, the largest hub has about the square root of
    /// them as its neighbours.
    pub fn accounts(&self) -> u64 {
        4u64.saturating_pow(self.paths[0].weight.saturating_sub(1).into())
    }

    pub fn paths(&self) -> &[Path] {
        &*self.paths
    }

    pub fn neighbours(&self) -> impl Iterator<Item = &AccountId> {
        self.neighbours.keys()
    }

    /// Of those in reach.
    pub fn any_neighbour(&self, cx: &mut Context) -> Option<AccountId> {
        self.neighbours().filter(|account| self.is_in_reach(account)).choose(cx.rng()).cloned()
    }

    pub fn add_link(&mut self, cx: &mut Context, account: &AccountId) {
        let former_weight = self.weight();
        self.neighbours.get_or_default(account).links += 1;
        self.regroup(cx, account, former_weight);
        self.announce_soon(cx);
    }

    pub fn remove_link(&mut self, cx: &mut Context, account: &AccountId) {
        let Some(neighbour) = self.neighbours.get_mut(account) else { return };
        neighbour.links -= 1;
        if neighbour.links == 0 {
            let former_weight = self.weight();
            self.neighbours.remove(account);
            self.regroup(cx, account, former_weight);
        }
    }

    /// `account` has come or gone. At a hub that seldom changes a coordinate, and to choose takes a look
    /// at every neighbour.
    fn regroup(&mut self, cx: &mut Context, account: &AccountId, former_weight: u8) {
        self.forget_addresses();
        if self.weight() != former_weight || self.is_parent(account) {
            self.choose_parents(cx);
        }
    }

    /// In any tree.
    fn is_parent(&self, account: &AccountId) -> bool {
        self.parents.iter().flatten().any(|parent| parent == account)
    }

    pub fn regained(&mut self, cx: &mut Context, account: &AccountId) {
        if let Some(neighbour) = self.neighbours.get_mut(account) {
            neighbour.down = false;
            neighbour.heard = 0;
            self.announce_soon(cx);
        }
    }

    fn announce_soon(&mut self, cx: &mut Context) {
        if self.enabled {
            self.repeats_left = REPEATS;
            cx.wake_by(Timer::Announce, GATHER_MS);
        }
    }

    /// Tells the neighbours that have not acknowledged this peer's coordinates.
    pub fn announce(&mut self, cx: &mut Context) {
        if self.tell(cx, |neighbour| !neighbour.down) && self.repeats_left > 0 {
            self.repeats_left -= 1;
            cx.wake(Timer::Announce, RETRY_MS);
        }
    }

    /// Returns whether there was anybody to tell.
    fn tell(&self, cx: &mut Context, include: impl Fn(&Neighbour) -> bool) -> bool {
        let mut told = false;
        for (account, neighbour) in self.neighbours.iter() {
            let knows = neighbour.announced.is_some();
            if self.enabled && (neighbour.heard != self.version || !knows) && include(neighbour) {
                cx.send(
                    account,
                    TreeMessage::Announce {
                        version: self.version,
                        paths: self.paths.clone(),
                        knows,
                    },
                );
                told = true;
            }
        }
        told
    }

    fn announced(&self, tree: usize) -> impl Iterator<Item = (&AccountId, &Path)> {
        self.neighbours.iter().filter_map(move |(account, neighbour)| {
            Some((account, neighbour.announced.as_ref()?.1.get(tree)?))
        })
    }

    /// A coordinate has changed.
    fn forget_addresses(&mut self) {
        self.resolved = Default::default();
        self.atlas = None;
    }

    fn choose_parents(&mut self, cx: &mut Context) {
        self.forget_addresses();
        let paths = std::array::from_fn(|tree| self.choose_parent(tree));
        if paths != *self.paths {
            self.paths = Arc::new(paths);
            self.version = (self.version + 1).max(cx.time_ms().saturating_mul(1000));
            self.announce_soon(cx);
        }
    }

    /// Returns this peer's coordinate in `tree`. It is the root unless a neighbour has a better one.
    fn choose_parent(&mut self, tree: usize) -> Path {
        let element = self.elements[tree];
        let weight = self.weight();
        let best = self
            .announced(tree)
            .filter_map(|(account, path)| Some((Merit::of(path, element)?, account, path)))
            .max_by_key(|(merit, ..)| *merit)
            .filter(|(merit, ..)| (merit.weight, merit.root) > (weight, element));
        let (merit, parent, mut path) = match best {
            Some((merit, account, path)) => (merit, Some(account.clone()), path.clone()),
            None => {
                let as_root = Merit { weight, root: element, depth: Reverse(0), lot: 0 };
                (as_root, None, Path { weight, elements: BoundedVec::new() })
            }
        };
        self.parents[tree] = parent;
        self.merits[tree] = merit;
        path.elements.force_push(element);
        path
    }

    /// Whether an announcement can change this peer's coordinates. At a hub few can.
    fn matters(&self, from: &AccountId, paths: &[Path; TREES]) -> bool {
        (0..TREES).any(|tree| {
            self.parents[tree].as_ref() == Some(from)
                || Merit::of(&paths[tree], self.elements[tree]) > Some(self.merits[tree])
        })
    }

    /// They lead here by the trees, or else through the neighbour `door`.
    pub fn return_addresses(&self, cx: &mut Context, door: Option<&AccountId>) -> Addresses {
        let doors = door.and_then(|door| self.neighbours.get(door)?.announced.as_ref());
        let mut addresses = Addresses::new();
        for (tree, path) in (0..).zip(self.paths.iter()).filter(|_| self.enabled) {
            let index = usize::from(tree);
            let coordinate = match doors {
                Some((_, paths)) => [&paths[index].elements[..], &[self.elements[index]]].concat(),
                None => path.elements.to_vec(),
            };
            addresses.force_push(hide(tree, &coordinate, cx.rng()));
        }
        addresses
    }

    pub fn is_in_reach(&self, account: &AccountId) -> bool {
        self.neighbours.get(account).is_some_and(|neighbour| !neighbour.down)
    }

    /// The neighbours in reach, the nearest to the roots first, each with whether a way leads on from
    /// it. One that hangs below this peer in every tree may have no other link, so the root of all trees
    /// knows of no way on.
    pub fn by_rank(&self) -> Vec<(&AccountId, bool)> {
        let rank = |neighbour: &Neighbour| {
            let Some((_, paths)) = &neighbour.announced else { return (true, usize::MAX) };
            let depth = paths.iter().map(|path| path.elements.len()).sum();
            (hangs_below(paths, &self.paths), depth)
        };
        let in_reach = self.neighbours.iter().filter(|(_, neighbour)| !neighbour.down);
        let mut all: Vec<_> =
            in_reach.map(|(account, neighbour)| (rank(neighbour), account)).collect();
        all.sort_unstable();
        all.into_iter().map(|((is_below, _), account)| (account, !is_below)).collect()
    }

    pub fn atlas(&mut self) -> &mut Atlas {
        self.atlas.get_or_insert_with(|| {
            let neighbours = self.neighbours.iter().map(|(account, neighbour)| {
                (account.clone(), neighbour.announced.as_ref().map(|(_, paths)| paths.clone()))
            });
            Box::new(Atlas::new(self.paths.clone(), neighbours))
        })
    }

    /// The neighbours that are closer to `address` than this peer, with their distances.
    fn resolve(&mut self, address: &ReturnAddress) -> &[(i32, AccountId)] {
        let key = (address.seed.0, address.digests[MAX_DEPTH - 1]);
        if self.resolved.get(&key).is_none() {
            let mut resolver = Resolver::new(address);
            let tree = usize::from(address.tree);
            let mine = self.paths.get(tree).and_then(|path| resolver.distance(&path.elements));
            let distances = self
                .announced(tree)
                .filter_map(|(account, path)| Some((resolver.distance(&path.elements)?, account)));
            let mut closer: Vec<_> = distances
                .filter(|(distance, _)| mine.is_none_or(|mine| *distance < mine))
                .collect();
            closer.sort_unstable();
            let best = closer
                .into_iter()
                .take(CHOICES)
                .map(|(distance, account)| (distance, account.clone()));
            self.resolved.insert(key, best.collect());
        }
        self.resolved.get(&key).map_or(&[], Vec::as_slice)
    }

    /// `addresses`, with the tree first in which a neighbour is closest.
    pub fn rank<'a>(&mut self, addresses: &'a [ReturnAddress]) -> Vec<&'a ReturnAddress> {
        let mut addresses: Vec<_> = addresses.iter().filter(|_| self.enabled).collect();
        addresses.sort_by_cached_key(|address| {
            self.resolve(address).first().map_or(i32::MAX, |best| best.0)
        });
        addresses
    }
}

impl Overlay for Trees {
    type Message = TreeMessage;
    type Address = ReturnAddress;

    fn receive(&mut self, cx: &mut Context, from: &AccountId, message: TreeMessage) {
        let Some(neighbour) = self.neighbours.get_mut(from).filter(|_| self.enabled) else {
            return;
        };
        neighbour.down = false;
        match message {
            TreeMessage::Heard { version } if version == self.version => neighbour.heard = version,
            TreeMessage::Heard { .. } => {}
            TreeMessage::Announce { version, paths, knows } => {
                cx.send(from, TreeMessage::Heard { version });
                let is_news =
                    neighbour.announced.as_ref().is_none_or(|(known, _)| *known < version);
                if is_news {
                    neighbour.announced = Some((version, paths.clone()));
                }
                if !knows {
                    neighbour.heard = 0;
                }
                if neighbour.heard != self.version {
                    self.repeats_left = REPEATS;
                    cx.wake_by(Timer::Announce, RETRY_MS);
                }
                if is_news {
                    self.forget_addresses();
                }
                if is_news && self.matters(from, &paths) {
                    self.choose_parents(cx);
                }
            }
        }
    }

    fn heartbeat(&mut self, cx: &mut Context) {
        self.tell(cx, |_| true);
    }

    fn lost(&mut self, cx: &mut Context, account: &AccountId) {
        let Some(neighbour) = self.neighbours.get_mut(account) else { return };
        neighbour.down = true;
        neighbour.announced = None;
        neighbour.heard = 0;
        self.forget_addresses();
        if self.is_parent(account) {
            self.choose_parents(cx);
        }
    }

    fn contacts(&self) -> Vec<AccountId> {
        let up = self.neighbours.iter().filter(|(_, neighbour)| self.enabled && !neighbour.down);
        up.map(|(account, _)| account.clone()).collect()
    }

    fn toward(&mut self, target: &AccountId, address: &ReturnAddress) -> Vec<AccountId> {
        if self.is_in_reach(target) {
            return vec![target.clone()];
        }
        self.resolve(address).iter().map(|(_, account)| account.clone()).collect()
    }
}
