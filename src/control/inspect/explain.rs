//! Why a source has its rate.

use std::sync::Arc;

use super::{
    groups::{GroupSurvey, GroupView},
    inspector::Inspector,
    trial::Trial,
    views::{LinkView, SourceView},
};
use crate::{
    algorithm::{GroupRule, LinkIndex},
    control::{
        allocator::Allocation,
        refusal::{Refusal, Resource},
        target::Target,
    },
    model::{Group, Id, Override, Priority, Subject, did_you_mean},
    step::Curve,
};

const MAX_BOTTLENECKS: usize = 8;
const MAX_RIVALS: usize = 5;
/// The share within which a rate counts as at a bound, a path as idle, and a link's price as zero.
const NEAR: f64 = 2e-3;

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
    Priority,
    GroupCap,
}

/// A group's cap or a higher priority that holds a source back.
#[derive(Default)]
pub(crate) struct Restraint {
    pub shut_out_by: Option<Priority>,
    pub capping_group: Option<Id>,
}

pub(crate) struct Explanation {
    pub source: SourceView,
    pub binding: Binding,
    pub restraint: Restraint,
    /// Its own group, and then each group around that.
    pub groups: Vec<GroupView>,
    pub bottlenecks: Vec<Bottleneck>,
    /// The rate that the source would have with twice its weight.
    pub at_double_weight: f64,
    /// The rate that it would have if all its bottlenecks were wider, if it has several.
    pub if_all_wider: Option<f64>,
    /// Those of its links and its groups, each with its unit.
    pub overrides: Vec<(Arc<Override>, Id)>,
}

/// A link that holds the source back.
pub(crate) struct Bottleneck {
    slot: usize,
    pub link: LinkView,
    /// What the source pays here for one unit of rate.
    cost: f64,
    /// The priority that takes the last of the link, if that leaves the source nothing.
    pub taken_by: Option<Priority>,
    /// This and the rivals' rates are loads, in the link's unit.
    pub own_rate: f64,
    pub rival_count: usize,
    /// The rivals with the highest rates.
    pub rivals: Vec<Rival>,
    /// The rate that the source would have if this link alone were wider.
    pub if_wider: Option<f64>,
}

/// Another source on a bottleneck, with its rate there.
pub(crate) struct Rival {
    pub source: Id,
    pub group: Option<Id>,
    pub priority: Priority,
    pub rate: f64,
}

/// The part of an explanation that the network's task can give at once. The rest takes a search and
/// some solves, which [`Self::finish`] does elsewhere.
pub(crate) struct Inquiry {
    slot: usize,
    source: SourceView,
    binding: Binding,
    restraint: Restraint,
    survey: Option<GroupSurvey>,
    bottlenecks: Vec<Bottleneck>,
    overrides: Vec<(Arc<Override>, Id)>,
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
        let trial = network.trial();
        let known = trial.start.target(slot, terms);
        let restraint =
            known.as_ref().map(|it| Restraint::on(it, &trial.start)).unwrap_or_default();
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
            () if restraint.shut_out_by.is_some() => Binding::Priority,
            () if reaches(terms.cap) => Binding::LowUse,
            () if restraint.capping_group.is_some() => Binding::GroupCap,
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
                let price = known.as_ref().map_or(link.price, |it| it.share.link_prices[slot]);
                let cost = price * declared.uses().of(&link.link.id);
                let taken_by = known
                    .as_ref()
                    .and_then(|_| trial.start.result.taker_of(slot, declared.priority()));
                // Of equal links in a row, any one may have the whole price.
                let is_tight = binding == Binding::Price && trial.start.is_full(slot);
                let binds = has_no_room(&link)
                    || taken_by.is_some()
                    || (is_used && (is_tight || cost > NEAR * source.price));
                if binds && bottlenecks.iter().all(|known| known.slot != slot) {
                    bottlenecks.push(Bottleneck {
                        slot,
                        link,
                        cost,
                        taken_by,
                        own_rate: 0.0,
                        rival_count: 0,
                        rivals: Vec::new(),
                        if_wider: None,
                    });
                }
            }
        }
        let rank = |bottleneck: &Bottleneck| {
            let is_shut = has_no_room(&bottleneck.link) || bottleneck.taken_by.is_some();
            if is_shut { f64::INFINITY } else { bottleneck.cost }
        };
        bottlenecks.sort_by(|a, b| rank(b).total_cmp(&rank(a)));
        bottlenecks.truncate(MAX_BOTTLENECKS);
        let survey = declared.group().map(|_| network.survey_groups(None)).transpose()?;
        let overrides = network.overrides().filter(|(it, _)| match &it.subject {
            Subject::Link(id) => declared.paths.iter().flatten().any(|link| link == id),
            Subject::Group(id) => declared.group().is_some_and(|own| Group::is_within(own, id)),
        });
        let overrides = overrides.collect();
        Ok(Self { slot, source, binding, restraint, survey, bottlenecks, overrides, trial })
    }

    pub fn finish(self) -> Explanation {
        let Self { slot, source, binding, restraint, survey, mut bottlenecks, overrides, trial } =
            self;
        let mut groups = survey.map(|survey| survey.finish().groups).unwrap_or_default();
        let own = source.source.group();
        groups.retain(|view| own.is_some_and(|own| Group::is_within(own, &view.group.id)));
        groups.reverse();
        bottlenecks.iter_mut().for_each(|bottleneck| bottleneck.find_users(&trial, slot));
        let doubled = trial.solve(&trial.roster, |problem| {
            let utility = &mut problem.sources[slot].utility;
            *utility = utility.times(2.0);
        });
        let mut wider = Vec::new();
        for bottleneck in bottlenecks.iter_mut().filter(|it| it.link.link.capacity > 0.0) {
            bottleneck.if_wider = Some(trial.widened(&[bottleneck.slot]).rate(slot));
            wider.push(bottleneck.slot);
        }
        Explanation {
            source,
            binding,
            restraint,
            groups,
            bottlenecks,
            at_double_weight: doubled.rate(slot),
            if_all_wider: (wider.len() > 1).then(|| trial.widened(&wider).rate(slot)),
            overrides,
        }
    }
}

impl Restraint {
    fn on(target: &Target<'_>, allocation: &Allocation) -> Self {
        let (demand, own) = (&target.terms.demand, target.summary(&allocation.layout));
        let Some(link) = own.bottleneck.map(|link| link as usize) else { return Self::default() };
        let is_outranked = own.rule == GroupRule::Priority;
        Self {
            shut_out_by: allocation.result.taker_of(link, demand.priority).filter(|_| is_outranked),
            capping_group: allocation
                .roster
                .link(link)
                .filter(|it| it.is_cap)
                .map(|it| it.id.clone()),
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
            let rate: f64 = rates.filter(|(route, _)| crosses(route)).map(|(_, rate)| rate).sum();
            let (source, load) = (&terms.source, rate * terms.source.uses().of(&self.link.link.id));
            if slot == asker {
                self.own_rate = load;
            } else if rate > NEAR * target.share.rates.iter().sum::<f64>() {
                let (group, priority) = (source.group().cloned(), source.priority());
                self.rivals.push(Rival { source: source.id.clone(), group, priority, rate: load });
            }
        }
        self.rival_count = self.rivals.len();
        self.rivals.sort_by(|a, b| b.rate.total_cmp(&a.rate).then_with(|| a.source.cmp(&b.source)));
        self.rivals.truncate(MAX_RIVALS);
    }
}
