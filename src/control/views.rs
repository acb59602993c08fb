//! What operators and dashboards are shown.

use std::{cell::OnceCell, sync::Arc, time::Duration};

use super::{Controller, Enrolled, LinkSample, Phase, Refusal, Resource, Routed, holder::Target};
use crate::{
    algorithm::{Analysis, LinkIndex, Progress},
    model::{Id, Link, MethodChoice, Source, did_you_mean},
};

#[derive(Clone, Debug)]
pub(crate) struct Status {
    pub revision: u64,
    pub unit: Id,
    pub method: MethodChoice,
    pub term: Duration,
    pub phase: Phase,
    pub progress: Progress,
    pub analysis: Arc<Analysis>,
    pub links: usize,
    pub sources: usize,
    pub leases: usize,
    pub absent_leases: usize,
    pub overcommitted_links: usize,
    pub links_with_shrunk_floors: usize,
    pub stale_links: usize,
}

#[derive(Clone, Debug, PartialEq)]
pub(crate) struct LinkView {
    pub link: Link,
    /// What clients may be using, and the rates of standing sources that no client holds.
    pub load: f64,
    pub price: f64,
    pub floors: f64,
    pub background: f64,
    pub measured_load: Option<f64>,
    pub has_agent: bool,
    pub stale: bool,
    pub overcommitted: bool,
    pub floors_shrunk: bool,
    pub raises_frozen: bool,
}

/// Sources whose ids hold this text, and that cross this link.
#[derive(Default)]
pub(crate) struct SourceFilter {
    pub text: String,
    pub link: Option<Id>,
}

pub(crate) struct Quote {
    pub price: f64,
    /// What a newcomer could have with nobody being cut.
    pub spare: f64,
    /// The largest floor that would fit.
    pub reservable: f64,
}

#[derive(Clone, Debug)]
pub(crate) struct SourceView {
    pub source: Arc<Source>,
    pub path_rates: Vec<f64>,
    pub target_rate: f64,
    pub iterate: f64,
    pub price: f64,
    pub used_rate: Option<f64>,
    pub standing: bool,
    pub leased: bool,
    pub lending: bool,
    pub blocked: bool,
    pub raise_pending: bool,
}

/// By link: the targets of the sources that no client holds. They are not in the ledger, since
/// their cuts need no acknowledgement, so they are added up when someone asks.
#[derive(Default)]
pub(super) struct UsageCache(OnceCell<Vec<f64>>);

impl UsageCache {
    pub fn clear(&mut self) {
        self.0.take();
    }
}

impl Controller {
    pub fn unit(&self) -> &Id {
        &self.settings.unit
    }

    pub fn term(&self) -> Duration {
        self.term
    }

    pub fn status(&self) -> Status {
        let accounts = || self.ledger.accounts.values().filter(|account| account.link.is_some());
        let changed = !self.has_targets_for(self.edition());
        Status {
            revision: self.revision,
            unit: self.unit().clone(),
            method: self.settings.algorithm.choice().clone(),
            term: self.term,
            phase: if changed { Phase::Converging } else { self.allocation.phase },
            progress: self.allocation.result.progress,
            analysis: self.allocation.analysis.clone(),
            links: accounts().count(),
            sources: self.sources.len(),
            leases: self.holders.len(),
            absent_leases: self.ledger.absent_holders,
            overcommitted_links: accounts().filter(|account| account.is_overcommitted()).count(),
            links_with_shrunk_floors: self.allocation.layout.unfit_links().count(),
            stale_links: accounts()
                .filter(|a| a.agent.as_ref().is_some_and(|a| a.is_stale()))
                .count(),
        }
    }

    pub fn link(&self, id: &Id) -> Result<LinkView, Refusal> {
        self.ledger.accounts.slot_of(id).and_then(|slot| self.link_view(slot)).ok_or_else(|| {
            let hint = did_you_mean(id, self.ledger.links().map(|link| &*link.id));
            Refusal::NotFound { kind: Resource::Link, id: id.clone(), hint }
        })
    }

    /// A link in the latest allocation.
    pub fn sample(&self, id: &Id) -> Result<LinkSample, Refusal> {
        let sample = self.allocation.link_samples().find(|(link, _)| *link == id);
        self.link(id).map(|_| sample.map(|(_, sample)| sample).unwrap_or_default())
    }

    pub fn quote(&self, path: &[Id]) -> Result<Quote, Refusal> {
        let mut quote = Quote { price: 0.0, spare: f64::INFINITY, reservable: f64::INFINITY };
        for id in path {
            let LinkView { link, load, price, background, floors, .. } = self.link(id)?;
            quote.price += price;
            quote.spare = quote.spare.min(link.capacity - background - load).max(0.0);
            quote.reservable = quote.reservable.min(link.capacity - floors).max(0.0);
        }
        Ok(quote)
    }

