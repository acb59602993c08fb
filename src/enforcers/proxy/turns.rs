//! Decides which connection sends next, so that all get the same number of bytes.
//!
//! This is the method of Goyal, Vin and Cheng, *Start-time Fair Queueing*. Each connection has a position, which
//! advances by the bytes that it sends, and the one that is furthest behind goes first. A new or quiet connection is
//! placed a little behind the busy ones, so its first bytes wait for one turn and not for a whole round.

use std::{
    collections::BTreeMap,
    sync::{Mutex, MutexGuard, PoisonError},
};

use tokio::sync::oneshot;

/// How many bytes a quiet connection may be behind.
const CREDIT: i64 = 16 << 10;

#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub(super) struct Position(i64);

impl Default for Position {
    fn default() -> Self {
        Self(i64::MIN)
    }
}

impl Position {
    pub fn advance(&mut self, bytes: usize) {
        self.0 += bytes as i64;
    }
}

#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
struct Place {
    position: Position,
    /// Equal positions are served in order of arrival.
    arrival: u64,
}

#[derive(Default)]
pub(super) struct Turns(Mutex<Queue>);

#[derive(Default)]
struct Queue {
    holder: Option<Place>,
    waiting: BTreeMap<Place, oneshot::Sender<()>>,
    /// The furthest position that has had a turn.
    front: i64,
    arrivals: u64,
}

/// Dropping it passes the turn on, or leaves the queue.
pub(super) struct Turn<'a> {
    turns: &'a Turns,
    place: Place,
}

impl Turns {
    fn queue(&self) -> MutexGuard<'_, Queue> {
        self.0.lock().unwrap_or_else(PoisonError::into_inner)
    }

    pub fn is_taken(&self) -> bool {
        self.queue().holder.is_some()
    }

    pub async fn take(&self, position: &mut Position) -> Turn<'_> {
        let (place, call) = self.queue().join(position);
        let turn = Turn { turns: self, place };
        if let Some(call) = call {
            _ = call.await;
        }
        turn
    }
}

impl Queue {
    /// Returns what to wait for, unless the turn is free.
    fn join(&mut self, position: &mut Position) -> (Place, Option<oneshot::Receiver<()>>) {
        position.0 = position.0.max(self.front - CREDIT);
        self.arrivals += 1;
        let place = Place { position: *position, arrival: self.arrivals };
        if self.holder.is_none() {
            self.hand_to(place);
            return (place, None);
        }
        let (caller, call) = oneshot::channel();
        self.waiting.insert(place, caller);
        (place, Some(call))
    }

    fn hand_to(&mut self, place: Place) {
        (self.holder, self.front) = (Some(place), self.front.max(place.position.0));
    }
}

impl Drop for Turn<'_> {
    fn drop(&mut self) {
        let mut queue = self.turns.queue();
        if queue.holder.take_if(|holder| *holder == self.place).is_none() {
            queue.waiting.remove(&self.place);
        } else if let Some((place, caller)) = queue.waiting.pop_first() {
            queue.hand_to(place);
            _ = caller.send(());
        }
    }
}

#[cfg(test)]
mod tests {
    use futures_util::FutureExt;

    use super::*;

    #[test]
    fn a_newcomer_goes_before_busy_connections_and_one_that_leaves_holds_nobody_up() {
        let turns = Turns::default();
        let [mut holder, mut busy] = [Position(1 << 20); 2];
        let [mut leaver, mut newcomer] = [Position::default(); 2];
        let first = turns.take(&mut holder).now_or_never().unwrap();
        let [mut busy, mut leaver, mut newcomer] =
            [&mut busy, &mut leaver, &mut newcomer].map(|position| Box::pin(turns.take(position)));
        for waiter in [&mut busy, &mut leaver, &mut newcomer] {
            assert!(waiter.now_or_never().is_none());
        }
        drop((first, leaver));
        assert!((&mut busy).now_or_never().is_none());
        assert!(newcomer.now_or_never().is_some());
        assert!(busy.now_or_never().is_some());
        assert!(!turns.is_taken());
    }
}
