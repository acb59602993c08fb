//! The faults, and how often each is chosen.

use serde::{Deserialize, Serialize};

use crate::judge::Breach;

#[derive(
    Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Deserialize, Serialize, clap::ValueEnum,
)]
pub enum Fault {
    /// SIGKILL to the owner
    Kill,
    /// SIGKILL to the server that is not the owner
    KillOther,
    /// SIGSTOP until another server has taken over
    Freeze,
    /// SIGSTOP for 1 s
    Stall,
    /// SIGTERM to the owner
    Shutdown,
    /// Postgres is down for 3 s
    ShortOutage,
    /// Postgres is down for 20 s, which is two leases
    LongOutage,
    /// Postgres is down for five minutes
    FiveMinuteOutage,
    /// Postgres crashes, and its synchronous replica is promoted
    Promotion,
    /// Both servers are cut off from the database for 12 s
    SilentOutage,
    /// The owner is cut off from the database
    CutFromDatabase,
    /// The same, in one direction
    CutFromDatabaseOneWay,
    /// The owner is cut off from the other server for 4 s
    CutFromServer,
    /// The same, in one direction
    CutFromServerOneWay,
    /// The owner is cut off from the clients
    CutFromClients,
    /// The same, in one direction
    CutFromClientsOneWay,
    /// Only the clients reach the owner
    CutFromFleet,
    /// Nothing reaches the owner
    CutFromAll,
    /// Both servers of release 0.1.0 are replaced in turn. Every fleet begins with this
    #[value(skip)]
    Upgrade,
    /// A control: the servers are told of twice the capacity that the links have
    Oversell,
    /// A control: the clients reach no server for longer than a lease
    Blackout,
    /// A control: a replica that has missed a change is promoted
    LaggingPromotion,
    /// A control: the server that is not the owner is killed, and the drill is not told
    Vanish,
}

/// The slowest faults are the rarest.
const WEIGHTS: [(Fault, usize); 17] = [
    (Fault::Kill, 12),
    (Fault::KillOther, 4),
    (Fault::Freeze, 10),
    (Fault::Stall, 10),
    (Fault::Shutdown, 12),
    (Fault::ShortOutage, 8),
    (Fault::LongOutage, 2),
    (Fault::Promotion, 3),
    (Fault::SilentOutage, 2),
    (Fault::CutFromDatabase, 6),
    (Fault::CutFromDatabaseOneWay, 6),
    (Fault::CutFromServer, 5),
    (Fault::CutFromServerOneWay, 5),
    (Fault::CutFromClients, 5),
    (Fault::CutFromClientsOneWay, 5),
    (Fault::CutFromFleet, 6),
    (Fault::CutFromAll, 5),
];

impl Fault {
    pub fn random(rng: &mut fastrand::Rng) -> Self {
        let lots = WEIGHTS.iter().flat_map(|&(fault, weight)| std::iter::repeat_n(fault, weight));
        rng.choice(lots.collect::<Vec<_>>()).expect("there are faults")
    }
}

/// A fault that no fleet could survive, and what the judge must find after it.
#[derive(Clone, Copy)]
pub struct Control {
    pub fault: Fault,
    pub breach: Breach,
}

pub const CONTROLS: [Control; 4] = [
    Control { fault: Fault::Oversell, breach: Breach::Overuse },
    Control { fault: Fault::Blackout, breach: Breach::Expiry },
    Control { fault: Fault::LaggingPromotion, breach: Breach::LostChange },
    Control { fault: Fault::Vanish, breach: Breach::Exit },
];
