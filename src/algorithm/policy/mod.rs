//! Priorities and groups.
//!
//! All floors are reserved first. The sources of each priority then form a `tier`, which is solved on what
//! the higher tiers leave, with prices and a gap of its own. A tier sees the problem through a `view`. Within
//! a tier, the groups share out their `budgets`, which the `market` keeps in step with the prices. The `census`
//! has what these need to know about every source, and `summary` adds a result up by group.

mod budgets;
mod census;
mod damper;
mod market;
mod resume;
mod summary;
mod tier;
mod turns;
mod view;
mod water;

use std::sync::Arc;

use census::Census;
pub(crate) use summary::{GroupRule, GroupSummary, summarise};
use tier::{Setting, Tier};

use super::{
    Algorithm, Assessment, Goal, Layout, Look, Phase, Point, Progress, Sources, Start, Stop,
    TierResult,
};

/// Where each look is published, a tier that has others below it works for up to this many link crossings
/// before they get their turn. They must adapt whenever it has moved, which is wasted on a small network.
const TURN: usize = 200_000;

pub(super) struct PolicySolver<S> {
    setting: Setting<S>,
    /// Highest priority first.
    tiers: Vec<Tier<S>>,
    rounds: u64,
}

impl<S: Sources> PolicySolver<S> {
    pub fn new(
        sources: Arc<S>,
        algorithm: &Algorithm,
        goal: Goal,
        start: Option<&dyn Start<S>>,
    ) -> Self {
        let mut census = Census::default();
        census.update(&*sources, None);
        Self::of(Setting::new(sources, census, algorithm, goal), Vec::new(), start)
    }

    pub fn change(
        self,
        sources: Arc<S>,
        algorithm: &Algorithm,
        goal: Goal,
        start: &dyn Start<S>,
    ) -> Self {
        let Self { setting: former, mut tiers, .. } = self;
        let mut census = former.census;
        let touched = census.update(&*sources, Some(&*former.sources));
        let setting = Setting::new(sources, census, algorithm, goal);
        let affects_all = setting.algorithm != former.algorithm
            || setting.layout.fit != former.layout.fit
            || !(Arc::ptr_eq(&setting.tree, &former.tree) || setting.tree == former.tree);
        for tier in
            tiers.iter_mut().filter(|tier| affects_all || touched.contains(&tier.priority()))
        {
            tier.mark_outdated();
        }
        Self::of(setting, tiers, Some(start))
    }

    /// Makes a tier for each priority. One of the `former` tiers goes on if it has that priority.
    fn of(setting: Setting<S>, mut former: Vec<Tier<S>>, start: Option<&dyn Start<S>>) -> Self {
        let (mut tiers, mut room) = (Vec::<Tier<S>>::new(), setting.layout.room.clone());
        for priority in setting.census.priorities() {
            if let Some(above) = tiers.last_mut() {
                room = above.leftover(&setting);
            }
            tiers.push(match former.iter().position(|tier| tier.priority() == priority) {
                Some(nth) => former.swap_remove(nth).follow(&setting, &room, start),
                None => Tier::new(&setting, priority, &room, start),
            });
        }
        Self { setting, tiers, rounds: 0 }
    }

    pub fn sources(&self) -> &Arc<S> {
        &self.setting.sources
    }

    pub fn layout(&self) -> &Arc<Layout> {
        &self.setting.layout
    }

    pub fn hop_count(&self) -> usize {
        self.tiers.iter().map(Tier::hop_count).sum()
    }

    /// Of all tiers together.
    pub fn rounds(&self) -> u64 {
        self.rounds
    }

    pub fn is_finishing(&self) -> bool {
        self.tiers.iter().any(Tier::is_finishing)
    }

    /// Gives each tier a turn, from the highest down.
    pub fn advance(&mut self) -> Look {
        let (setting, count) = (&self.setting, self.tiers.len());
        for mut tier in std::mem::take(&mut self.tiers) {
            if let Some(above) = self.tiers.last_mut() {
                tier = tier.follow(setting, &above.leftover(setting), None);
            }
            let is_lowest = self.tiers.len() + 1 == count;
            let mut work = 0;
            while tier.phase() == Phase::Converging {
                let rounds = tier.advance(setting);
                self.rounds += rounds;
                work += rounds as usize * (tier.hop_count() + setting.layout.links.len());
                let must_yield = work >= TURN || tier.is_finishing();
                if is_lowest || (setting.goal.stop == Stop::AtRest && must_yield) {
                    break;
                }
            }
            self.tiers.push(tier);
        }
        let has = |phase: &Phase| self.tiers.iter().any(|tier| tier.phase() == *phase);
        let phase = [Phase::Converging, Phase::Diverged, Phase::RoundLimit].into_iter().find(has);
        let furthest = self.tiers.iter().filter_map(Tier::furthest);
        let furthest = furthest.max_by(|a, b| a.error.total_cmp(&b.error));
        Look { result: self.assess(), phase: phase.unwrap_or(Phase::Optimal), furthest }
    }

    /// The tiers' results as one.
    pub fn assess(&mut self) -> Assessment {
        let Setting { layout, census, .. } = &self.setting;
        let (paths, links) = (layout.path_count(), layout.links.len());
        let mut whole = Assessment {
            estimate: Point { rates: vec![0.0; paths], prices: vec![0.0; links] },
            rates: vec![0.0; paths],
            loads: vec![0.0; links],
            progress: Progress { rounds: self.rounds, ..Progress::default() },
            tiers: Vec::new(),
        };
        let is_alone = self.tiers.len() == 1;
        for tier in &mut self.tiers {
            let (priority, own_layout) = (tier.priority(), tier.layout().clone());
            let part = tier.result();
            if is_alone && own_layout.path_count() == paths {
                whole.rates.copy_from_slice(&part.rates);
                whole.estimate.rates.copy_from_slice(&part.estimate.rates);
            } else {
                for (slot, _) in census.of_priority(priority) {
                    let (to, from) = (layout.paths_of(slot), own_layout.paths_of(slot));
                    whole.rates[to.clone()].copy_from_slice(&part.rates[from.clone()]);
                    whole.estimate.rates[to].copy_from_slice(&part.estimate.rates[from]);
                }
            }
            for link in 0..links {
                whole.loads[link] += part.loads[link];
                if whole.estimate.prices[link] == 0.0 {
                    whole.estimate.prices[link] = part.estimate.prices[link];
                }
            }
            whole.progress.add_tier(part.progress);
            if !is_alone {
                whole.tiers.push(TierResult {
                    priority,
                    sources: census.count(priority),
                    layout: own_layout,
                    prices: part.estimate.prices.clone(),
                    progress: part.progress,
                });
            }
        }
        whole
    }
}
