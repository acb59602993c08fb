//! The protobuf messages, and their conversion to and from the crate's own types.

#[cfg(feature = "server")]
mod analysis;
#[cfg(feature = "server")]
mod groups;
mod lease;
mod model;
#[cfg(feature = "server")]
mod overrides;
#[cfg(feature = "server")]
mod parts;
mod question;
mod schedule;
mod session;
#[cfg(feature = "server")]
mod state;

use std::time::Duration;

pub(crate) use lease::read_volume;
#[cfg(feature = "server")]
pub(crate) use overrides::{read_date, read_subject, write_date, write_subject};
#[cfg(feature = "server")]
pub(crate) use parts::{SourceList, configuration_parts, take_batch};
pub(crate) use session::SessionRequest;

use crate::model::{DEFAULT_NETWORK, Id, Invalid, Within};

#[allow(clippy::all, reason = "generated")]
pub(crate) mod pb {
    include!(concat!(env!("OUT_DIR"), "/shadowprice.v1.rs"));
}

/// The reasons for a refusal that change what a client does next. `model.proto` lists all the reasons.
pub(crate) mod reason {
    pub const NO_LEASE: &str = "NO_LEASE";
    pub const DISPLACED: &str = "DISPLACED";
    pub const FLOOR_DOES_NOT_FIT: &str = "FLOOR_DOES_NOT_FIT";
    pub const NOT_OWNER: &str = "NOT_OWNER";
}

/// The headers of this API's own. The proto files describe them.
pub(crate) mod header {
    /// A caller with no token may name itself in this.
    pub const USER: &str = "shadowprice-user";
    /// Asks that a `LocateNetwork` be forwarded, as every other call is.
    pub const FORWARD: &str = "shadowprice-forward";
    /// Marks a call that a server has forwarded, with the address that it came from.
    pub const FORWARDED_FOR: &str = "shadowprice-forwarded-for";
    /// Asks for empty messages on a quiet watch. In the response, it says that they will come.
    pub const HEARTBEATS: &str = "shadowprice-heartbeats";
}

/// The longest that a watch with heartbeats is silent.
pub(crate) const HEARTBEAT_PERIOD: Duration = Duration::from_secs(2);

/// The compiled protos, as an encoded `FileDescriptorSet`.
#[cfg(feature = "server")]
pub(crate) const DESCRIPTORS: &[u8] = include_bytes!(concat!(env!("OUT_DIR"), "/descriptors.bin"));

pub(crate) fn network_name(name: &str) -> Result<Id, Invalid> {
    Id::new(if name.is_empty() { DEFAULT_NETWORK } else { name }).within("network")
}

/// A random id, which nobody has used before.
pub(crate) fn unique_id() -> Id {
    Id::new(&uuid::Uuid::new_v4().to_string()).expect("a UUID is a valid id")
}

/// The client's choice of id, or a unique one if it made none.
pub(crate) fn chosen_id(id: &str) -> Result<Id, Invalid> {
    if id.is_empty() { Ok(unique_id()) } else { Id::new(id) }
}

pub(crate) fn write_duration(duration: Duration) -> Option<prost_types::Duration> {
    duration.try_into().ok()
}

pub(crate) fn read_duration(duration: Option<prost_types::Duration>) -> Duration {
    duration.and_then(|duration| duration.try_into().ok()).unwrap_or_default()
}

fn texts(ids: &[Id]) -> Vec<String> {
    ids.iter().map(Id::to_string).collect()
}
