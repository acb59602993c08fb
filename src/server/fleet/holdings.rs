//! The rules of [`crate::ownership`] on this server's clock. Whenever they move a deadline, the
//! [`Ownership`] that the network's task looks at is moved with it.

use std::{
    collections::{BTreeMap, BTreeSet},
    sync::{Mutex, MutexGuard, PoisonError},
    time::Duration,
};

use crate::{
    clock::Instant,
    model::Id,
    ownership::{Candidate, Claim, Directory, Epoch, MemberId, Owner, Renewal},
    protocol::Time,
    server::network::Ownership,
};

/// The most networks that are handed over in one tick, so that their clients do not all move at once.
const MAX_HANDOVERS: usize = 16;

pub(super) struct Holdings {
    /// The instant that the rules know as time zero.
    origin: Instant,
    state: Mutex<State>,
}

struct State {
    as_owner: Owner,
    as_candidate: Candidate,
    /// This includes networks that are still loading or are shutting down.
    ownerships: BTreeMap<Epoch, Ownership>,
}

impl Holdings {
    pub fn new(me: MemberId, grace: Duration) -> Self {
        let (as_owner, as_candidate) = (Owner::new(me, grace), Candidate::new(me));
        let state = State { as_owner, as_candidate, ownerships: BTreeMap::new() };
        Self { origin: Instant::now(), state: state.into() }
    }

    pub fn now(&self) -> Time {
        self.origin.elapsed()
    }

    pub fn as_owner<T>(&self, read: impl FnOnce(&Owner) -> T) -> T {
        read(&self.state().as_owner)
    }

    pub fn update_owner<T>(&self, change: impl FnOnce(&mut Owner) -> T) -> T {
        self.change(|state| change(&mut state.as_owner))
    }

    pub fn as_candidate<T>(&self, change: impl FnOnce(&mut Candidate, Time) -> T) -> T {
        change(&mut self.state().as_candidate, self.now())
    }

    /// Takes ownerships that the database has granted in answer to a request at `asked`.
    pub fn add(&self, ownerships: &[Ownership], asked: Instant) {
        self.change(|state| {
            for ownership in ownerships {
                state.as_owner.claimed(ownership.fence.epoch, asked - self.origin);
                state.ownerships.insert(ownership.fence.epoch, ownership.clone());
            }
        });
    }

    /// Takes the answer to a renewal, and disowns the networks that it did not extend.
    pub fn renewed(&self, renewal: &Renewal, extended: &BTreeSet<Epoch>) {
        self.change(|state| {
            let lost = state.as_owner.renewed(renewal, extended);
            lost.iter()
                .filter_map(|epoch| state.ownerships.remove(epoch))
                .for_each(|it| it.disown());
        });
    }

    /// Takes a new directory, and returns the claims to send. It also stops any networks that should
    /// move to another server.
    pub fn review(&self, directory: &Directory) -> Vec<Claim> {
        let State { as_owner, as_candidate, ownerships } = &mut *self.state();
        let now = self.now();
        as_owner.observe(directory, now);
        let held: BTreeSet<Id> = ownerships.values().map(|it| it.network().clone()).collect();
        let claims = as_candidate.claims(directory, &held, now);

        let running = ownerships.values().filter(|ownership| !ownership.stop.is_cancelled());
        let surplus = as_candidate.surplus(directory, running.clone().count(), now);
        for newest in running.rev().take(surplus.min(MAX_HANDOVERS)) {
            tracing::info!(network = ?newest.network(), "handing over, to spread the networks");
            newest.stop.cancel();
        }
        claims
    }

    /// Ends an ownership now. The next tick releases it.
    pub fn abandon(&self, ownership: &Ownership) {
        let mut state = self.state();
        ownership.set_end(self.origin);
        if state.ownerships.remove(&ownership.fence.epoch).is_some() {
            state.as_owner.abandon(ownership.fence.epoch);
        }
    }

    pub fn abandon_all(&self) {
        let ownerships = self.state().ownerships.clone();
        ownerships.values().for_each(|ownership| self.abandon(ownership));
    }

    fn change<T>(&self, change: impl FnOnce(&mut State) -> T) -> T {
        let mut state = self.state();
        let result = change(&mut state);
        for (epoch, ownership) in &state.ownerships {
            ownership.set_end(self.origin + state.as_owner.valid_until(*epoch));
        }
        result
    }

    fn state(&self) -> MutexGuard<'_, State> {
        self.state.lock().unwrap_or_else(PoisonError::into_inner)
    }
}
