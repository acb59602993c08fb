//! Enforcers put programs that know nothing of shadowprice under a grant.
//!
//! Each is an ordinary [`client`](crate::client), of which the server knows nothing special.
//!
//! - [`proxy`] relays TCP connections, and paces their bytes.
//! - [`shape`] keeps the kernel's traffic classes at their grants.
//! - [`gateway`] tells Envoy, nginx and others whether a request may pass.

mod counted_need;
pub(crate) mod gateway;
pub(crate) mod proxy;
mod secrets;
#[cfg(target_os = "linux")]
pub(crate) mod shape;

pub(crate) use secrets::Secrets;
