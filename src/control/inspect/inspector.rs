//! Views of the links and the sources, put together from the parts of the controller.

use std::{sync::Arc, time::Duration};

use super::{
    groups::{GroupSurvey, Holdings, Limit},
    trial::Trial,
    views::{LinkView, PriorityView, Quote, SourceFilter, SourceView, Status},
};
use crate::{
    algorithm::{LinkIndex, Phase, TierResult},
    control::{
        allocator::LinkSample,
        changes::Configuration,
        leases::Leases,
        refusal::Refusal,
        registry::{Registry, Sources},
        rows::Settings,
        solution::Solution,
        terms::{Route, SourceTerms},
    },
    model::{Group, Id, Outlook, Override, Subject, Uses, Within},
};

#[derive(Clone, Copy)]
pub(crate) struct Inspector<'a> {
    registry: &'a Registry,
    leases: &'a Leases,
    solution: &'a Solution,
}

impl<'a> Inspector<'a> {
    pub(in crate::control) fn new(
        registry: &'a Registry,
        leases: &'a Leases,
        solution: &'a Solution,
    ) -> Self {
        Self { registry, leases, solution }
    }

    pub fn settings(self) -> &'a Arc<Settings> {
        self.registry.settings()
    }

    pub fn unit(self) -> &'a Id {
        &self.settings().unit
    }

    pub fn unit_of(self, subject: &Subject) -> &'a Id {
        self.registry.unit_of(subject)
    }

    /// Each with the unit of its rates.
    pub fn overrides(self) -> impl Iterator<Item = (Arc<Override>, Id)> {
        let all = self.registry.calendar().overrides();
        all.map(move |it| (it.clone(), self.unit_of(&it.subject).clone()))
    }

    /// The length of new leases, which is also the silence after which a link's agent is stale.
    pub fn term(self) -> Duration {
        self.leases.holders().term()
    }

    pub fn configuration(self) -> Configuration {
        Configuration {
            settings: self.settings().clone(),
            links: self.registry.links().iter().cloned().collect(),
            groups: (**self.registry.groups().listed()).clone(),
            sources: self.sources().standing().cloned().collect(),
        }
    }

    /// A copy of the problem as it is now.
    pub fn trial(self) -> Trial {
        Trial { start: self.solution.allocation().clone(), roster: self.registry.roster() }
    }

    pub(in crate::control) fn status(self, revision: u64) -> Status {
        let (allocation, ledger) = (self.solution.allocation(), self.leases.ledger());
        let is_current = self.solution.covers(self.registry.edition());
        let links = || self.registry.links().after("");
        let overcommitted = links().filter(|&(slot, _)| self.is_overcommitted(slot));
        let agents = links().filter_map(|(_, entry)| entry.agent());
        let priorities = allocation.result.tiers.iter().map(
            |&TierResult { priority, sources, progress, .. }| PriorityView {
                priority,
                sources,
                progress,
            },
        );
        Status {
            revision,
            unit: self.unit().clone(),
            method: self.settings().algorithm.choice().clone(),
            term: self.term(),
            phase: if is_current { allocation.phase } else { Phase::Converging },
            furthest_source: allocation.furthest_source().filter(|_| is_current).cloned(),
            progress: allocation.result.progress,
            analysis: allocation.analysis.clone(),
            priorities: priorities.collect(),
            links: links().count(),
            groups: self.registry.groups().listed().len(),
            sources: self.sources().len(),
            leases: self.leases.holders().len(),
            absent_leases: ledger.absent_holders(),
            overcommitted_links: overcommitted.count(),
            links_with_shrunk_floors: allocation.layout.unfit_links().count(),
            stale_links: agents.filter(|agent| agent.is_stale()).count(),
            overrides: self.registry.calendar().overrides().len(),
        }
    }

    pub fn link(self, id: &Id) -> Result<LinkView, Refusal> {
        let slot = self.registry.links().find(id)?;
        Ok(self.link_view(slot).expect("a link that is found has a view"))
    }

    /// A link's price, load and capacity in the latest allocation.
    pub fn sample(self, id: &Id) -> Result<LinkSample, Refusal> {
        let sample = self.solution.allocation().link_samples().find(|(link, _)| *link == id);
        self.link(id).map(|_| sample.map(|(_, sample)| sample).unwrap_or_default())
    }

    /// Begins to make the views of the groups, with their loads on `link` if one is given.
    pub fn survey_groups(self, link: Option<&Id>) -> Result<GroupSurvey, Refusal> {
        link.map(|link| self.link(link)).transpose()?;
        let (allocation, tree) =
            (self.solution.allocation().clone(), self.registry.groups().tree());
        let link = link.and_then(|id| {
            self.registry.links().slot_of(id).filter(|&slot| allocation.knows_link(slot, id))
        });
        let in_force = self.registry.groups().in_force().clone();
        let holdings = tree.groups().filter_map(|group| {
            let account = self.leases.ledger().group_account(group);
            let cap = in_force.get(&tree[group].id).and_then(|group| group.max_rate);
            let is_overcommitted = cap.is_some_and(|cap| account.is_overcommitted(cap));
            let holdings = Holdings { rate: account.held(), is_overcommitted };
            (holdings.rate > 0.0).then(|| (tree[group].id.clone(), holdings))
        });
        Ok(GroupSurvey {
            allocation,
            listed: self.registry.groups().listed().clone(),
            holdings: holdings.collect(),
            in_force,
            calendar: self.registry.calendar().clone(),
            link: link.map(|slot| slot as LinkIndex),
        })
    }

    pub fn quote(self, path: &[Id], uses: &Uses) -> Result<Quote, Refusal> {
        let mut quote = Quote { price: 0.0, spare: f64::INFINITY, reservable: f64::INFINITY };
        for id in path {
            let LinkView { link, load, price, background, floors, .. } = self.link(id)?;
            let amount = uses.of(id);
            quote.price += amount * price;
            quote.spare = quote.spare.min((link.capacity - background - load) / amount).max(0.0);
            quote.reservable = quote.reservable.min((link.capacity - floors) / amount).max(0.0);
        }
        Ok(quote)
    }

    /// The links whose ids come after `id`, in order.
    pub fn links_after(self, id: &str) -> impl Iterator<Item = LinkView> + use<'a> {
        self.registry.links().after(id).filter_map(move |(slot, _)| self.link_view(slot))
    }

    pub(super) fn links_with_slots(self) -> impl Iterator<Item = (usize, LinkView)> {
        self.registry
            .links()
            .after("")
            .filter_map(move |(slot, _)| Some((slot, self.link_view(slot)?)))
    }

    /// The sources that pass `filter` and whose ids come after `id`, in order.
    pub fn sources_after(
        self,
        id: &str,
        filter: &SourceFilter,
    ) -> Result<impl Iterator<Item = SourceView> + use<'a>, Refusal> {
        filter.link.as_ref().map(|link| self.link(link)).transpose()?;
        let link = filter.link.as_ref().and_then(|link| self.registry.links().slot_of(link));
        let listed = self.registry.groups().listed();
        filter
            .group
            .as_ref()
            .map(|group| listed.check_exists(group))
            .transpose()
            .within("group_id")?;
        let (text, group) = (filter.text.clone(), filter.group.clone());
        let is_wanted = move |terms: &SourceTerms| {
            contains_ignoring_case(&terms.source.id, &text)
                && link.is_none_or(|link| terms.crosses(link))
                && group.as_ref().is_none_or(|outer| {
                    terms.source.group().is_some_and(|own| Group::is_within(own, outer))
                })
        };
        let wanted = self.sources().after(id).filter(move |(_, entry)| is_wanted(&entry.terms));
        let views = wanted.map(move |(slot, _)| self.source_view(slot));
        let &SourceFilter { held_back, blocked, .. } = filter;
        Ok(views.filter(move |view| {
            (!held_back || view.rule.holds_back()) && (!blocked || view.blocked)
        }))
    }

    /// The load that the sources are believed to put on a link. An agent that measures more has found
    /// background traffic.
    pub(in crate::control) fn expected_load(self, link: usize) -> f64 {
        self.leases.ledger().account(link).used() + self.unheld_load(link)
    }

    pub(super) fn sources(self) -> &'a Sources {
        self.registry.sources()
    }

    fn outlook(self, slot: usize) -> Option<Outlook> {
        self.registry.calendar().outlook(&Subject::Link(self.registry.links()[slot].id().clone()))
    }

    /// A cut that is made early does not count until it is due.
    fn is_overcommitted(self, slot: usize) -> bool {
        let account = self.leases.ledger().account(slot);
        let present = || self.outlook(slot).and_then(|outlook| outlook.now.capacity);
        account.is_overcommitted(self.registry.links()[slot].capacity())
            && present().is_none_or(|capacity| account.is_overcommitted(capacity))
    }

    /// It is `None` for a link that has been removed, and for the cap of a group.
    pub(super) fn link_view(self, slot: usize) -> Option<LinkView> {
        let (entry, account) = (&self.registry.links()[slot], self.leases.ledger().account(slot));
        let allocation = self.solution.allocation();
        let (known, layout) = (allocation.knows_link(slot, entry.id()), &allocation.layout);
        let outlook = self.outlook(slot);
        Some(LinkView {
            link: outlook.map(|it| it.now).unwrap_or_default().on_link(entry.link()?),
            overridden: outlook.is_some_and(|it| it.is_overridden),
            next_change: outlook.and_then(|it| it.next),
            load: account.held() + self.unheld_load(slot) * self.unheld_fit(slot),
            price: if known { allocation.result.estimate.prices[slot] } else { 0.0 },
            price_priority: known.then(|| allocation.result.priority_of_price(slot)).flatten(),
            floors: self.sources().floors_on(slot),
            background: entry.background(),
            measured_load: entry.agent().and_then(|agent| agent.measured_load()),
            has_agent: entry.agent().is_some(),
            stale: entry.agent().is_some_and(|agent| agent.is_stale()),
            overcommitted: self.is_overcommitted(slot),
            floors_shrunk: known && !layout.links[slot].holds(layout.floors_asked[slot]),
            raises_frozen: account.is_frozen(),
        })
    }

    pub(super) fn source_view(self, slot: usize) -> SourceView {
        let (entry, allocation) = (&self.sources()[slot], self.solution.allocation());
        let target = allocation.target(slot, &entry.terms);
        let share = target.as_ref().map(|target| &target.share);
        let holder = entry.holder.as_ref().and_then(|lease| self.leases.holders().get(lease));
        let unheld_rate = |(nth, route): (usize, &Route)| {
            let fit = route.iter().map(|&link| self.unheld_fit(link as usize)).fold(1.0, f64::min);
            share.map_or(0.0, |share| fit * share.rates[nth])
        };
        let band = self.leases.precision(allocation).band;
        let summary = target.as_ref().map(|it| it.summary(&allocation.layout)).unwrap_or_default();
        let limit = summary.bottleneck.and_then(|slot| allocation.roster.link(slot as usize));
        SourceView {
            rule: summary.rule,
            bottleneck: limit
                .map(|it| if it.is_cap { Limit::Cap } else { Limit::Link }(it.id.clone())),
            source: entry.source().clone(),
            path_rates: match holder {
                Some(holder) => holder.rates().collect(),
                None => entry.terms.routes.iter().enumerate().map(unheld_rate).collect(),
            },
            target_rate: share.map_or(0.0, |share| share.rates.iter().sum()),
            iterate: share.map_or(0.0, |share| share.iterate),
            price: share.map_or(0.0, |share| share.price),
            used_rate: holder.and_then(|holder| holder.used_rate()),
            standing: entry.standing,
            leased: holder.is_some(),
            lending: entry.terms.cap.is_some(),
            blocked: share.is_some_and(|share| share.blocked),
            raise_pending: holder.is_some_and(|holder| {
                target.as_ref().is_none_or(|target| holder.is_short(target, band))
            }),
        }
    }

    fn unheld_load(self, link: usize) -> f64 {
        self.solution.unheld_load(link, self.sources())
    }

    /// The share of their targets for which the sources that no client holds have room on a link,
    /// beside what the clients hold.
    fn unheld_fit(self, link: usize) -> f64 {
        let (entry, ledger) = (&self.registry.links()[link], self.leases.ledger());
        let account =
            entry.capped_group().map_or(ledger.account(link), |it| ledger.group_account(it));
        let free = account.free(entry.capacity());
        let load = self.unheld_load(link);
        if load > free { free / load } else { 1.0 }
    }
}

fn contains_ignoring_case(text: &str, part: &str) -> bool {
    let part = part.as_bytes();
    part.is_empty()
        || text.as_bytes().windows(part.len()).any(|found| found.eq_ignore_ascii_case(part))
}
