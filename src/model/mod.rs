//! The types that state a problem, such as links, sources and utilities, and the checks on them.

mod adjustment;
mod coupled;
mod group;
mod groups;
mod id;
mod invalid;
mod link;
mod method;
mod network;
mod node;
pub(crate) mod number;
#[cfg(feature = "server")]
mod overrides;
mod policy;
mod routing;
mod schedule;
mod source;
#[cfg(feature = "server")]
pub(crate) mod timeline;
pub(crate) mod unit;
mod uses;
mod utility;
#[cfg(feature = "server")]
mod zone;

pub(crate) use adjustment::Adjustment;
pub(crate) use coupled::{Agent, Constraint, Coupling, Keeper, Penalty, Quadratic};
pub(crate) use group::Group;
pub(crate) use groups::Groups;
pub(crate) use id::Id;
pub(crate) use invalid::{Invalid, Step, Within, did_you_mean, read_each};
pub(crate) use link::Link;
pub(crate) use method::MethodChoice;
pub(crate) use network::{DEFAULT_NETWORK, DEFAULT_UNIT, Network};
pub(crate) use node::Node;
#[cfg(feature = "server")]
pub(crate) use overrides::{Override, Subject};
pub(crate) use policy::{InForce, Policy, Priority, TokenLimits};
pub(crate) use routing::Router;
pub(crate) use schedule::{Days, Span, TimeOfDay};
pub(crate) use source::{Ends, Path, Source};
#[cfg(feature = "server")]
pub(crate) use timeline::{NextChange, Outlook, Timeline};
pub(crate) use uses::Uses;
pub use utility::Utility;
#[cfg(feature = "server")]
pub(crate) use zone::time_zone;
