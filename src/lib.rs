//! Shares scarce capacity by congestion prices.
//!
//! A shadowprice server keeps a price on every link, and grants every source the rate that
//! maximises total utility. This library is its [`client`]. With default features off, it builds
//! without the server, the solver and the database drivers.

// The client needs only its own half of the model and of the conversions.
#![cfg_attr(not(feature = "server"), expect(dead_code, unused_imports))]

pub mod client;
mod clock;
mod model;
mod protocol;
mod step;
mod wire;

#[cfg(feature = "server")]
mod algorithm;
#[cfg(feature = "server")]
mod cli;
#[cfg(feature = "server")]
mod control;
#[cfg(feature = "server")]
mod enforcers;
#[cfg(feature = "server")]
mod experiments;
#[cfg(feature = "server")]
mod formats;
#[cfg(feature = "internals")]
#[doc(hidden)]
pub mod internals;
#[cfg(feature = "server")]
mod ownership;
#[cfg(feature = "server")]
mod peer;
#[cfg(feature = "server")]
mod server;
#[cfg(feature = "server")]
mod store;
#[cfg(feature = "server")]
mod token;

#[cfg(feature = "server")]
#[doc(hidden)]
pub use cli::main;
pub use model::Utility;
