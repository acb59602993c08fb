//! Link agents: the capacity they report, and the traffic they see that no source accounts for.

use std::time::Duration;

use super::{Controller, Key, LinkRecord, Refusal, Resource, Timer, review::Due};
use crate::{model::Id, protocol::Time};

/// The time constant with which background traffic is smoothed.
const SMOOTHING: Duration = Duration::from_secs(2);
/// Background traffic that moves by less than this share of the capacity does not move the rates.
const DEADBAND: f64 = 0.005;

#[derive(Clone, Debug)]
pub(crate) struct LoadReport {
    pub link: Id,
    pub agent: Id,
    pub sequence: u64,
    pub capacity: Option<f64>,
    pub load: Option<f64>,
}

pub(super) struct Agent {
    id: Id,
    sequence: u64,
    heard: Time,
    /// When its timer is set for. A stale agent has none.
    timer: Option<Time>,
    measured: Option<(Time, f64)>,
    smoothed: f64,
    background: f64,
    released: bool,
}

impl Agent {
    fn new(id: Id, heard: Time) -> Self {
        Self {
            id,
            sequence: 0,
            heard,
            timer: None,
            measured: None,
            smoothed: 0.0,
            background: 0.0,
            released: false,
        }
    }

    /// Forgets what the agent has measured.
    fn make_stale(&mut self) {
        *self = Self { sequence: self.sequence, ..Self::new(self.id.clone(), self.heard) };
    }

    pub fn is_stale(&self) -> bool {
        self.timer.is_none()
    }

    pub fn measured_load(&self) -> Option<f64> {
        self.measured.map(|(_, load)| load)
    }

    /// What is taken off the link's capacity.
    pub fn background(&self) -> f64 {
        self.background
    }

    fn measure(&mut self, load: f64, accounted: f64, capacity: f64, now: Time) {
        let since = self.measured.replace((now, load)).map_or(self.heard, |(then, _)| then);
        let weight = 1.0 - (-now.saturating_sub(since).div_duration_f64(SMOOTHING)).exp();
        self.smoothed += weight * ((load - accounted).clamp(0.0, capacity) - self.smoothed);
        if self.smoothed < DEADBAND * capacity {
            self.background = 0.0;
        } else if (self.smoothed - self.background).abs() > DEADBAND * capacity {
            self.background = self.smoothed;
        }
    }
}

impl Controller {
    pub fn report_load(&mut self, report: &LoadReport, now: Time) -> Result<(), Refusal> {
        let unknown = || Refusal::NotFound {
            kind: Resource::LinkAgent,
            id: report.link.clone(),
            hint: "; register it again".into(),
        };
        let slot = self.ledger.accounts.slot_of(&report.link).ok_or_else(unknown)?;
        let standing = report.load.map_or(0.0, |_| self.standing_load(slot));
        let account = &mut self.ledger.accounts[slot];
        let (link, agent) =
            account.link.as_mut().zip(account.agent.as_mut()).ok_or_else(unknown)?;
        if agent.id != report.agent {
            return Err(Refusal::Displaced { kind: Resource::Link, id: report.link.clone() });
        }
        if agent.released {
            return Err(unknown());
        }
        if report.sequence < agent.sequence {
            return Ok(());
        }
        agent.sequence = report.sequence;

        if let Some(capacity) = report.capacity.filter(|&capacity| capacity != link.capacity) {
            link.capacity = capacity;
            self.unsaved.insert(Key::Link(link.id.clone()));
            (self.router, self.roster_changed) = (None, true);
        }
        if let Some(load) = report.load {
            let before = agent.background;
            agent.measure(load, account.used.get() + standing, link.capacity, now);
            self.roster_changed |= agent.background != before;
        }
        self.heard_from(slot, now);
        Ok(())
    }

    fn heard_from(&mut self, slot: usize, now: Time) {
        let account = &mut self.ledger.accounts[slot];
        let Some(agent) = &mut account.agent else { return };
        agent.heard = now;
        let timer = *agent.timer.get_or_insert(now + self.term);
        self.timers.insert((timer, Timer::Agent(account.id.clone())));
        self.revision += 1;
    }

    /// A silent agent's link keeps its capacity. What it last measured is no longer believed.
    pub(super) fn check_agent(&mut self, link: Id, now: Time) {
        let Some(slot) = self.ledger.accounts.slot_of(&link) else { return };
        let Some(agent) = &mut self.ledger.accounts[slot].agent else { return };
        if agent.heard + self.term > now {
            let timer = *agent.timer.insert(agent.heard + self.term);
            self.timers.insert((timer, Timer::Agent(link)));
        } else {
            self.roster_changed |= agent.background > 0.0;
            agent.make_stale();
            self.revision += 1;
        }
    }

    pub(super) fn link_record(&self, id: &Id) -> Option<LinkRecord> {
        let account = self.ledger.accounts.get(id)?;
        let agent = account.agent.as_ref().map(|agent| agent.id.clone());
        let released = account.agent.as_ref().is_some_and(|agent| agent.released);
        Some(LinkRecord { link: account.link.clone()?, agent, released })
    }

    pub(super) fn put_link(&mut self, id: &Id, record: Option<LinkRecord>, now: Time) {
        let slot = self.ledger.open(id);
        let account = &mut self.ledger.accounts[slot as usize];
        let released = record.as_ref().is_some_and(|record| record.released);
        let (mut link, agent) =
            record.map_or((None, None), |record| (Some(record.link), record.agent));
        let is_same_agent = account.agent.as_ref().map(|agent| &agent.id) == agent.as_ref();
        if let Some((new, old)) = link.as_mut().zip(account.link.as_ref())
            && is_same_agent
            && self.unsaved.contains(&Key::Link(id.clone()))
        {
            // The agent reported this capacity while the row was being written.
            new.capacity = old.capacity;
        }
        account.link = link;
        if !is_same_agent {
            let former = std::mem::replace(&mut account.agent, agent.map(|id| Agent::new(id, now)));
            if let Some(timer) = former.and_then(|former| former.timer) {
                self.timers.remove(&(timer, Timer::Agent(id.clone())));
            }
        }
        if let Some(agent) = &mut account.agent {
            if let Some(timer) = agent.timer.filter(|_| released) {
                self.timers.remove(&(timer, Timer::Agent(id.clone())));
                agent.make_stale();
            }
            agent.released = released;
        }
        if !released {
            self.heard_from(slot as usize, now);
        }
        self.ledger.close_if_unused(slot);
        (self.router, self.roster_changed) = (None, true);
        self.review.call(Due::Waiting);
    }
}
