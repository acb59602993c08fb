//! Values by slot, in shelves that copies share. A copy costs a pointer for each shelf, and a change
//! copies one shelf, so a join costs little however many sources there are.

use std::sync::Arc;

use crate::algorithm::SHARD;

/// A shelf holds the slots of one of the engine's shards.
#[derive(Clone)]
pub(super) struct Shelves<T>(Vec<Arc<Vec<Option<T>>>>);

impl<T> Default for Shelves<T> {
    fn default() -> Self {
        Self(Vec::new())
    }
}

impl<T: Clone> Shelves<T> {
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

    /// With their slots.
    pub fn iter(&self) -> impl Iterator<Item = (usize, &T)> {
        let slots = self.0.iter().flat_map(|shelf| shelf.iter()).enumerate();
        slots.filter_map(|(slot, value)| Some((slot, value.as_ref()?)))
    }
}

impl<T> Shelves<Arc<T>> {
    /// The places on a shelf that do not hold the very same value in both.
    pub fn changes(&self, former: &Self, shelf: usize) -> Vec<u16> {
        let [now, then] = [self, former].map(|all| all.0.get(shelf).map_or(&[][..], |shelf| shelf));
        if std::ptr::eq(now, then) {
            return Vec::new();
        }
        let address = |shelf: &[Option<Arc<T>>], place| {
            Some(Arc::as_ptr(shelf.get(usize::from(place))?.as_ref()?))
        };
        (0..now.len() as u16).filter(|&place| address(now, place) != address(then, place)).collect()
    }
}
