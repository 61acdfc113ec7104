//! An ordered map that is small while it has few entries.
//!
//! A peer has dozens of maps, and most hold one entry or none. A `BTreeMap` takes room for eleven with
//! its first, which was half the memory of a simulated network.

use either::Either;
use std::{collections::BTreeMap, mem};

/// The most entries in a sorted slice. Past them, to make room in one would be slow.
const FEW: usize = 16;

#[derive(Clone)]
pub(crate) enum Map<K, V> {
    Few(Box<[(K, V)]>),
    #[expect(clippy::box_collection, reason = "it makes every map a third smaller")]
    Many(Box<BTreeMap<K, V>>),
}

impl<K, V> Default for Map<K, V> {
    fn default() -> Self {
        Self::Few(Box::default())
    }
}

fn place_of<K: Ord, V>(few: &[(K, V)], key: &K) -> Result<usize, usize> {
    few.binary_search_by(|(other, _)| other.cmp(key))
}

impl<K: Ord, V> Map<K, V> {
    pub fn len(&self) -> usize {
        match self {
            Self::Few(few) => few.len(),
            Self::Many(many) => many.len(),
        }
    }

    pub fn is_empty(&self) -> bool {
        self.len() == 0
    }

    pub fn get(&self, key: &K) -> Option<&V> {
        match self {
            Self::Few(few) => Some(&few[place_of(few, key).ok()?].1),
            Self::Many(many) => many.get(key),
        }
    }

    pub fn get_mut(&mut self, key: &K) -> Option<&mut V> {
        match self {
            Self::Few(few) => Some(&mut few[place_of(few, key).ok()?].1),
            Self::Many(many) => many.get_mut(key),
        }
    }

    /// Adds the entry if it is not there.
    pub fn get_or_default(&mut self, key: &K) -> &mut V
    where
        K: Clone,
        V: Default,
    {
        if self.get(key).is_none() {
            self.insert(key.clone(), V::default());
        }
        self.get_mut(key).expect("it is there now")
    }

    /// Returns the value that it replaces.
    pub fn insert(&mut self, key: K, value: V) -> Option<V> {
        let few = match self {
            Self::Few(few) => few,
            Self::Many(many) => return many.insert(key, value),
        };
        let place = match place_of(few, &key) {
            Ok(place) => return Some(mem::replace(&mut few[place].1, value)),
            Err(place) => place,
        };
        let mut entries = mem::take(few).into_vec();
        entries.reserve_exact(1);
        entries.insert(place, (key, value));
        *self = if entries.len() <= FEW {
            Self::Few(entries.into())
        } else {
            Self::Many(Box::new(entries.into_iter().collect()))
        };
        None
    }

    pub fn remove(&mut self, key: &K) -> Option<V> {
        match self {
            Self::Few(few) => {
                let place = place_of(few, key).ok()?;
                let mut entries = mem::take(few).into_vec();
                let (_, value) = entries.remove(place);
                *few = entries.into();
                Some(value)
            }
            Self::Many(many) => {
                let value = many.remove(key);
                if many.is_empty() {
                    *self = Self::default();
                }
                value
            }
        }
    }

    /// By rising key.
    pub fn iter(&self) -> impl DoubleEndedIterator<Item = (&K, &V)> {
        match self {
            Self::Few(few) => Either::Left(few.iter().map(|(key, value)| (key, value))),
            Self::Many(many) => Either::Right(many.iter()),
        }
    }

    pub fn keys(&self) -> impl DoubleEndedIterator<Item = &K> {
        self.iter().map(|(key, _)| key)
    }

    pub fn values(&self) -> impl Iterator<Item = &V> {
        self.iter().map(|(_, value)| value)
    }
}

impl<K: Ord, V> FromIterator<(K, V)> for Map<K, V> {
    fn from_iter<I: IntoIterator<Item = (K, V)>>(entries: I) -> Self {
        let mut map = Self::default();
        for (key, value) in entries {
            map.insert(key, value);
        }
        map
    }
}

#[test]
fn it_is_an_ordered_map_while_it_grows_and_shrinks() {
    use rand::{Rng, SeedableRng};

    let rng = &mut rand_chacha::ChaCha12Rng::seed_from_u64(1);
    let mut map = Map::default();
    let mut model = BTreeMap::new();
    let mut sizes = std::collections::BTreeSet::new();
    for step in 0..4000 {
        let key: u8 = rng.gen_range(0..40);
        let is_growing = step / 500 % 2 == 0;
        if is_growing && rng.gen_bool(0.8) {
            assert_eq!(map.insert(key, step), model.insert(key, step));
        } else {
            assert_eq!(map.remove(&key), model.remove(&key));
        }
        let key = rng.gen_range(0..40);
        assert_eq!(map.get(&key), model.get(&key));
        assert!(map.iter().eq(&model));
        sizes.insert(map.len());
    }
    assert!(sizes.contains(&0) && sizes.contains(&(2 * FEW)));
}
