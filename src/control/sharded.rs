//! A vector of slots that is cheap to copy. It is kept in shards that the copies share, so a copy
//! costs one pointer for each shard, and a change copies one shard. That keeps a join cheap however
//! many sources there are.

use std::sync::Arc;

use crate::algorithm::SHARD;

/// Its shards are the same as the engine's.
#[derive(Clone)]
pub(super) struct ShardedSlots<T>(Vec<Arc<Vec<Option<T>>>>);

impl<T> Default for ShardedSlots<T> {
    fn default() -> Self {
        Self(Vec::new())
    }
}

impl<T: Clone> ShardedSlots<T> {
    /// The number of slots, vacant ones included.
    pub fn len(&self) -> usize {
        self.0.last().map_or(0, |last| (self.0.len() - 1) * SHARD + last.len())
    }

    pub fn get(&self, slot: usize) -> Option<&T> {
        self.0.get(slot / SHARD)?.get(slot % SHARD)?.as_ref()
    }

    pub fn set(&mut self, slot: usize, value: Option<T>) {
        while self.len() <= slot {
            if self.len().is_multiple_of(SHARD) {
                self.0.push(Arc::default());
            }
            self.0.last_mut().into_iter().for_each(|last| Arc::make_mut(last).push(None));
        }
        Arc::make_mut(&mut self.0[slot / SHARD])[slot % SHARD] = value;
    }

    /// The values, each with its slot.
    pub fn iter(&self) -> impl Iterator<Item = (usize, &T)> {
        let slots = self.0.iter().flat_map(|shard| shard.iter()).enumerate();
        slots.filter_map(|(slot, value)| Some((slot, value.as_ref()?)))
    }
}

impl<T> ShardedSlots<Arc<T>> {
    /// The positions within a shard at which this and `former` do not hold the same `Arc`.
    pub fn changes(&self, former: &Self, shard: usize) -> Vec<u16> {
        let [now, then] = [self, former].map(|all| all.0.get(shard).map_or(&[][..], |shard| shard));
        if std::ptr::eq(now, then) {
            return Vec::new();
        }
        let address = |shard: &[Option<Arc<T>>], place| {
            Some(Arc::as_ptr(shard.get(usize::from(place))?.as_ref()?))
        };
        (0..now.len() as u16).filter(|&place| address(now, place) != address(then, place)).collect()
    }
}
