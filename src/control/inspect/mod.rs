//! Reading a network without changing it.
//!
//! The [`Inspector`] puts the registry, the leases and the targets together into the [`views`] that
//! commands and the dashboard show. A [`trial`] is a copy of the problem that can be changed and
//! solved, which is how what-ifs and [`explain`] get their figures.

mod edited;
mod explain;
mod groups;
mod inspector;
mod preview;
mod trial;
mod views;

pub(crate) use explain::{Binding, Bottleneck, Explanation, Inquiry};
pub(crate) use groups::{GroupReport, GroupView, Limit};
pub(crate) use inspector::Inspector;
pub(crate) use trial::{Forecast, LinkOutcome, Shift};
pub(crate) use views::{LinkView, Quote, SourceFilter, SourceView, Status};
