//! The routes of one shard, laid out for the loops in which a solve spends its time.
//!
//! Most routes are a few stretches long, so the main cost of looping over one is the mispredicted branch at
//! its end. Here the routes are sorted by length, and each short length has an unrolled loop of its own,
//! which has no such branch.
//!
//! The route of a source with uses is kept apart, link by link, since it can share no stretch.

use std::ops::Range;

use super::{
    insert_at,
    stretches::{Stretch, Stretches},
};
use crate::algorithm::{
    LinkIndex, LinkUses, WeightedRoute,
    route::{add_along, least_along},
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
    /// The routes with uses, which are in none of the runs.
    weighted: Vec<Weighted>,
}

#[derive(Clone)]
struct Weighted {
    path: u16,
    /// Each link, with its use.
    hops: Box<[(usize, f64)]>,
}

impl Routes {
    /// `uses` has the paths that have any, in order.
    pub fn new<'a>(
        by_path: &[&[LinkIndex]],
        uses: impl Iterator<Item = (usize, &'a LinkUses)>,
        stretches: &Stretches,
    ) -> Self {
        let weighted = uses.map(|(path, uses)| Weighted {
            path: path as u16,
            hops: WeightedRoute { links: by_path[path], uses }.hops().collect(),
        });
        let weighted: Vec<_> = weighted.collect();
        let is_weighted =
            |path| weighted.binary_search_by_key(&path, |it| u64::from(it.path)).is_ok();
        let (mut unsorted, mut buffer) = (Vec::with_capacity(4 * by_path.len()), Vec::new());
        let mut order: Vec<_> = (by_path.iter().zip(0u64..))
            .filter(|&(_, path)| !is_weighted(path))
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
            weighted,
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
        if let Some(nth) = self.weighted.iter().position(|it| usize::from(it.path) == path) {
            gone.extend(self.weighted.remove(nth).hops.iter().map(|&(link, _)| link as Stretch));
        } else {
            let (run, turn, hops) = self.find(path);
            gone.extend(self.hops.drain(hops));
            self.runs[run].1 -= 1;
            self.paths.remove(turn);
        }
        self.lengths.remove(path);
        self.path_numbers().for_each(|other| *other -= u16::from(*other > path as u16));
    }

    fn path_numbers(&mut self) -> impl Iterator<Item = &mut u16> {
        self.paths.iter_mut().chain(self.weighted.iter_mut().map(|route| &mut route.path))
    }

    /// Inserts a path at position `path`, with a copy of the route of path `theirs` in `others`.
    pub fn insert(&mut self, path: usize, others: &Self, theirs: usize) {
        self.path_numbers().for_each(|other| *other += u16::from(*other >= path as u16));
        insert_at(&mut self.lengths, path, &[others.lengths[theirs]]);
        if let Some(route) = others.weighted.iter().find(|it| usize::from(it.path) == theirs) {
            self.weighted.push(Weighted { path: path as u16, ..route.clone() });
            return;
        }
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
        insert_at(&mut self.paths, turn, &[path as u16]);
        insert_at(&mut self.hops, first, route);
    }

    /// The stretches of all routes.
    pub fn hops(&self) -> impl Iterator<Item = Stretch> {
        let weighted = self.with_uses().flat_map(|(_, hops)| hops);
        self.hops.iter().copied().chain(weighted.map(|&(link, _)| link as Stretch))
    }

    pub fn hop_count(&self) -> usize {
        self.hops.len() + self.with_uses().map(|(_, hops)| hops.len()).sum::<usize>()
    }

    /// The paths that [`Self::each`] leaves out, each with its links and their uses.
    pub fn with_uses(&self) -> impl Iterator<Item = (usize, &[(usize, f64)])> {
        self.weighted.iter().map(|route| (route.path.into(), &*route.hops))
    }

    pub fn lengths(&self) -> &[u16] {
        &self.lengths
    }

    /// Visits each path that has no uses, with its stretches. `visit` must be inlined, so that it sees each length as a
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

    /// By path: the sum of its stretches' values, each times its use.
    pub fn sums(&self, by_stretch: &[f64], sums: &mut Vec<f64>) {
        sums.resize(self.lengths.len(), 0.0);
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
        for (path, hops) in self.with_uses() {
            sums[path] = hops.iter().map(|&(link, amount)| amount * by_stretch[link]).sum();
        }
    }

    /// By path: the least of its stretches' values.
    pub fn minima(&self, by_stretch: &[f64], minima: &mut Vec<f64>) {
        self.least(by_stretch, minima, |value, _| value);
    }

    /// By path: the highest rate that fits in its stretches' rooms.
    pub fn widths(&self, rooms: &[f64], widths: &mut Vec<f64>) {
        self.least(rooms, widths, |room, amount| room / amount);
    }

    /// `weigh` is given a link's value and its use.
    fn least(&self, by_stretch: &[f64], minima: &mut Vec<f64>, weigh: fn(f64, f64) -> f64) {
        minima.resize(self.lengths.len(), 0.0);
        let minima = &mut minima[..];
        self.each(
            #[inline(always)]
            |path, route| minima[path] = least_along(route, by_stretch),
        );
        for (path, hops) in self.with_uses() {
            let values = hops.iter().map(|&(link, amount)| weigh(by_stretch[link], amount));
            minima[path] = values.fold(f64::INFINITY, f64::min);
        }
    }

    /// Adds each path's value to its stretches, times their uses.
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
        for (path, hops) in self.with_uses() {
            hops.iter().for_each(|&(link, amount)| by_stretch[link] += amount * by_path[path]);
        }
    }
}
