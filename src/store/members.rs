//! The rows of the table `fleet_members`, which has one for each run of a server under `--ha`.

use serde::{Deserialize, Serialize};

use super::process::Process;
use crate::ownership::Epoch;

/// How to reach a member, and how to know it.
#[derive(Clone, Deserialize, Serialize)]
pub(crate) struct Contact {
    pub url: String,
    /// It checks the member's signatures. The private key never leaves the member's memory.
    pub public_key: Vec<u8>,
    pub process: Process,
}

/// The JSON body of a row.
#[derive(Deserialize, Serialize)]
pub(super) struct Body {
    pub contact: Contact,
    pub guarantors: Vec<u64>,
    /// The epochs of the ownerships that it may have reserved.
    pub held: Vec<Epoch>,
}
