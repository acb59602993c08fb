//! Changes that must be stored before they are acknowledged.
//!
//! A [`Change`] is first [`plan`]ned against memory, which refuses it or gives the rows that it takes.
//! The rows go to the store in a [`Batch`], and only then does [`commit`] make them in memory. So a
//! change that is refused, or whose write fails, leaves nothing behind.
//!
//! One batch is in flight at a time, but reports, releases and expiries go on meanwhile. They change
//! memory at once and mark their rows as unsaved. The next batch carries those rows as memory then has
//! them.

mod apply;
mod batch;
mod commit;
mod configuration;
mod difference;
mod floors;
mod followers;
mod overrides;
mod plan;
mod principal;
mod registration;

pub(crate) use batch::{Batch, Change};
pub(super) use commit::{abandon, all_rows, begin, commit};
pub(crate) use configuration::{Configuration, Entry};
pub(crate) use difference::{Difference, Tally};
pub(super) use plan::plan;
pub(crate) use principal::Principal;
