//! Agents that hold only their own data, and a way to run them all in one process.

use serde::{Deserialize, Serialize};

use super::{Engine, Estimate, Peer, consensus, iplux, peer::Briefed};
use crate::model::Invalid;

/// All that one agent is given.
#[derive(Clone, Debug, Deserialize, Serialize)]
pub(crate) struct Part {
    pub id: String,
    /// The agent's position among all the parts.
    pub number: usize,
    /// The numbers of its neighbours, in ascending order.
    pub neighbours: Vec<usize>,
    pub(super) role: Role,
}

#[derive(Clone, Debug, Deserialize, Serialize)]
#[serde(rename_all = "snake_case")]
pub(super) enum Role {
    Iplux(iplux::Brief),
    Consensus(consensus::Brief),
}

impl Part {
    /// Numbers the agents in order.
    pub(super) fn all<B>(agents: Vec<Briefed<B>>, role: fn(B) -> Role) -> Vec<Self> {
        let part = |(number, Briefed { id, neighbours, brief })| Self {
            id,
            number,
            neighbours,
            role: role(brief),
        };
        agents.into_iter().enumerate().map(part).collect()
    }

    /// Checks the part, which may have come from a file, and starts its agent.
    pub fn start(&self) -> Result<Box<dyn Peer>, Invalid> {
        Ok(match &self.role {
            Role::Iplux(brief) => {
                Box::new(iplux::IpluxPeer::new(brief.clone(), self.neighbours.len())?)
            }
            Role::Consensus(brief) => {
                Box::new(consensus::ConsensusPeer::new(brief.clone(), self.neighbours.len())?)
            }
        })
    }
}

pub(super) struct InProcess {
    peers: Vec<Box<dyn Peer>>,
    /// By peer and neighbour: that neighbour's number, and the peer's position among its neighbours.
    wires: Vec<Vec<(usize, usize)>>,
    rows: usize,
    round: u64,
}

impl InProcess {
    pub fn new(parts: &[Part], rows: usize) -> Result<Self, Invalid> {
        let wire = |part: &Part, other: usize| {
            (other, parts[other].neighbours.partition_point(|&n| n < part.number))
        };
        let wires = parts
            .iter()
            .map(|part| part.neighbours.iter().map(|&other| wire(part, other)).collect())
            .collect();
        Ok(Self {
            peers: parts.iter().map(Part::start).collect::<Result<_, _>>()?,
            wires,
            rows,
            round: 0,
        })
    }

    /// The multiplier of each row. Where several agents have a copy of one, this is their mean.
    fn multipliers(&self) -> Vec<f64> {
        let mut sums = vec![(0.0, 0.0); self.rows];
        for (row, value) in self.peers.iter().flat_map(|peer| peer.multipliers()) {
            sums[row] = (sums[row].0 + value, sums[row].1 + 1.0);
        }
        sums.into_iter().map(|(sum, count)| crate::algorithm::ratio(sum, count)).collect()
    }
}

impl Engine for InProcess {
    fn advance(&mut self) {
        self.round += 1;
        while self.peers.first().is_some_and(|peer| peer.rounds() < self.round) {
            let mut sent: Vec<_> = self.peers.iter_mut().map(|peer| peer.send()).collect();
            for (peer, wires) in self.peers.iter_mut().zip(&self.wires) {
                let inbox: Vec<_> = wires
                    .iter()
                    .map(|&(other, slot)| std::mem::take(&mut sent[other][slot]))
                    .collect();
                peer.receive(&inbox).expect("parts of one split agree on their messages");
            }
        }
    }

    fn latest(&self) -> Estimate {
        Estimate {
            values: self.peers.iter().map(|peer| peer.values().0).collect(),
            multipliers: self.multipliers(),
        }
    }

    fn average(&self) -> Option<Estimate> {
        let values = self.peers.iter().map(|peer| peer.values().1).collect::<Option<_>>()?;
        Some(Estimate { values, multipliers: self.multipliers() })
    }
}
