//! The links, each with its agent and its terms in force. The cap of a group has a slot among them too.

use std::{cell::RefCell, ops::Index, time::Duration};

use foldhash::HashMap;

use super::{
    agent::{LinkAgent, LoadReport},
    changed::Changed,
    table::Table,
};
use crate::{
    algorithm::{GroupIndex, LinkIndex},
    control::{
        deadlines::Deadlines,
        refusal::{Refusal, Resource},
        rows::LinkRecord,
        terms::{LinkTerms, Route},
    },
    model::{Adjustment, Id, Invalid, Link, Path, Router, Source, did_you_mean},
    protocol::Time,
};

pub(in crate::control) struct Links {
    table: Table<LinkEntry>,
    /// The slots of `table` once more. Every hop of every source is looked up, and hashing is faster than its order.
    slots: HashMap<Id, usize>,
    stale_after: Duration,
    /// When each live agent becomes stale, by link.
    agent_deadlines: Deadlines,
    /// It is built when a source first needs a route, and dropped when a link changes.
    router: RefCell<Option<Router>>,
}

pub(in crate::control) struct LinkEntry {
    id: Id,
    /// `None` once the link is removed. The entry keeps its slot while a client may be using the link,
    /// so that the ledger's account of it is right if the link comes back.
    link: Option<Link>,
    agent: Option<LinkAgent>,
    /// What its schedule or its override makes of it.
    adjustment: Option<Box<Adjustment>>,
    /// They follow from the three above.
    terms: Option<LinkTerms>,
    /// How many paths of leases cross the link.
    pins: usize,
    /// Set if it stands for this group's `max_rate`. It then has terms, but no link.
    capped_group: Option<GroupIndex>,
}

impl LinkEntry {
    fn new(id: &Id) -> Self {
        Self {
            id: id.clone(),
            link: None,
            agent: None,
            adjustment: None,
            terms: None,
            pins: 0,
            capped_group: None,
        }
    }

    pub fn capped_group(&self) -> Option<GroupIndex> {
        self.capped_group
    }

    pub fn id(&self) -> &Id {
        &self.id
    }

    /// The link as it was declared, or as its agent last reported it.
    pub fn link(&self) -> Option<&Link> {
        self.link.as_ref()
    }

    pub fn agent(&self) -> Option<&LinkAgent> {
        self.agent.as_ref()
    }

    pub fn has_live_agent(&self) -> bool {
        self.agent_deadline().is_some()
    }

    fn agent_deadline(&self) -> Option<Time> {
        self.agent()?.live_until()
    }

    /// The capacity in force. A removed link has none.
    pub fn capacity(&self) -> f64 {
        self.terms.as_ref().map_or(0.0, |terms| terms.capacity)
    }

    pub fn background(&self) -> f64 {
        self.agent().map_or(0.0, LinkAgent::background)
    }

    pub fn record(&self) -> Option<LinkRecord> {
        Some(LinkRecord {
            link: self.link.clone()?,
            agent: self.agent().map(|agent| agent.id().clone()),
            released: self.agent().is_some_and(LinkAgent::has_released),
        })
    }
}

impl Links {
    /// The number of slots in use, which includes removed links that are still pinned.
    pub fn len(&self) -> usize {
        self.table.len()
    }

    pub fn slot_of(&self, id: &str) -> Option<usize> {
        self.slots.get(id).copied()
    }

    pub fn link(&self, id: &str) -> Option<&Link> {
        self.table.get(id)?.link()
    }

    /// The slot of a link that must exist.
    pub fn find(&self, id: &Id) -> Result<usize, Refusal> {
        self.slot_of(id).filter(|&slot| self[slot].link.is_some()).ok_or_else(|| {
            let hint = did_you_mean(id, self.iter().map(|link| &*link.id));
            Refusal::NotFound { kind: Resource::Link, id: id.clone(), hint }
        })
    }

    pub fn record(&self, id: &str) -> Option<LinkRecord> {
        self.table.get(id)?.record()
    }

    /// The links that exist, in order of id.
    pub fn iter(&self) -> impl Iterator<Item = &Link> {
        self.table.values().filter_map(LinkEntry::link)
    }

    /// The slots and entries of the links that exist and whose ids come after `id`, in order.
    pub fn after(&self, id: &str) -> impl Iterator<Item = (usize, &LinkEntry)> + use<'_> {
        self.table.after(id).filter(|(_, entry)| entry.link.is_some())
    }

    /// In order of id.
    pub fn with_live_agents(&self) -> impl Iterator<Item = &LinkEntry> {
        self.table.values().filter(|entry| entry.has_live_agent())
    }

    /// When the next agent becomes stale, unless it is heard from.
    pub fn next_deadline(&self) -> Option<Time> {
        self.agent_deadlines.earliest()
    }

    /// Finds the paths of a source that names end nodes.
    pub fn route(&self, source: &mut Source) -> Result<(), Invalid> {
        self.router.borrow_mut().get_or_insert_with(|| Router::new(self.iter())).route(source)
    }
}

impl Index<usize> for Links {
    type Output = LinkEntry;

    fn index(&self, slot: usize) -> &LinkEntry {
        &self.table[slot]
    }
}

/// What only the registry does.
impl Links {
    pub(super) fn new(stale_after: Duration) -> Self {
        Self {
            table: Table::default(),
            slots: HashMap::default(),
            stale_after,
            agent_deadlines: Deadlines::default(),
            router: RefCell::default(),
        }
    }

