//! A bounded map for what costs nothing to forget. All else goes in a [`Quota`](crate::Quota).

use crate::map::Map;
use std::collections::VecDeque;

/// Holds at most `N` entries, and forgets the oldest to make room.
pub(crate) struct Recent<K, V, const N: usize> {
    entries: Map<K, Box<V>>,
    order: VecDeque<K>,
}

impl<K, V, const N: usize> Default for Recent<K, V, N> {
    fn default() -> Self {
        Self { entries: Map::default(), order: VecDeque::new() }
    }
}

impl<K: Ord + Clone, V, const N: usize> Recent<K, V, N> {
    /// Returns the key that was forgotten, if any.
    pub fn insert(&mut self, key: K, value: V) -> Option<K> {
        if self.entries.insert(key.clone(), Box::new(value)).is_none() {
            self.order.push_back(key);
        }
        let oldest = if self.order.len() > N { self.order.pop_front()? } else { return None };
        self.entries.remove(&oldest);
        Some(oldest)
    }

    pub fn get(&self, key: &K) -> Option<&V> {
        self.entries.get(key).map(Box::as_ref)
    }

    pub fn get_mut(&mut self, key: &K) -> Option<&mut V> {
        self.entries.get_mut(key).map(Box::as_mut)
    }

    pub fn remove(&mut self, key: &K) -> Option<V> {
        let value = self.entries.remove(key)?;
        self.order.retain(|other| other != key);
        Some(*value)
    }

    pub fn iter(&self) -> impl Iterator<Item = (&K, &V)> {
        self.entries.iter().map(|(key, value)| (key, &**value))
    }
}

#[test]
fn the_oldest_entry_makes_room() {
    let mut recent = Recent::<u8, (), 2>::default();
    assert_eq!([1, 2, 1, 3].map(|key| recent.insert(key, ())), [None, None, None, Some(1)]);
    recent.remove(&2);
    assert_eq!(recent.insert(4, ()), None);
    assert_eq!(recent.order, [3, 4]);
}
