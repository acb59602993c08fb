//! Reading a network without changing it.
//!
//! The [`Inspector`] puts the registry, the leases and the targets together into the [`views`] that
//! commands and the dashboard show. A [`trial`] is a copy of the problem that can be changed and
//! solved, which is how what-ifs, [`explain`] and [`scarcity`] get their figures.

mod edited;
mod explain;
mod groups;
mod in_force;
mod inspector;
mod preview;
mod scarcity;
mod trial;
mod views;

pub(crate) use explain::{Binding, Bottleneck, Explanation, Inquiry};
pub(crate) use groups::{GroupReport, GroupView, Limit};
pub(super) use in_force::rows as rows_in_force;
pub(crate) use inspector::Inspector;
pub(crate) use scarcity::{ScarceLink, ScarcitySurvey};
pub(crate) use trial::{Forecast, Gains, LinkOutcome, Shift};
pub(crate) use views::{LinkView, Quote, SourceFilter, SourceView, Status};
