//! Why a source has its rate.

use super::{
    inspector::Inspector,
    trial::Trial,
    views::{LinkView, SourceView},
};
use crate::{
    algorithm::LinkIndex,
    control::refusal::{Refusal, Resource},
    model::{Id, did_you_mean},
    step::Curve,
};

const MAX_BOTTLENECKS: usize = 8;
const MAX_RIVALS: usize = 5;
/// The share within which a rate counts as at a bound, a path as idle, and a link's price as zero.
const NEAR: f64 = 2e-3;
/// The factor by which the worst bottleneck is widened, to show what that would bring.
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
    /// The rate that the source would have with twice its weight.
    pub at_double_weight: f64,
    /// The rate that it would have if its worst bottleneck were wider.
    pub with_more_capacity: Option<f64>,
}

/// A link that holds the source back.
pub(crate) struct Bottleneck {
    slot: usize,
    pub link: LinkView,
    pub own_rate: f64,
    pub rival_count: usize,
    /// The rivals with the highest rates.
    pub rivals: Vec<Rival>,
}

/// Another source on a bottleneck, with its rate there.
pub(crate) struct Rival {
    pub source: Id,
    pub rate: f64,
}

/// The part of an explanation that the network's task can give at once. The rest takes a search and
/// two solves, which [`Self::finish`] does elsewhere.
pub(crate) struct Inquiry {
    slot: usize,
    source: SourceView,
    binding: Binding,
    bottlenecks: Vec<Bottleneck>,
    trial: Trial,
}

impl Inquiry {
    pub(in crate::control) fn new(network: Inspector<'_>, id: &Id) -> Result<Self, Refusal> {
        let sources = network.sources();
        let slot = sources.slot_of(id).ok_or_else(|| {
            let hint = did_you_mean(id, sources.iter().map(|entry| &*entry.source().id));
            Refusal::NotFound { kind: Resource::Source, id: id.clone(), hint }
        })?;
        let (terms, source) = (&sources[slot].terms, network.source_view(slot));
        let links_of = |route: &[LinkIndex]| -> Vec<_> {
            route
                .iter()
                .filter_map(|&link| Some((link as usize, network.link_view(link as usize)?)))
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
        Ok(Self { slot, source, binding, bottlenecks, trial: network.trial() })
    }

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
                if let Some(link) = &mut roster.links[first.slot] {
                    link.supply.capacity += (MORE_CAPACITY - 1.0) * first.link.link.capacity;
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

/// Whether floors and background traffic take all of a link.
fn has_no_room(view: &LinkView) -> bool {
    view.floors + view.background >= view.link.capacity * (1.0 - 1e-9)
}

impl Bottleneck {
    /// Fills in the rates on this link of the source in the slot `asker`, and of its rivals.
    fn find_users(&mut self, trial: &Trial, asker: usize) {
        for (slot, terms) in trial.roster.sources.iter() {
            let crosses = |route: &[LinkIndex]| route.contains(&(self.slot as LinkIndex));
            let is_on_it = terms.crosses(self.slot);
            let Some(target) = is_on_it.then(|| trial.start.target(slot, terms)).flatten() else {
                continue;
            };
            let rates = terms.routes.iter().zip(target.share.rates);
            let rate = rates.filter(|(route, _)| crosses(route)).map(|(_, rate)| rate).sum();
            if slot == asker {
                self.own_rate = rate;
            } else if rate > NEAR * target.share.rates.iter().sum::<f64>() {
                self.rivals.push(Rival { source: terms.source.id.clone(), rate });
            }
        }
        self.rival_count = self.rivals.len();
        self.rivals.sort_by(|a, b| b.rate.total_cmp(&a.rate).then_with(|| a.source.cmp(&b.source)));
        self.rivals.truncate(MAX_RIVALS);
    }
}