    /// The terms in force, by slot.
    pub(super) fn terms(&self) -> Vec<Option<LinkTerms>> {
        self.table.slots().map(|entry| entry?.terms.clone()).collect()
    }

    /// Changes a link or its agent, and brings all that follows from them up to date.
    fn update(
        &mut self,
        slot: usize,
        edit: impl FnOnce(&mut Option<Link>, &mut Option<LinkAgent>),
    ) -> Changed {
        let entry = &mut self.table[slot];
        let former_link = entry.link.clone();
        if let Some(deadline) = entry.agent_deadline() {
            self.agent_deadlines.remove(deadline, &entry.id);
        }
        edit(&mut entry.link, &mut entry.agent);
        if let Some(deadline) = entry.agent_deadline() {
            self.agent_deadlines.insert(deadline, &entry.id);
        }
        if entry.link != former_link {
            self.router.take();
        }
        let terms = entry.link().map(|link| match &entry.adjustment {
            Some(adjustment) => LinkTerms::new(&adjustment.on_link(link), entry.background()),
            None => LinkTerms::new(link, entry.background()),
        });
        let former_terms = std::mem::replace(&mut entry.terms, terms);
        if entry.terms == former_terms { Changed::State } else { Changed::Problem }
    }

    pub(super) fn put(&mut self, id: &Id, record: Option<LinkRecord>, now: Time) -> Changed {
        let (slot, stale_after) = (self.open(id), self.stale_after);
        let changed = self.update(slot, |link, agent| {
            let former_agent = agent.take();
            *link = None;
            let Some(record) = record else { return };
            *link = Some(record.link);
            let Some(id) = record.agent else { return };
            let same = former_agent.filter(|former| *former.id() == id);
            let agent = agent.insert(same.unwrap_or_else(|| LinkAgent::new(id, now)));
            if record.released { agent.release() } else { agent.hear(now, stale_after) }
        });
        self.close_if_unused(slot);
        changed
    }

    pub(super) fn adjust(&mut self, slot: usize, adjustment: Option<Adjustment>) -> Changed {
        if self[slot].adjustment.as_deref() == adjustment.as_ref() {
            return Changed::Nothing;
        }
        self.table[slot].adjustment = adjustment.map(Box::new);
        self.update(slot, |_, _| {})
    }

    /// Adds, changes or removes the cap of a group, given its slot so far. Returns its slot from now on.
    pub(super) fn put_cap(
        &mut self,
        slot: Option<LinkIndex>,
        id: &Id,
        group: GroupIndex,
        max_rate: Option<f64>,
    ) -> Option<LinkIndex> {
        let Some(max_rate) = max_rate else {
            self.table.remove_unnamed(slot? as usize);
            return None;
        };
        let new = || LinkEntry { capped_group: Some(group), ..LinkEntry::new(id) };
        let slot = slot.unwrap_or_else(|| self.table.insert_unnamed(new()) as LinkIndex);
        self.table[slot as usize].terms = Some(LinkTerms::of_cap(id, max_rate));
        Some(slot)
    }

    pub(super) fn report(
        &mut self,
        report: &LoadReport,
        accounted: f64,
        now: Time,
    ) -> Result<Changed, Refusal> {
        let unknown = || Refusal::NotFound {
            kind: Resource::LinkAgent,
            id: report.link.clone(),
            hint: "; register it again".into(),
        };
        let slot = self.slot_of(&report.link).ok_or_else(unknown)?;
        let agent = self[slot].agent().ok_or_else(unknown)?;
        if *agent.id() != report.agent {
            return Err(Refusal::Displaced { kind: Resource::Link, id: report.link.clone() });
        } else if agent.has_released() {
            return Err(unknown());
        } else if agent.is_outdated(report) {
            return Ok(Changed::Nothing);
        }
        let stale_after = self.stale_after;
        Ok(self.update(slot, |link, agent| {
            let (Some(link), Some(agent)) = (link, agent) else { return };
            link.capacity = report.capacity.unwrap_or(link.capacity);
            agent.take_report(report, accounted, link.capacity, now);
            agent.hear(now, stale_after);
        }))
    }

    /// Makes one agent stale, if any has been silent for too long. Its link keeps its capacity.
    pub(super) fn expire_next_agent(&mut self, now: Time) -> Option<Changed> {
        let link = self.agent_deadlines.pop_due(now)?;
        let slot = self.slot_of(&link)?;
        Some(self.update(slot, |_, agent| agent.iter_mut().for_each(LinkAgent::expire)))
    }

    pub(super) fn pin(&mut self, path: &Path) -> Route {
        let route: Route = path.iter().map(|link| self.open(link) as LinkIndex).collect();
        route.iter().for_each(|&slot| self.table[slot as usize].pins += 1);
        route
    }

    pub(super) fn unpin(&mut self, route: &[LinkIndex]) {
        for &slot in route {
            self.table[slot as usize].pins -= 1;
            self.close_if_unused(slot as usize);
        }
    }

    /// The slot of a link. One that is not known gets an empty entry.
    pub(super) fn open(&mut self, id: &Id) -> usize {
        self.slot_of(id).unwrap_or_else(|| {
            let slot = self.table.insert(id.clone(), LinkEntry::new(id));
            self.slots.insert(id.clone(), slot);
            slot
        })
    }

    fn close_if_unused(&mut self, slot: usize) {
        let entry = &self.table[slot];
        if entry.link.is_none() && entry.pins == 0 {
            self.slots.remove(&entry.id);
            self.table.remove(&entry.id.clone());
        }
    }
}
