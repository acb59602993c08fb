//! Shares scarce capacity by congestion prices.

#[cfg(feature = "server")]
mod algorithm;
#[cfg(feature = "server")]
mod cli;
#[cfg(feature = "server")]
mod formats;
mod model;
mod protocol;
#[cfg(feature = "server")]
mod control;

#[cfg(feature = "server")]
#[doc(hidden)]
pub use cli::main;
pub use model::Utility;