    /// In order of id.
    pub fn links_after(&self, id: &str) -> impl Iterator<Item = LinkView> {
        self.ledger.accounts.after(id).filter_map(|(slot, _)| self.link_view(slot))
    }

    /// In order of id.
    pub fn sources_after(
        &self,
        id: &str,
        filter: &SourceFilter,
    ) -> Result<impl Iterator<Item = SourceView> + use<'_>, Refusal> {
        filter.link.as_ref().map(|link| self.link(link)).transpose()?;
        let link = filter.link.as_ref().and_then(|link| self.ledger.accounts.slot_of(link));
        let text = filter.text.clone().into_bytes();
        let is_wanted = move |Routed { source, routes, .. }: &Routed| {
            (text.is_empty()
                || source
                    .id
                    .as_bytes()
                    .windows(text.len())
                    .any(|part| part.eq_ignore_ascii_case(&text)))
                && link.is_none_or(|link| {
                    routes.iter().any(|route| route.contains(&(link as LinkIndex)))
                })
        };
        let wanted = self.sources.after(id).filter(move |(_, entry)| is_wanted(&entry.terms));
        Ok(wanted.map(|(slot, entry)| self.source_view(slot, entry)))
    }

    pub(super) fn link_view(&self, slot: usize) -> Option<LinkView> {
        let (account, allocation) = (&self.ledger.accounts[slot], &self.allocation);
        let (known, layout) = (allocation.knows_link(slot, &account.id), &allocation.layout);
        Some(LinkView {
            link: account.link.clone()?,
            load: account.held.get() + self.standing_load(slot) * self.standing_fit(slot),
            price: if known { allocation.result.estimate.prices[slot] } else { 0.0 },
            floors: account.floors.get(),
            background: account.background(),
            measured_load: account.agent.as_ref().and_then(|agent| agent.measured_load()),
            has_agent: account.agent.is_some(),
            stale: account.agent.as_ref().is_some_and(|agent| agent.is_stale()),
            overcommitted: account.is_overcommitted(),
            floors_shrunk: known && !layout.links[slot].holds(layout.floors_asked[slot]),
            raises_frozen: account.absent > 0,
        })
    }

    pub(super) fn source_view(&self, slot: usize, entry: &Enrolled) -> SourceView {
        let target = self.allocation.target(slot, &entry.terms);
        let share = target.as_ref().map(|target| &target.share);
        let holder = entry.holder.as_ref().and_then(|lease| self.holders.get(lease));
        let fitted = |(nth, route): (usize, &[LinkIndex])| {
            let fit =
                route.iter().map(|&link| self.standing_fit(link as usize)).fold(1.0, f64::min);
            share.map_or(0.0, |share| fit * share.rates[nth])
        };
        SourceView {
            source: entry.terms.source.clone(),
            path_rates: match holder {
                Some(holder) => holder.rates().collect(),
                None => entry
                    .terms
                    .routes
                    .iter()
                    .map(|route| &**route)
                    .enumerate()
                    .map(fitted)
                    .collect(),
            },
            target_rate: share.map_or(0.0, |share| share.rates.iter().sum()),
            iterate: share.map_or(0.0, |share| share.iterate),
            price: share.map_or(0.0, |share| share.price),
            used_rate: holder.and_then(|holder| holder.used_rate),
            standing: entry.standing,
            leased: holder.is_some(),
            lending: entry.terms.cap.is_some(),
            blocked: share.is_some_and(|share| share.blocked),
            raise_pending: holder.is_some_and(|holder| {
                target.as_ref().is_none_or(|target| holder.is_short(target, self.precision().band))
            }),
        }
    }

    pub(super) fn standing_load(&self, link: usize) -> f64 {
        let loads = self.usage.0.get_or_init(|| {
            let mut loads = vec![0.0; self.allocation.layout.links.len()];
            let any_stands = self.standing_count > 0;
            for (slot, entry) in self.sources.slots().enumerate().take_while(|_| any_stands) {
                let Some(entry) = entry.filter(|entry| entry.holder.is_none()) else { continue };
                let Some(Target { share, .. }) = self.allocation.target(slot, &entry.terms) else {
                    continue;
                };
                for (route, rate) in entry.terms.routes.iter().zip(share.rates) {
                    route.iter().for_each(|&link| loads[link as usize] += rate);
                }
            }
            loads
        });
        loads.get(link).copied().unwrap_or(0.0)
    }

    /// The share of their targets that unheld sources have room for beside the holders.
    fn standing_fit(&self, link: usize) -> f64 {
        let (load, free) = (self.standing_load(link), self.ledger.accounts[link].free());
        if load > free { free / load } else { 1.0 }
    }
}
