//! The half of a server that might take over: what it promises, and which networks it may claim.

use std::{
    collections::{BTreeMap, BTreeSet},
    time::Duration,
};

use super::{Directory, Lease, MemberId, Promise, TERM};
use crate::{model::Id, protocol::Time};

/// After an outage of the database every lease looks neglected. Owners get this long to renew theirs
/// before this server claims any, or refuses a promise.
const SETTLING_TIME: Duration = Duration::from_millis(900);
/// An owner that has not renewed for this long, while this server can, gets no more promises. Its
/// networks are better off with a server that can store changes.
const MAX_SILENCE: Duration = Duration::from_millis(1200);
/// A network that has had no owner for this long is taken even by a server that has its share.
const MAX_VACANCY: Duration = Duration::from_millis(700);
/// A server hands networks over when it has had more than its share for this long.
const MAX_EXCESS: Duration = Duration::from_secs(2);

pub(crate) struct Candidate {
    me: MemberId,
    commitments: BTreeMap<MemberId, Commitment>,
    has_left: bool,
    streak: Option<Streak>,
}

/// What this server has told one owner, and done to it.
#[derive(Clone, Copy, Default)]
struct Commitment {
    promised_until: Time,
    /// The first of the owner's renewals that no claim by this server can have come after.
    from_renewal: u64,
}

/// What has held for as long as the database has answered without a break.
#[derive(Default)]
struct Streak {
    began: Time,
    vacant_since: BTreeMap<Id, Time>,
    over_share_since: Option<Time>,
    /// The owners that seem to be alone in having lost the database.
    stranded: BTreeSet<MemberId>,
}

/// The database must grant it only if the network's row still has this version.
#[derive(Clone, Debug)]
pub(crate) struct Claim {
    pub network: Id,
    pub version: u64,
}

impl Candidate {
    pub fn new(me: MemberId) -> Self {
        Self { me, commitments: BTreeMap::new(), has_left: false, streak: None }
    }

    /// Promises to claim none of the owner's networks for one term, or refuses to.
    pub fn promise(&mut self, owner: MemberId, now: Time) -> Option<Promise> {
        if self.streak.as_ref().is_some_and(|streak| streak.stranded.contains(&owner)) {
            return None;
        }
        let commitment = self.commitments.entry(owner).or_default();
        commitment.promised_until = now + TERM;
        Some(Promise { from_renewal: commitment.from_renewal })
    }

    /// Stops claiming for ever, and returns the promise that says so to an owner.
    pub fn leave(&mut self, owner: MemberId) -> Promise {
        self.stop_claiming();
        Promise { from_renewal: self.commitment_to(owner).from_renewal }
    }

    pub fn stop_claiming(&mut self) {
        self.has_left = true;
    }

    pub fn lose_database(&mut self) {
        self.streak = None;
    }

    /// Takes a new directory, and returns the claims to send. `held` is what this server has already.
    pub fn claims(&mut self, directory: &Directory, held: &BTreeSet<Id>, now: Time) -> Vec<Claim> {
        let mut streak = self.streak.take().unwrap_or(Streak { began: now, ..Streak::default() });
        let is_settled = now >= streak.began + SETTLING_TIME;
        let silent = directory.members.iter().filter(|(_, member)| member.silence >= MAX_SILENCE);
        streak.stranded = silent.filter(|_| is_settled).map(|(id, _)| *id).collect();

        let mut room = directory.share().saturating_sub(held.len());
        let (mut claims, mut vacant_since) = (Vec::new(), BTreeMap::new());
        for (network, placement) in &directory.networks {
            let is_vacant = match placement.lease {
                _ if self.has_left || held.contains(network) => false,
                Lease::Released => true,
                Lease::Expired => is_settled,
                Lease::Current { member, .. } => {
                    is_settled && member.is_some_and(|owner| self.may_depose(owner, directory, now))
                }
            };
            if !is_vacant {
                continue;
            }
            let since = streak.vacant_since.get(network).copied().unwrap_or(now);
            vacant_since.insert(network.clone(), since);
            if room > 0 || now >= since + MAX_VACANCY {
                room = room.saturating_sub(1);
                self.note_claim(&placement.lease, directory);
                claims.push(Claim { network: network.clone(), version: placement.version });
            }
        }
        self.streak = Some(Streak { vacant_since, ..streak });
        claims
    }

    /// Whether this server may claim networks that are still reserved for `owner`.
    fn may_depose(&self, owner: MemberId, directory: &Directory, now: Time) -> bool {
        directory.members.get(&owner).is_some_and(|member| {
            let is_free_guarantor = member.guarantors.contains(&self.me)
                && now >= self.commitment_to(owner).promised_until;
            !member.is_living() && (is_free_guarantor || member.has_ended)
        })
    }

    /// A claim may succeed at any time until the owner's next renewal, even if no answer comes.
    fn note_claim(&mut self, lease: &Lease, directory: &Directory) {
        if let Lease::Current { member: Some(owner), .. } = lease
            && let Some(member) = directory.members.get(owner)
        {
            let commitment = self.commitments.entry(*owner).or_default();
            commitment.from_renewal = commitment.from_renewal.max(member.renewal + 1);
        }
    }

    fn commitment_to(&self, owner: MemberId) -> Commitment {
        self.commitments.get(&owner).copied().unwrap_or_default()
    }

    /// How many of the `running` networks to hand over, so that they spread evenly.
    pub fn surplus(&mut self, directory: &Directory, running: usize, now: Time) -> usize {
        let Some(streak) = &mut self.streak else { return 0 };
        let surplus = running.saturating_sub(directory.share());
        streak.over_share_since = (surplus > 0).then(|| streak.over_share_since.unwrap_or(now));
        let has_lasted = streak.over_share_since.is_some_and(|since| now >= since + MAX_EXCESS);
        if has_lasted { surplus } else { 0 }
    }
}
