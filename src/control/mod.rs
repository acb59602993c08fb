//! One live network as a state machine. Events and the time go in; answers, rows to store and the
//! next deadline come out.
//!
//! The [`Controller`] is the front. It holds the revision, and hands each event to the parts that own
//! the state. Each part imports only from those above it in this list:
//!
//! - The [`registry`] has the settings, the links, the groups, the sources and the overrides. From their [`terms`] in
//!   force at the present date it makes the [`Roster`], which is the problem to be solved.
//! - The [`allocator`] solves a roster, and returns an [`Allocation`] of target rates. It works away
//!   from the controller, which keeps its latest result in [`solution`].
//! - [`leases`] has the clients' leases. It moves their grants towards the targets as fast as is safe.
//! - [`changes`] plans a change as [`rows`], which are made in memory only once they are stored.
//! - [`inspect`] reads all of these for lists, explanations and what-ifs, and changes nothing.
//! - [`usage`] reads the meters of the leases' ledger.

mod allocator;
mod changes;
mod controller;
mod deadlines;
mod inspect;
mod leases;
mod refusal;
mod registry;
mod roster;
mod rows;
mod sharded;
mod solution;
mod sum;
mod target;
mod tariff;
mod terms;
#[cfg(test)]
mod tests;
mod usage;

pub(crate) use allocator::{Allocation, Allocator, LinkSample};
pub(crate) use changes::{Batch, Change, Configuration, Difference, Entry, Principal, Tally};
pub(crate) use controller::{Controller, Stored};
pub(crate) use inspect::{
    Binding, Bottleneck, Explanation, Forecast, Gains, GroupReport, GroupView, Limit, LinkOutcome,
    LinkView, Quote, ScarceLink, ScarcitySurvey, Shift, SourceFilter, SourceView, Status,
};
pub(crate) use leases::Notice;
pub(crate) use refusal::{Refusal, Resource};
pub(crate) use registry::LoadReport;
pub(crate) use roster::{Bid, Checkpoint};
pub(crate) use rows::{Edit, HolderRecord, LinkRecord, Settings, SourceRecord};
pub(crate) use tariff::Tariff;
pub(crate) use usage::Usage;
