//! Writes the state of a network, its links and its sources as protobuf, and reads link agents' reports.

use super::{groups::write_limit, pb, write_duration};
use crate::{
    algorithm::{Phase, Progress},
    control::{LinkView, LoadReport, SourceView, Status},
    model::{Id, Invalid, Priority, Within, number},
};

impl From<LinkView> for pb::LinkState {
    fn from(view: LinkView) -> Self {
        Self {
            link: Some((&view.link).into()),
            load: view.load,
            price: view.price,
            price_priority: view.price_priority.map(Priority::get),
            floors: view.floors,
            background: view.background,
            measured_load: view.measured_load,
            has_agent: view.has_agent,
            stale: view.stale,
            overcommitted: view.overcommitted,
            floors_shrunk: view.floors_shrunk,
            raises_frozen: view.raises_frozen,
            overridden: view.overridden,
            next_change: view.next_change.map(Into::into),
        }
    }
}

impl From<SourceView> for pb::SourceState {
    fn from(view: SourceView) -> Self {
        let (bottleneck_link, bottleneck_group) = write_limit(view.bottleneck);
        Self {
            source: Some((&*view.source).into()),
            priority: view.source.priority().get(),
            uses: view.source.uses().to_map(),
            rate: view.path_rates.iter().sum(),
            path_rates: view.path_rates,
            price: view.price,
            target_rate: view.target_rate,
            iterate: view.iterate,
            used_rate: view.used_rate,
            standing: view.standing,
            leased: view.leased,
            lending: view.lending,
            blocked: view.blocked,
            raise_pending: view.raise_pending,
            rule: pb::group_state::Rule::from(view.rule).into(),
            bottleneck_link,
            bottleneck_group,
        }
    }
}

impl From<Progress> for pb::Progress {
    fn from(Progress { rounds, gap, utility, residual, budget_residual }: Progress) -> Self {
        let proven = |value| residual.is_none().then_some(value);
        Self { rounds, gap: proven(gap), utility: proven(utility), residual, budget_residual }
    }
}

impl pb::NetworkStatus {
    pub(crate) fn of(name: &Id, status: Status) -> Self {
        let phase = match status.phase {
            Phase::Converging => pb::Phase::Converging,
            Phase::Optimal => pb::Phase::Optimal,
            Phase::RoundLimit => pb::Phase::RoundLimit,
            Phase::Diverged => pb::Phase::Diverged,
        };
        // A tier with a private source has a gap only for the bids, which proves nothing.
        let residual = status.progress.residual;
        let priorities = status.priorities.iter().map(|tier| pb::PriorityStatus {
            priority: tier.priority.get(),
            sources: tier.sources as u64,
            progress: Some(Progress { residual, ..tier.progress }.into()),
        });
        Self {
            priorities: priorities.collect(),
            groups: status.groups as u64,
            name: name.to_string(),
            revision: status.revision,
            unit: status.unit.to_string(),
            method: Some(status.method.into()),
            lease: write_duration(status.term),
            phase: phase.into(),
            furthest_source: status.furthest_source.as_deref().unwrap_or_default().into(),
            progress: Some(status.progress.into()),
            links: status.links as u64,
            sources: status.sources as u64,
            leases: status.leases as u64,
            absent_leases: status.absent_leases as u64,
            overcommitted_links: status.overcommitted_links as u64,
            links_with_shrunk_floors: status.links_with_shrunk_floors as u64,
            stale_links: status.stale_links as u64,
            overrides: status.overrides as u64,
            analysis: status.analysis.facts.clone(),
            warnings: status.analysis.warnings.clone(),
            ..Self::default()
        }
    }
}

impl pb::ReportLoadRequest {
    pub(crate) fn read(&self) -> Result<LoadReport, Invalid> {
        self.capacity.map(number::rate).transpose().within("capacity")?;
        self.load.map(number::measurement).transpose().within("load")?;
        Ok(LoadReport {
            link: Id::new(&self.link_id).within("link_id")?,
            agent: Id::new(&self.agent_id).within("agent_id")?,
            sequence: self.sequence,
            capacity: self.capacity,
            load: self.load,
        })
    }
}
