//! Keeps the kernel's traffic classes at their grants, so that nothing on the host can send more.
//!
//! nftables sorts packets into the classes, by the [`rules`] that each [`Class`] gives. HTB holds each class to its
//! rate. The [`kernel`] is changed by running `tc` and `nft`, once [`host`] has checked that this is safe.

mod class;
mod host;
mod htb;
mod kernel;
mod rules;
mod shaper;

pub(crate) use class::{Class, Interface, Selector};
pub(crate) use host::ShapeError;
pub(crate) use htb::UNSHAPED;
pub(crate) use kernel::Kernel;
pub(crate) use shaper::{enforce, watch};
