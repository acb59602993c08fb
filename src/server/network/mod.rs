//! One running network.
//!
//! A [`NetworkTask`] owns the network's controller and feeds it calls, finished writes, new targets
//! and the time. Services send it calls through a [`NetworkHandle`], and each call is given the
//! [`LiveNetwork`]. Slow work happens elsewhere and reports back: the [`writer`] stores changes, the
//! [`recorder`] stores checkpoints, the [`meter`] stores usage, and the allocator runs on a blocking
//! thread. Grants and prices are pushed to streams through each one's [`Mailbox`].
//!
//! The task answers only while the server's [`Ownership`] of the network holds.

mod handle;
mod live;
mod mailbox;
mod meter;
mod ownership;
mod recorder;
mod shadows;
mod task;
mod writer;

pub(super) use handle::NetworkHandle;
pub(super) use live::LiveNetwork;
pub(super) use mailbox::{Mailbox, Topic};
pub(super) use meter::{Meter, UsageReport};
pub(super) use ownership::Ownership;
pub(super) use recorder::Recorder;
pub(super) use task::NetworkTask;
pub(super) use writer::{ChangeRequest, Writer};
