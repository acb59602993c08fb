//! What the budgets of groups need from the engine: what each source pays, and a way to change its weight.

use rayon::prelude::*;

use super::{Engine, SHARD};
use crate::{algorithm::Supply, model::Utility};

/// Fewer shards than this are not worth another thread.
const PIECE: usize = 4;

/// A source at the latest prices and rates.
#[derive(Clone, Copy, Default)]
pub(crate) struct Purchase {
    /// The price of its cheapest usable path, or 0 if it has none.
    pub price: f64,
    pub rate: f64,
    pub has_room: bool,
}

impl Engine {
    pub fn links(&self) -> &[Supply] {
        &self.layout.links
    }

    pub fn link_prices(&self) -> &[f64] {
        &self.prices.latest
    }

    /// Writes the purchase of the source in each slot. The entries of vacant slots mean nothing.
    pub fn purchases(&self, by_slot: &mut Vec<Purchase>) {
        by_slot.resize(self.path_counts.len(), Purchase::default());
        let stretch_prices = self.stretches.sums(&self.prices.latest);
        let shards = self.shards.par_iter().zip(by_slot.par_chunks_mut(SHARD)).with_min_len(PIECE);
        shards.for_each_init(Vec::new, |prices, (shard, by_slot)| {
            shard.routes.sums(&stretch_prices, prices);
            shard.members.each(
                #[inline(always)]
                |nth, _, paths| {
                    let usable = paths.clone().filter(|&path| shard.widths[path] > 0.0);
                    let price = usable.map(|path| prices[path]).reduce(f64::min);
                    by_slot[usize::from(shard.slots[nth])] = Purchase {
                        price: price.unwrap_or(0.0),
                        rate: shard.latest[paths].iter().sum(),
                        has_room: price.is_some(),
                    };
                },
            );
        });
    }

    /// Gives a `log` utility of another weight to the source in each slot for which `weight_of` has one.
    pub fn reweigh(&mut self, weight_of: impl Fn(usize) -> Option<f64> + Sync) {
        self.shards.par_iter_mut().enumerate().with_min_len(PIECE).for_each(|(number, shard)| {
            let mut weights =
                shard.slots.iter().map(|&nth| weight_of(number * SHARD + usize::from(nth)));
            for (weight, new) in shard.members.weights.iter_mut().zip(&mut weights) {
                *weight = new.unwrap_or(*weight);
            }
            for ((demand, _), new) in shard.members.others.iter_mut().zip(weights) {
                new.into_iter().for_each(|weight| demand.utility = Utility::log(weight));
            }
        });
    }
}
