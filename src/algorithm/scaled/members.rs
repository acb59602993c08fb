//! A shard's sources, without their routes and rates.

use std::{mem::ManuallyDrop, ops::Range};

use super::{SHARD, insert_at, plain::Shape};
use crate::algorithm::Demand;

static NO_FLOORS: [f64; SHARD] = [0.0; SHARD];

/// The utilities and bounds of a shard's sources. The [plain](super::plain) sources come first, in blocks of
/// one shape, and all others follow them.
#[derive(Default)]
pub(super) struct Members {
    /// The shape of each block, and the number of sources in it.
    blocks: Vec<(Shape, u16)>,
    /// The weight and the ceiling of each plain source.
    pub weights: Vec<f64>,
    pub ceilings: Vec<f64>,
    /// Their floors. It is empty until one has any.
    floors: Vec<f64>,
    /// Each source that is not plain, with the number of its paths.
    pub others: Vec<(Demand, u8)>,
}

impl Members {
    pub fn with_capacity(plain: usize, others: usize) -> Self {
        let (weights, ceilings) = (Vec::with_capacity(plain), Vec::with_capacity(plain));
        Self {
            blocks: Vec::new(),
            weights,
            ceilings,
            floors: Vec::new(),
            others: Vec::with_capacity(others),
        }
    }

    /// Sources must come in order of shape.
    pub fn push_plain(&mut self, shape: Shape, weight: f64, demand: &Demand) {
        match self.blocks.last_mut().filter(|(last, _)| *last == shape) {
            Some((_, count)) => *count += 1,
            None => self.blocks.push((shape, 1)),
        }
        self.insert_floor(self.weights.len(), demand.floor);
        self.weights.push(weight);
        self.ceilings.push(demand.ceiling);
    }

    /// Call it before the source's weight is inserted.
    fn insert_floor(&mut self, nth: usize, floor: f64) {
        if floor > 0.0 || !self.floors.is_empty() {
            self.floors.resize(self.weights.len(), 0.0);
            self.floors.insert(nth, floor);
        }
    }

    /// By plain source.
    pub fn floors(&self) -> &[f64] {
        if self.floors.is_empty() { &NO_FLOORS[..self.weights.len()] } else { &self.floors }
    }

    /// The floors above 0, in the order of their sources.
    pub fn floors_mut(&mut self) -> impl Iterator<Item = &mut f64> {
        let of_others = self.others.iter_mut().map(|(demand, _)| &mut demand.floor);
        self.floors.iter_mut().chain(of_others).filter(|floor| **floor > 0.0)
    }

    /// Adds a source. Returns its position among the sources, and that of its first path among the paths.
    pub fn insert(&mut self, demand: &Demand, paths: usize) -> (usize, usize) {
        let Some((shape, weight)) = Shape::of(demand, paths) else {
            let place = (
                self.weights.len() + self.others.len(),
                self.first_path_of_other(self.others.len()),
            );
            self.others.push((demand.clone(), paths as u8));
            return place;
        };
        let before = self.blocks().take_while(|(other, ..)| *other <= shape).last();
        let (nth, first) = before.map_or((0, 0), |(_, sources, paths)| (sources.end, paths.end));
        match self.blocks.binary_search_by_key(&shape, |(shape, _)| *shape) {
            Ok(block) => self.blocks[block].1 += 1,
            Err(block) => self.blocks.insert(block, (shape, 1)),
        }
        self.insert_floor(nth, demand.floor);
        insert_at(&mut self.weights, nth, &[weight]);
        insert_at(&mut self.ceilings, nth, &[demand.ceiling]);
        (nth, first)
    }

    /// Removes the `nth` source, and returns the positions that its paths had.
    pub fn remove(&mut self, nth: usize) -> Range<usize> {
        let block = self.blocks().enumerate().find(|(_, (_, sources, _))| sources.contains(&nth));
        let (first, count) = if let Some((block, (shape, sources, paths))) = block {
            self.blocks[block].1 -= 1;
            self.weights.remove(nth);
            self.ceilings.remove(nth);
            if !self.floors.is_empty() {
                self.floors.remove(nth);
            }
            (paths.start + (nth - sources.start) * usize::from(shape.paths), shape.paths)
        } else {
            let other = nth - self.weights.len();
            (self.first_path_of_other(other), self.others.remove(other).1)
        };
        first..first + usize::from(count)
    }

    fn first_path_of_other(&self, other: usize) -> usize {
        let counts = self.others[..other].iter().map(|(_, count)| usize::from(*count));
        self.plain_path_count() + counts.sum::<usize>()
    }

    /// Limits each source's ceiling by the widths of its paths. A path's width is the least room along it.
    pub fn bound(&mut self, mut widths: &[f64]) {
        let mut next = |count: u8| widths.split_off(..usize::from(count)).unwrap_or_default();
        let mut ceilings = self.ceilings.iter_mut().zip(self.floors.iter().chain(&NO_FLOORS));
        for &(shape, count) in &self.blocks {
            for (ceiling, &floor) in ceilings.by_ref().take(count.into()) {
                let mut demand = Demand { floor, ceiling: *ceiling, ..Demand::default() };
                demand.bound(next(shape.paths));
                *ceiling = demand.ceiling;
            }
        }
        self.others.iter_mut().for_each(|(demand, count)| demand.bound(next(*count)));
    }

    /// The shape of each block, with the positions of its sources and of their paths.
    pub fn blocks(&self) -> impl Iterator<Item = (Shape, Range<usize>, Range<usize>)> + use<'_> {
        self.blocks.iter().scan((0, 0), |(source, path), &(shape, count)| {
            let (first_source, first_path) = (*source, *path);
            *source += usize::from(count);
            *path += usize::from(count) * usize::from(shape.paths);
            Some((shape, first_source..*source, first_path..*path))
        })
    }

    pub fn plain_path_count(&self) -> usize {
        self.blocks().last().map_or(0, |(.., paths)| paths.end)
    }

    /// Visits each source with its position and its paths.
    #[inline(always)]
    pub fn each(&self, mut visit: impl FnMut(usize, &Demand, Range<usize>)) {
        for (shape, sources, paths) in self.blocks() {
            let terms = self.weights[sources.clone()].iter().zip(&self.ceilings[sources.clone()]);
            let terms = terms.zip(&self.floors()[sources.clone()]);
            shape.kind.specialise(
                #[inline(always)]
                |kind| {
                    let (mut first, count) = (paths.start, usize::from(shape.paths));
                    for (nth, ((&weight, &ceiling), &floor)) in sources.zip(terms) {
                        let demand = Demand {
                            utility: kind.utility(weight),
                            floor,
                            ceiling,
                            ..Demand::default()
                        };
                        visit(nth, &ManuallyDrop::new(demand), first..first + count);
                        first += count;
                    }
                },
            );
        }
        self.each_other(visit);
    }

    #[inline(always)]
    pub fn each_other(&self, mut visit: impl FnMut(usize, &Demand, Range<usize>)) {
        let mut first = self.plain_path_count();
        for (nth, (demand, count)) in (self.weights.len()..).zip(&self.others) {
            visit(nth, demand, first..first + usize::from(*count));
            first += usize::from(*count);
        }
    }
}
