//! How shards are divided among threads.
//!
//! Each team of shards has its own sums, which are added up in order. The teams depend on the problem
//! alone, so any number of threads gives the same result to the last bit.

use rayon::prelude::*;

use super::{add_to, passes::Scratch, stretches::Stretches};

const MAX_TEAMS: usize = 16;

#[derive(Clone, Copy)]
pub(super) struct Teams(usize);

impl Teams {
    /// Chooses the number of teams for this many hops. Each team has sums of its own to clear and add up, so
    /// there are only as many teams as the work pays for.
    pub fn for_work(hops: usize, stretches: &Stretches) -> Self {
        let worthwhile = hops / (5000 + 4 * stretches.len());
        Self(1 << worthwhile.clamp(1, MAX_TEAMS).ilog2())
    }

    pub fn are_several(self) -> bool {
        self.0 > 1
    }

    /// Runs `work` on each team's shards in parallel, and returns the results in the order of the teams.
    pub fn run<T: Send, S: Send>(
        self,
        mut shards: &mut [T],
        work: impl Fn(&mut [T], &mut Scratch) -> S + Sync,
    ) -> Vec<S> {
        let work = |team: &mut [T]| work(team, &mut Scratch::default());
        let (count, length) = (self.0.min(shards.len()), shards.len());
        if count <= 1 {
            return vec![work(shards)];
        }
        let sizes = (0..count).map(|team| (team + 1) * length / count - team * length / count);
        let teams: Vec<_> = sizes.filter_map(|size| shards.split_off_mut(..size)).collect();
        teams.into_par_iter().map(work).collect()
    }

    /// Has `add` put each shard's amounts on the stretches, and returns the totals for each link.
    pub fn sum<T: Send, const N: usize>(
        self,
        shards: &mut [T],
        stretches: &Stretches,
        add: impl Fn(&mut T, &mut [[f64; N]], &mut Scratch) + Sync,
    ) -> Vec<[f64; N]> {
        let sums = self.run(shards, |team, scratch| {
            let mut sums = vec![[0.0; N]; stretches.len()];
            team.iter_mut().for_each(|shard| add(shard, &mut sums, scratch));
            sums
        });
        let add_up = |mut total: Vec<[f64; N]>, part: Vec<[f64; N]>| {
            add_to(total.as_flattened_mut(), part.as_flattened());
            total
        };
        stretches.spread(sums.into_iter().reduce(add_up).unwrap_or_default())
    }
}
