//! Why a source has its rate.

use super::{Controller, LinkView, Refusal, Resource, SourceView, Trial};
use crate::{
    algorithm::LinkIndex,
    model::{Id, did_you_mean},
    step::Curve,
};

const MAX_BOTTLENECKS: usize = 8;
const MAX_RIVALS: usize = 5;
/// Within this share, a rate is at a bound, a path is idle, and a link's price is nothing.
const NEAR: f64 = 2e-3;
const MORE_CAPACITY: f64 = 1.1;

/// What holds a rate where it is. `analysis.proto` describes each.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) enum Binding {
    Price,
    Floor,
    Cap,
    LowUse,
    LinkDown,
    NoRoom,
    RaiseWaiting,
    Satisfied,
}

pub(crate) struct Explanation {
    pub source: SourceView,
    pub binding: Binding,
    pub bottlenecks: Vec<Bottleneck>,
    pub at_double_weight: f64,
    pub with_more_capacity: Option<f64>,
}

pub(crate) struct Bottleneck {
    slot: usize,
    pub link: LinkView,
    pub own_rate: f64,
    pub rival_count: usize,
    /// The largest, with their rates on this link.
    pub rivals: Vec<(Id, f64)>,
}

/// What the network's task knows at once. The rest takes a search and two solves.
pub(crate) struct Inquiry {
    slot: usize,
    source: SourceView,
    binding: Binding,
    bottlenecks: Vec<Bottleneck>,
    trial: Trial,
}

impl Controller {
    pub fn inquire(&self, id: &Id) -> Result<Inquiry, Refusal> {
        let slot = self.sources.slot_of(id).ok_or_else(|| {
            let hint = did_you_mean(id, self.sources.values().map(|entry| &*entry.terms.source.id));
            Refusal::NotFound { kind: Resource::Source, id: id.clone(), hint }
        })?;
        let (terms, source) =
            (&self.sources[slot].terms, self.source_view(slot, &self.sources[slot]));
        let links_of = |route: &[LinkIndex]| -> Vec<_> {
            route
                .iter()
                .filter_map(|&link| Some((link as usize, self.link_view(link as usize)?)))
                .collect()
        };
        let paths: Vec<_> = terms.routes.iter().map(|route| links_of(route)).collect();
        let all_cross = |test: fn(&LinkView) -> bool| {
            paths.iter().all(|path| path.iter().any(|(_, link)| test(link)))
        };

        let (declared, target) = (&source.source, source.target_rate);
        let reaches =
            |bound: Option<f64>| bound.is_some_and(|bound| target >= (1.0 - NEAR) * bound);
        let wants_more =
            declared.private || declared.utility.canonical().slope(target * (1.0 + NEAR)) > 0.0;
        let binding = match () {
            () if all_cross(|link| link.link.capacity == 0.0) => Binding::LinkDown,
            () if source.raise_pending => Binding::RaiseWaiting,
            () if reaches(declared.max_rate) => Binding::Cap,
            () if all_cross(has_no_room) => Binding::NoRoom,
            () if reaches(terms.cap) => Binding::LowUse,
            () if declared.min_rate > 0.0 && target <= (1.0 + NEAR) * declared.min_rate => {
                Binding::Floor
            }
            () if wants_more && source.price > 0.0 => Binding::Price,
            () => Binding::Satisfied,
        };

        let mut bottlenecks = Vec::<Bottleneck>::new();
        for (path, &rate) in paths.into_iter().zip(&source.path_rates) {
            let is_used = rate >= NEAR * source.path_rates.iter().sum::<f64>();
            for (slot, link) in path {
                let binds = has_no_room(&link) || (is_used && link.price > NEAR * source.price);
                if binds && bottlenecks.iter().all(|known| known.slot != slot) {
                    bottlenecks.push(Bottleneck {
                        slot,
                        link,
                        own_rate: 0.0,
                        rival_count: 0,
                        rivals: Vec::new(),
                    });
                }
            }
        }
        let rank = |bottleneck: &Bottleneck| {
            if has_no_room(&bottleneck.link) { f64::INFINITY } else { bottleneck.link.price }
        };
        bottlenecks.sort_by(|a, b| rank(b).total_cmp(&rank(a)));
        bottlenecks.truncate(MAX_BOTTLENECKS);
        Ok(Inquiry { slot, source, binding, bottlenecks, trial: self.trial() })
    }
}

fn has_no_room(view: &LinkView) -> bool {
    view.floors + view.background >= view.link.capacity * (1.0 - 1e-9)
}

impl Inquiry {
    pub fn finish(self) -> Explanation {
        let Self { slot, source, binding, mut bottlenecks, trial } = self;
        bottlenecks.iter_mut().for_each(|bottleneck| bottleneck.find_users(&trial, slot));
        let doubled = trial.solve(&trial.roster, |problem| {
            let utility = &mut problem.sources[slot].utility;
            *utility = utility.times(2.0);
        });
        let widened =
            bottlenecks.first().filter(|first| first.link.link.capacity > 0.0).map(|first| {
                let mut roster = trial.roster.clone();
                if let Some((_, supply, _)) = &mut roster.links[first.slot] {
                    supply.capacity += (MORE_CAPACITY - 1.0) * first.link.link.capacity;
                }
                trial.solve(&roster, |_| {}).rate(slot)
            });
        Explanation {
            source,
            binding,
            bottlenecks,
            at_double_weight: doubled.rate(slot),
            with_more_capacity: widened,
        }
    }
}

impl Bottleneck {
    fn find_users(&mut self, trial: &Trial, asker: usize) {
        for (slot, terms) in trial.roster.sources.iter() {
            let crosses = |route: &[LinkIndex]| route.contains(&(self.slot as LinkIndex));
            let is_on_it = terms.routes.iter().any(|route| crosses(route));
            let Some(target) = is_on_it.then(|| trial.start.target(slot, terms)).flatten() else {
                continue;
            };
            let rates = terms.routes.iter().zip(target.share.rates);
            let rate = rates.filter(|(route, _)| crosses(route)).map(|(_, rate)| rate).sum();
            if slot == asker {
                self.own_rate = rate;
            } else if rate > NEAR * target.share.rates.iter().sum::<f64>() {
                self.rivals.push((terms.source.id.clone(), rate));
            }
        }
        self.rival_count = self.rivals.len();
        self.rivals.sort_by(|a, b| b.1.total_cmp(&a.1).then_with(|| a.0.cmp(&b.0)));
        self.rivals.truncate(MAX_RIVALS);
    }
}
