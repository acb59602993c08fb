//! A shard's part of a round, and of working out the gap. Prices and loads here have an entry for each
//! [stretch](super::stretches), and not only for each link.

use super::{
    plain::{self, Block},
    shard::Shard,
    vector::reflect,
};
use crate::{
    algorithm::gap::Certificate,
    step::{Rule, Step},
};

/// Arrays by path, which one thread reuses from shard to shard.
#[derive(Default)]
pub(super) struct Scratch {
    pub prices: Vec<f64>,
    pub rates: Vec<f64>,
}

impl Shard {
    /// Takes the sources' proximal step, adds the new rates `x⁺` to `loads`, and reflects `x` for the next
    /// round.
    pub fn round(
        &mut self,
        stretch_prices: &[f64],
        pull: f64,
        loads: &mut [f64],
        Scratch { prices, .. }: &mut Scratch,
    ) {
        self.routes.sums(stretch_prices, prices);
        let Self { members, state, latest, anchor, steps, .. } = self;
        for (shape, sources, paths) in members.blocks() {
            let block = Block {
                weights: &members.weights[sources.clone()],
                floors: &members.floors()[sources.clone()],
                ceilings: &members.ceilings[sources],
                prices: &prices[paths.clone()],
                centers: &state[paths.clone()],
                steps: &steps[paths.clone()],
            };
            plain::step(shape, block, &mut latest[paths]);
        }
        members.each_other(
            #[inline(always)]
            |_, demand, paths| {
                let (prices, centers, steps) =
                    (&prices[paths.clone()], &state[paths.clone()], &steps[paths.clone()]);
                let step = Step {
                    rule: Rule::Proximal,
                    floor: demand.floor,
                    ceiling: demand.ceiling,
                    prices,
                    centers,
                    steps,
                };
                step.take(&demand.utility, &mut latest[paths]);
            },
        );
        self.routes.spread(latest, loads);
        reflect(state, latest, anchor, pull);
    }

    /// Scales `x⁺` to fit, and writes the result to the scratch's `rates`. `shrink` is the factor by which
    /// the traffic on each stretch must shrink.
    pub fn scale_to_fit(&self, shrink: &[f64], Scratch { rates, .. }: &mut Scratch) {
        self.routes.minima(shrink, rates);
        if self.floors.is_empty() {
            return rates.iter_mut().zip(&self.latest).for_each(|(factor, rate)| *factor *= rate);
        }
        self.members.each(
            #[inline(always)]
            |_, demand, paths| {
                for (nth, path) in paths.enumerate() {
                    rates[path] = demand.floor_on(nth)
                        + rates[path] * (self.latest[path] - demand.floor_on(nth)).max(0.0);
                }
            },
        );
    }

    /// Returns this shard's part of the gap for the rates that [`Self::scale_to_fit`] left in the scratch,
    /// and adds those rates to `loads`.
    pub fn certify(
        &self,
        stretch_prices: &[f64],
        loads: &mut [f64],
        Scratch { prices, rates }: &mut Scratch,
    ) -> Certificate {
        self.routes.spread(rates, loads);
        self.routes.sums(stretch_prices, prices);
        let mut certificate = Certificate::default();
        self.members.each(
            #[inline(always)]
            |_, demand, paths| {
                let usable = paths.clone().filter(|&path| self.widths[path] > 0.0);
                let price = usable.map(|path| prices[path]).reduce(f64::min).unwrap_or(0.0);
                certificate.add_source(
                    demand,
                    rates[paths.clone()].iter().sum(),
                    price,
                    prices[paths.start],
                );
            },
        );
        certificate
    }
}
