//! The types that state a problem, such as links, sources and utilities, and the checks on them.

mod coupled;
mod id;
mod invalid;
mod link;
mod method;
mod network;
mod node;
pub(crate) mod number;
mod routing;
mod source;
pub(crate) mod unit;
mod utility;

pub(crate) use coupled::{Agent, Constraint, Coupling, Keeper, Penalty, Quadratic};
pub(crate) use id::Id;
pub(crate) use invalid::{Invalid, Step, Within, did_you_mean, read_each};
pub(crate) use link::Link;
pub(crate) use method::MethodChoice;
pub(crate) use network::{DEFAULT_NETWORK, DEFAULT_UNIT, Network};
pub(crate) use node::Node;
pub(crate) use routing::Router;
pub(crate) use source::{Ends, Path, Source};
pub use utility::Utility;
