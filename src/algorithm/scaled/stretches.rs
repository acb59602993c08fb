//! Runs of links that many routes share, which are priced once and loaded once.
//!
//! A *stretch* is a link, or a pair of stretches. Routes are rewritten in stretches, as byte-pair
//! encoding rewrites a text. On a backbone of long chains, that leaves about a quarter of their hops.

use std::{borrow::Cow, cmp::Reverse};

use foldhash::{HashMap, HashMapExt};

use crate::algorithm::LinkIndex;

/// The number of a stretch. Links keep their own numbers, and the pairs are numbered after them.
pub(super) type Stretch = LinkIndex;

/// A pair becomes a stretch only if it occurs at least this often in the sample.
const LEAST_USES: u32 = 5;
/// A pass is kept only if it shortens the sample by more than this share.
const LEAST_SAVING: f64 = 0.1;

#[derive(Default)]
pub(super) struct Stretches {
    links: usize,
    /// The two halves of each pair. Both have lower numbers than the pair itself.
    pairs: Vec<[Stretch; 2]>,
    passes: Vec<Pass>,
}

/// One pass of rewriting. For each stretch, it has the stretch that must come next for the two to be joined,
/// and the number of the pair that they make. No stretch is first in one pair and second in another, so pairs
/// never overlap.
struct Pass(Vec<(Stretch, Stretch)>);

impl Pass {
    fn shorten(&self, route: &mut Vec<Stretch>) {
        let (mut kept, mut awaited) = (0, (Stretch::MAX, 0));
        for nth in 0..route.len() {
            let (stretch, (second, pair)) = (route[nth], awaited);
            kept -= usize::from(stretch == second);
            route[kept] = std::hint::select_unpredictable(stretch == second, pair, stretch);
            (kept, awaited) = (kept + 1, self.0[stretch as usize]);
        }
        route.truncate(kept);
    }
}

impl Stretches {
    /// Learns stretches from a sample of routes. Any route can then be rewritten, and those that resemble the
    /// sample come out short.
    pub fn learn(links: usize, mut sample: Vec<Vec<Stretch>>) -> Self {
        let mut stretches = Self { links, ..Self::default() };
        while let Some(pass) = stretches.next_pass(&sample) {
            sample.iter_mut().for_each(|route| pass.shorten(route));
            stretches.passes.push(pass);
        }
        stretches
    }

    fn next_pass(&mut self, sample: &[Vec<Stretch>]) -> Option<Pass> {
        let mut uses = HashMap::<(Stretch, Stretch), u32>::with_capacity(2 * self.len());
        for &[first, second] in sample.iter().flat_map(|route| route.array_windows()) {
            *uses.entry((first, second)).or_default() += 1;
        }
        let mut common: Vec<_> = uses.into_iter().filter(|(_, uses)| *uses >= LEAST_USES).collect();
        common.sort_unstable_by_key(|&(pair, uses)| (Reverse(uses), pair));

        let (known, mut saved) = (self.pairs.len(), 0);
        let (mut pass, mut is_second) =
            (vec![(Stretch::MAX, 0); self.len()], vec![false; self.len()]);
        for (pair, uses) in common {
            let pair = <[Stretch; 2]>::from(pair);
            let [first, second] = pair.map(|stretch| stretch as usize);
            if !is_second[first] && pass[first].0 == Stretch::MAX && pass[second].0 == Stretch::MAX
            {
                (pass[first], is_second[second]) = ((pair[1], self.len() as Stretch), true);
                self.pairs.push(pair);
                saved += uses;
            }
        }
        let hops: usize = sample.iter().map(Vec::len).sum();
        if f64::from(saved) <= LEAST_SAVING * hops as f64 {
            self.pairs.truncate(known);
            return None;
        }
        Some(Pass(pass))
    }

    pub fn link_count(&self) -> usize {
        self.links
    }

    pub fn len(&self) -> usize {
        self.links + self.pairs.len()
    }

    /// Rewrites a route in stretches. The result borrows either from `route` or from `buffer`.
    pub fn rewrite<'a>(
        &self,
        route: &'a [LinkIndex],
        buffer: &'a mut Vec<Stretch>,
    ) -> &'a [Stretch] {
        if self.passes.is_empty() {
            return route;
        }
        route.clone_into(buffer);
        self.passes.iter().for_each(|pass| pass.shorten(buffer));
        buffer
    }

    /// By stretch: the sum of its links' values.
    pub fn sums<'a>(&self, by_link: &'a [f64]) -> Cow<'a, [f64]> {
        self.extend(by_link, |a, b| a + b)
    }

    /// By stretch: the least of its links' values.
    pub fn minima<'a>(&self, by_link: &'a [f64]) -> Cow<'a, [f64]> {
        self.extend(by_link, f64::min)
    }

    fn extend<'a>(&self, by_link: &'a [f64], join: impl Fn(f64, f64) -> f64) -> Cow<'a, [f64]> {
        if self.pairs.is_empty() {
            return by_link.into();
        }
        let mut values = by_link.to_vec();
        values.resize(self.len(), 0.0);
        for (pair, &[first, second]) in (self.links..).zip(&self.pairs) {
            values[pair] = join(values[first as usize], values[second as usize]);
        }
        values.into()
    }

    /// By link: the sum of the amounts on all the stretches that it is part of.
    pub fn spread<const N: usize>(&self, mut amounts: Vec<[f64; N]>) -> Vec<[f64; N]> {
        for (pair, parts) in self.pairs.iter().enumerate().rev() {
            let amount = amounts[self.links + pair];
            for &part in parts {
                let sums = &mut amounts[part as usize];
                *sums = std::array::from_fn(|nth| sums[nth] + amount[nth]);
            }
        }
        amounts.truncate(self.links);
        amounts
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::algorithm::route::{add_along, least_along, sum_along};

    #[test]
    fn routes_on_a_chain_come_out_short_and_any_route_keeps_its_sums() {
        const LINKS: LinkIndex = 60;
        let mut rng = fastrand::Rng::with_seed(0);
        let mut piece = || Vec::from_iter(rng.u32(..LINKS / 2)..rng.u32(LINKS / 2..=LINKS));
        let stretches = Stretches::learn(LINKS as usize, (0..300).map(|_| piece()).collect());
        let mut routes: Vec<_> = (0..100).map(|_| piece()).collect();
        let written = |route: &Vec<_>| stretches.rewrite(route, &mut Vec::new()).to_vec();
        assert!(4 * routes.iter().flat_map(written).count() < routes.concat().len());

        routes.extend((1..30).map(|length| rng.choose_multiple(0..LINKS, length)));
        let values: Vec<_> = (0..LINKS).map(|_| f64::from(rng.u16(..))).collect();
        let (mut by_link, mut by_stretch) = (vec![0.0; values.len()], vec![[0.0]; stretches.len()]);
        for (route, amount) in routes.iter().zip(values.iter().cycle()) {
            assert_eq!(
                sum_along(&written(route), &stretches.sums(&values)),
                sum_along(route, &values)
            );
            assert_eq!(
                least_along(&written(route), &stretches.minima(&values)),
                least_along(route, &values)
            );
            add_along(route, *amount, &mut by_link);
            add_along(&written(route), *amount, by_stretch.as_flattened_mut());
        }
        assert_eq!(stretches.spread(by_stretch).into_flattened(), by_link);
    }
}
