//! The routes of one shard, laid out for the loops in which a solve spends its time.
//!
//! Most routes are a few stretches long, so the main cost of looping over one is the mispredicted branch at
//! its end. Here the routes are sorted by length, and each short length has an unrolled loop of its own,
//! which has no such branch.

use std::ops::Range;

use super::{
    insert_at,
    stretches::{Stretch, Stretches},
};
use crate::algorithm::{
    LinkIndex,
    layout::{add_along, least_along},
};

#[derive(Default)]
pub(super) struct Routes {
    /// The runs of equally long routes: for each, the length in stretches and the number of routes.
    runs: Vec<(u16, u32)>,
    /// For each route in sorted order, which of the shard's paths it is.
    paths: Vec<u16>,
    /// The stretches of all routes, one route after another in sorted order.
    hops: Vec<Stretch>,
    /// By path: its length in links.
    lengths: Vec<u16>,
}

impl Routes {
    pub fn new(by_path: &[&[LinkIndex]], stretches: &Stretches) -> Self {
        let (mut unsorted, mut buffer) = (Vec::with_capacity(4 * by_path.len()), Vec::new());
        let mut order: Vec<_> = (by_path.iter().zip(0u64..))
            .map(|(route, path)| {
                let (start, route) = (unsorted.len() as u64, stretches.rewrite(route, &mut buffer));
                unsorted.extend_from_slice(route);
                (route.len() as u64) << 48 | path << 32 | start
            })
            .collect();
        order.sort_unstable();
        let runs = order
            .chunk_by(|a, b| a >> 48 == b >> 48)
            .map(|run| ((run[0] >> 48) as u16, run.len() as u32));
        let mut hops = Vec::with_capacity(unsorted.len());
        for &key in &order {
            hops.extend_from_slice(&unsorted[key as u32 as usize..][..(key >> 48) as usize]);
        }
        Self {
            runs: runs.collect(),
            paths: order.iter().map(|&key| (key >> 32) as u16).collect(),
            hops,
            lengths: by_path.iter().map(|route| route.len() as u16).collect(),
        }
    }

    /// Returns the index of a path's run, its position in sorted order, and the range of its hops.
    fn find(&self, path: usize) -> (usize, usize, Range<usize>) {
        let turn = self
            .paths
            .iter()
            .position(|&other| other == path as u16)
            .expect("every path has a route");
        let (mut run, mut left, mut first) = (0, turn, 0);
        loop {
            let (length, count) = (usize::from(self.runs[run].0), self.runs[run].1 as usize);
            if left < count {
                return (run, turn, first + left * length..first + (left + 1) * length);
            }
            (run, left, first) = (run + 1, left - count, first + count * length);
        }
    }

    /// Removes a path, and appends its hops to `gone`. The number of each later path falls by one.
    pub fn remove(&mut self, path: usize, gone: &mut Vec<Stretch>) {
        let (run, turn, hops) = self.find(path);
        gone.extend(self.hops.drain(hops));
        self.runs[run].1 -= 1;
        self.paths.remove(turn);
        self.lengths.remove(path);
        self.paths.iter_mut().for_each(|other| *other -= u16::from(*other > path as u16));
    }

    /// Inserts a path at position `path`, with a copy of the route of path `theirs` in `others`.
    pub fn insert(&mut self, path: usize, others: &Self, theirs: usize) {
        let route = &others.hops[others.find(theirs).2];
        let length = route.len() as u16;
        let run = self.runs.partition_point(|run| run.0 < length);
        let (turn, first) =
            self.runs[..run].iter().fold((0, 0), |(turn, first), &(length, count)| {
                (turn + count as usize, first + count as usize * usize::from(length))
            });
        match self.runs.get_mut(run).filter(|run| run.0 == length) {
            Some((_, count)) => *count += 1,
            None => self.runs.insert(run, (length, 1)),
        }
        self.paths.iter_mut().for_each(|other| *other += u16::from(*other >= path as u16));
        insert_at(&mut self.paths, turn, &[path as u16]);
        insert_at(&mut self.hops, first, route);
        insert_at(&mut self.lengths, path, &[others.lengths[theirs]]);
    }

    pub fn hops(&self) -> &[Stretch] {
        &self.hops
    }

    pub fn lengths(&self) -> &[u16] {
        &self.lengths
    }

    /// Visits each path with its stretches. `visit` must be inlined, so that it sees each length as a
    /// constant.
    #[inline(always)]
    pub fn each(&self, mut visit: impl FnMut(usize, &[Stretch])) {
        #[inline(always)]
        fn run(
            length: usize,
            paths: &[u16],
            hops: &[Stretch],
            visit: &mut impl FnMut(usize, &[Stretch]),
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

    /// By path: the sum of its stretches' values.
    pub fn sums(&self, by_stretch: &[f64], sums: &mut Vec<f64>) {
        sums.resize(self.paths.len(), 0.0);
        let sums = &mut sums[..];
        self.each(
            #[inline(always)]
            |path, route| {
                // There are two running sums, so that each addition need not wait for the one before it.
                let (pairs, odd) = route.as_chunks();
                let first = odd.first().map_or(-0.0, |&hop| by_stretch[hop as usize]);
                let (a, b) = pairs.iter().fold((first, -0.0), |(a, b), &[x, y]| {
                    (a + by_stretch[x as usize], b + by_stretch[y as usize])
                });
                sums[path] = a + b;
            },
        );
    }

    /// By path: the least of its stretches' values.
    pub fn minima(&self, by_stretch: &[f64], minima: &mut Vec<f64>) {
        minima.resize(self.paths.len(), 0.0);
        let minima = &mut minima[..];
        self.each(
            #[inline(always)]
            |path, route| minima[path] = least_along(route, by_stretch),
        );
    }

    /// Adds each path's amount to its stretches.
    pub fn spread(&self, by_path: &[f64], by_stretch: &mut [f64]) {
        self.each(
            #[inline(always)]
            |path, route| {
                // Skipping an idle path pays for its unpredictable branch only if the path is long.
                if route.len() <= 6 || by_path[path] != 0.0 {
                    add_along(route, by_path[path], by_stretch);
                }
            },
        );
    }
}
