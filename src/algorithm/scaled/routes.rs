//! The routes of one shard, laid out for the loops in which a solve spends its time.
//!
//! Most routes are a few links long, so a loop over one costs mainly the misprediction of its end.
//! Here they are sorted by length, and each short length has a loop of its own with no such branch.

use crate::algorithm::{
    LinkIndex,
    layout::{add_along, least_along},
};

#[derive(Default)]
pub(super) struct Routes {
    /// A length, and how many routes in a row have it.
    runs: Vec<(u16, u32)>,
    /// For each route in turn: which of the shard's paths it is, and its links.
    paths: Vec<u16>,
    hops: Vec<LinkIndex>,
}

impl Routes {
    pub fn new(by_path: &[&[LinkIndex]]) -> Self {
        let mut order: Vec<_> = by_path
            .iter()
            .zip(0u32..)
            .map(|(route, path)| (route.len() as u32) << 16 | path)
            .collect();
        order.sort_unstable();
        let runs = order
            .chunk_by(|a, b| a >> 16 == b >> 16)
            .map(|run| ((run[0] >> 16) as u16, run.len() as u32));
        let mut hops = Vec::with_capacity(by_path.iter().map(|route| route.len()).sum());
        order.iter().for_each(|&key| hops.extend_from_slice(by_path[key as u16 as usize]));
        Self { runs: runs.collect(), paths: order.iter().map(|&key| key as u16).collect(), hops }
    }

    pub fn hops(&self) -> &[LinkIndex] {
        &self.hops
    }

    /// Visits each path with its links. `visit` must be inlined for the lengths to be known to it.
    #[inline(always)]
    pub fn each(&self, mut visit: impl FnMut(usize, &[LinkIndex])) {
        #[inline(always)]
        fn run(
            length: usize,
            paths: &[u16],
            hops: &[LinkIndex],
            visit: &mut impl FnMut(usize, &[LinkIndex]),
        ) {
            for (&path, route) in paths.iter().zip(hops.chunks_exact(length)) {
                visit(path.into(), route);
            }
        }
        let (mut paths, mut hops) = (&self.paths[..], &self.hops[..]);
        for &(length, count) in &self.runs {
            let (length, count) = (usize::from(length), count as usize);
            let (these, theirs);
            ((these, paths), (theirs, hops)) =
                (paths.split_at(count), hops.split_at(count * length));
            match length {
                1 => run(1, these, theirs, &mut visit),
                2 => run(2, these, theirs, &mut visit),
                3 => run(3, these, theirs, &mut visit),
                4 => run(4, these, theirs, &mut visit),
                5 => run(5, these, theirs, &mut visit),
                6 => run(6, these, theirs, &mut visit),
                _ => run(length, these, theirs, &mut visit),
            }
        }
    }

    /// By path: the sum of its links' values.
    pub fn sums(&self, by_link: &[f64], sums: &mut Vec<f64>) {
        sums.resize(self.paths.len(), 0.0);
        let sums = &mut sums[..];
        self.each(
            #[inline(always)]
            |path, route| {
                // In two chains, so that one addition need not wait for the last.
                let (pairs, odd) = route.as_chunks();
                let first = odd.first().map_or(-0.0, |&link| by_link[link as usize]);
                let (a, b) = pairs.iter().fold((first, -0.0), |(a, b), &[x, y]| {
                    (a + by_link[x as usize], b + by_link[y as usize])
                });
                sums[path] = a + b;
            },
        );
    }

    /// By path: the least of its links' values.
    pub fn minima(&self, by_link: &[f64], minima: &mut Vec<f64>) {
        minima.resize(self.paths.len(), 0.0);
        let minima = &mut minima[..];
        self.each(
            #[inline(always)]
            |path, route| minima[path] = least_along(route, by_link),
        );
    }

    /// Adds each path's amount to its links.
    pub fn spread(&self, by_path: &[f64], by_link: &mut [f64]) {
        self.each(
            #[inline(always)]
            |path, route| {
                // Skipping an idle path pays for its unpredictable branch only if the path is long.
                if route.len() <= 6 || by_path[path] != 0.0 {
                    add_along(route, by_path[path], by_link);
                }
            },
        );
    }
}
