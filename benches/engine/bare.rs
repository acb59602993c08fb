//! The least that any round must do: sum the prices along every path, and add a number back onto its links.

use std::{
    collections::BTreeMap,
    hint::black_box,
    time::{Duration, Instant},
};

use rayon::prelude::*;

use crate::workload::Workload;

/// The paths, in one part for each thread. In each part they are sorted by length, so that the loops are predicted.
pub struct BarePass {
    links: usize,
    parts: Vec<BTreeMap<usize, Vec<u16>>>,
}

impl BarePass {
    pub fn new(workload: &Workload) -> Self {
        let mut parts = vec![BTreeMap::<_, Vec<_>>::new(); rayon::current_num_threads()];
        let paths = workload.sources.iter().flat_map(|source| &source.paths);
        for (path, part) in paths.zip((0..parts.len()).cycle()) {
            let hops = path.iter().map(|&link| u16::try_from(link).expect("at most 65,536 links"));
            parts[part].entry(path.len()).or_default().extend(hops);
        }
        Self { links: workload.capacities.len(), parts }
    }

    /// The mean of so many passes.
    pub fn time(&self, passes: u32) -> Duration {
        // With a place for every 16-bit number, no index needs checking.
        let table =
            |value| Box::<[f64; 1 << 16]>::try_from(vec![value; 1 << 16]).expect("its length");
        let (prices, mut loads) =
            (table(1.0), Vec::from_iter(self.parts.iter().map(|_| table(0.0))));
        let began = Instant::now();
        for _ in 0..passes {
            self.parts.par_iter().zip(&mut loads).for_each(|(part, loads)| {
                loads[..self.links].fill(0.0);
                for path in part.iter().flat_map(|(&length, hops)| hops.chunks_exact(length)) {
                    let price: f64 = path.iter().map(|&link| prices[usize::from(link)]).sum();
                    path.iter().for_each(|&link| loads[usize::from(link)] += price);
                }
            });
            black_box(&mut loads);
        }
        began.elapsed() / passes
    }
}
