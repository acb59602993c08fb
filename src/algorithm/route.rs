//! A path's links, together with what one unit of rate takes of each.

use super::LinkIndex;

/// The links of which one unit of a source's rate takes more or less than 1, in order, with their uses.
pub(crate) type LinkUses = [(LinkIndex, f64)];

/// One column of the link-by-path matrix `A`.
#[derive(Clone, Copy)]
pub(crate) struct WeightedRoute<'a> {
    pub links: &'a [LinkIndex],
    pub uses: &'a LinkUses,
}

impl WeightedRoute<'_> {
    #[inline]
    pub fn use_of(self, link: LinkIndex) -> f64 {
        self.uses.binary_search_by_key(&link, |entry| entry.0).map_or(1.0, |nth| self.uses[nth].1)
    }

    /// Each link, with its use.
    pub fn hops(self) -> impl Iterator<Item = (usize, f64)> + Clone {
        self.links.iter().map(move |&link| (link as usize, self.use_of(link)))
    }

    /// What one unit of rate costs at these prices.
    #[inline]
    pub fn price(self, prices: &[f64]) -> f64 {
        if self.uses.is_empty() {
            return sum_along(self.links, prices);
        }
        self.hops().map(|(link, amount)| amount * prices[link]).sum()
    }

    /// The highest rate that fits in these rooms.
    #[inline]
    pub fn width(self, rooms: &[f64]) -> f64 {
        if self.uses.is_empty() {
            return least_along(self.links, rooms);
        }
        self.hops().map(|(link, amount)| rooms[link] / amount).fold(f64::INFINITY, f64::min)
    }

    /// Adds what a rate puts on each link.
    #[inline]
    pub fn add_load(self, rate: f64, loads: &mut [f64]) {
        if self.uses.is_empty() {
            return add_along(self.links, rate, loads);
        }
        self.hops().for_each(|(link, amount)| loads[link] += amount * rate);
    }
}

pub(super) fn sum_along(route: &[LinkIndex], by_link: &[f64]) -> f64 {
    route.iter().map(|&link| by_link[link as usize]).sum()
}

pub(super) fn least_along(route: &[LinkIndex], by_link: &[f64]) -> f64 {
    // `f64::min` would spend time on NaNs, of which there are none.
    route
        .iter()
        .map(|&link| by_link[link as usize])
        .fold(f64::INFINITY, |least, value| if value < least { value } else { least })
}

pub(super) fn add_along(route: &[LinkIndex], amount: f64, by_link: &mut [f64]) {
    route.iter().for_each(|&link| by_link[link as usize] += amount);
}
