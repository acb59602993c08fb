//! The exchange of promises with the other members. It goes on all the time, so that a fault in it
//! shows before the database fails.

use std::{
    collections::BTreeMap,
    sync::{Arc, Mutex, MutexGuard, PoisonError},
    time::Duration,
};

use futures_util::{StreamExt, future::join_all, stream::FuturesUnordered};
use tokio::time::{Instant, MissedTickBehavior, interval, timeout};

use super::{
    dial::{self, Client},
    holdings::Holdings,
    signing::{Kind, Signer},
};
use crate::{
    ownership::{MemberId, Promise, TICK},
    store::Contact,
    wire::pb::{self, FleetNote},
};

/// A guarantor that has promised nothing for this long is warned of. One that has crashed is dropped
/// sooner, if the database is there.
const WARN_AFTER: Duration = Duration::from_secs(5);
/// How long a departing server waits for the others to hear of it.
const DEPARTURE_TIMEOUT: Duration = Duration::from_millis(500);

pub(crate) struct Promises {
    signer: Signer,
    holdings: Arc<Holdings>,
    peers: Mutex<BTreeMap<MemberId, Peer>>,
}

struct Peer {
    contact: Contact,
    /// `None` until it is needed, and again after a failure.
    client: Option<Client>,
    /// The sequence number of its last request.
    last_request: u64,
    failing_since: Option<Instant>,
    was_warned_of: bool,
}

/// Why a note has had no effect.
#[derive(Debug, PartialEq, thiserror::Error)]
pub(crate) enum NoteError {
    #[error("this is not a new note from a server of this fleet")]
    Unauthentic,
    #[error("this server can use the database, and will take the networks over")]
    Refused,
}

#[derive(Debug, thiserror::Error)]
enum CallError {
    #[error("it has left the fleet")]
    Unknown,
    #[error("it does not answer")]
    TimedOut(#[from] tokio::time::error::Elapsed),
    #[error("{0}")]
    Url(#[from] tonic::transport::Error),
    #[error("{}", .0.message())]
    Status(#[from] tonic::Status),
    #[error("its answer is not signed by it")]
    Answer(#[from] NoteError),
}

impl Promises {
    pub(super) fn new(signer: Signer, holdings: Arc<Holdings>) -> Self {
        Self { signer, holdings, peers: Mutex::default() }
    }

    /// Takes the members of a new directory.
    pub(super) fn meet(&self, contacts: BTreeMap<MemberId, Contact>) {
        let mut peers = self.peers();
        peers.retain(|id, _| contacts.contains_key(id));
        for (id, contact) in contacts.into_iter().filter(|(id, _)| *id != self.signer.id()) {
            let (client, failing_since) = (None, None);
            let new =
                Peer { contact, client, last_request: 0, failing_since, was_warned_of: false };
            peers.entry(id).or_insert(new);
        }
    }

    /// Answers a request for a promise.
    pub fn promise(&self, request: &FleetNote) -> Result<FleetNote, NoteError> {
        let (owner, sequence) = (self.authenticate(Kind::Request, request)?, request.sequence);
        // Otherwise whoever had overheard one request could repeat it, and so hold a takeover off.
        match self.peers().get_mut(&owner) {
            Some(peer) if sequence > peer.last_request => peer.last_request = sequence,
            _ => return Err(NoteError::Unauthentic),
        }
        let promise =
            self.holdings.as_candidate(|as_candidate, now| as_candidate.promise(owner, now));
        let Promise { from_renewal } = promise.ok_or(NoteError::Refused)?;
        let note = FleetNote { sequence, from_renewal, ..FleetNote::default() };
        Ok(self.signer.sign(Kind::Promise, owner, note))
    }

    pub fn hear_departure(&self, note: &FleetNote) -> Result<(), NoteError> {
        let member = self.authenticate(Kind::Departure, note)?;
        let promise = Promise { from_renewal: note.from_renewal };
        self.holdings.update_owner(|as_owner| as_owner.promised_for_ever(member, promise));
        Ok(())
    }

    /// Asks every guarantor for a promise in every tick, for ever.
    pub(super) async fn keep_asking(&self) {
        let (mut ticks, mut requests) = (interval(TICK), FuturesUnordered::new());
        ticks.set_missed_tick_behavior(MissedTickBehavior::Delay);
        let mut sequence = 0;
        loop {
            tokio::select! {
                _ = ticks.tick() => {
                    sequence += 1;
                    let members: Vec<_> = self.holdings.as_owner(|it| it.guarantors().collect());
                    requests.extend(members.into_iter().map(|member| async move {
                        (member, self.ask(member, sequence).await)
                    }));
                }
                Some((member, result)) = requests.next() => self.note_result(member, result),
            }
        }
    }

    async fn ask(&self, member: MemberId, sequence: u64) -> Result<(), CallError> {
        let asked = self.holdings.now();
        let note = FleetNote { sequence, ..FleetNote::default() };
        let note = Some(self.signer.sign(Kind::Request, member, note));
        let mut client = self.client(member)?;
        let call = client.request_promise(pb::RequestPromiseRequest { note });
        let answer = timeout(dial::TIMEOUT, call).await??.into_inner().note.unwrap_or_default();
        let promise = self.read_promise(&answer, member, sequence)?;
        self.holdings.update_owner(|as_owner| as_owner.promised(member, promise, asked));
        Ok(())
    }

    fn read_promise(
        &self,
        note: &FleetNote,
        from: MemberId,
        sequence: u64,
    ) -> Result<Promise, NoteError> {
        let is_awaited =
            self.authenticate(Kind::Promise, note)? == from && note.sequence == sequence;
        is_awaited
            .then_some(Promise { from_renewal: note.from_renewal })
            .ok_or(NoteError::Unauthentic)
    }

    fn note_result(&self, member: MemberId, result: Result<(), CallError>) {
        let mut peers = self.peers();
        let Some(peer) = peers.get_mut(&member) else { return };
        let server = &peer.contact.url;
        let Err(cause) = result else {
            peer.failing_since = None;
            if std::mem::take(&mut peer.was_warned_of) {
                tracing::info!(server, "getting promises again");
            }
            return;
        };
        // The connection may lead nowhere, and the name may have a new address.
        peer.client = None;
        let has_lasted =
            peer.failing_since.get_or_insert_with(Instant::now).elapsed() >= WARN_AFTER;
        if has_lasted && !std::mem::replace(&mut peer.was_warned_of, true) {
            tracing::warn!(server, %cause, "getting no promises, so grants depend on the database");
        }
    }

    /// Tells these members that this one will claim nothing more, so that they can go on without it.
    pub(super) async fn announce_departure(&self, members: Vec<MemberId>) {
        let tell = async |member| {
            let Promise { from_renewal } = self.holdings.as_candidate(|it, _| it.leave(member));
            let note = FleetNote { from_renewal, ..FleetNote::default() };
            let note = Some(self.signer.sign(Kind::Departure, member, note));
            if let Ok(mut client) = self.client(member) {
                _ = client.announce_departure(pb::AnnounceDepartureRequest { note }).await;
            }
        };
        _ = timeout(DEPARTURE_TIMEOUT, join_all(members.into_iter().map(tell))).await;
    }

    /// The member who has signed the note.
    fn authenticate(&self, kind: Kind, note: &FleetNote) -> Result<MemberId, NoteError> {
        let sender = MemberId(note.sender);
        let key = self.peers().get(&sender).map(|peer| peer.contact.public_key.clone());
        let is_authentic = key.is_some_and(|key| self.signer.accepts(kind, note, &key));
        is_authentic.then_some(sender).ok_or(NoteError::Unauthentic)
    }

    fn client(&self, member: MemberId) -> Result<Client, CallError> {
        let mut peers = self.peers();
        let peer = peers.get_mut(&member).ok_or(CallError::Unknown)?;
        let client = peer.client.take().map_or_else(|| dial::dial(&peer.contact.url), Ok)?;
        Ok(peer.client.insert(client).clone())
    }

    fn peers(&self) -> MutexGuard<'_, BTreeMap<MemberId, Peer>> {
        self.peers.lock().unwrap_or_else(PoisonError::into_inner)
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::store::Process;

    /// Three members that know each other.
    fn fleet() -> [Promises; 3] {
        let fleet = [(); 3].map(|()| Signer::generate()).map(|signer| {
            let holdings = Arc::new(Holdings::new(signer.id(), Duration::from_mins(6)));
            Promises::new(signer, holdings)
        });
        let contact = |Promises { signer, .. }: &Promises| {
            let (public_key, process) = (signer.public_key().into(), Process::current(None));
            (signer.id(), Contact { url: String::new(), public_key, process })
        };
        fleet.iter().for_each(|member| member.meet(fleet.iter().map(contact).collect()));
        fleet
    }

    fn request(from: &Signer, to: &Promises, sequence: u64) -> FleetNote {
        from.sign(Kind::Request, to.signer.id(), FleetNote { sequence, ..FleetNote::default() })
    }

    #[test]
    fn a_request_that_is_forged_altered_misdirected_or_repeated_gets_no_promise() {
        let [owner, guarantor, third] = fleet();
        let genuine = request(&owner.signer, &guarantor, 1);
        let strangers = request(&Signer::generate(), &guarantor, 2);
        assert!(guarantor.promise(&genuine).is_ok());
        for note in [
            FleetNote::default(),
            FleetNote { sender: genuine.sender, ..strangers.clone() },
            strangers,
            FleetNote { sequence: 2, ..genuine.clone() },
            request(&owner.signer, &third, 2),
            genuine,
        ] {
            assert_eq!(guarantor.promise(&note), Err(NoteError::Unauthentic), "{note:?}");
        }
        assert!(guarantor.promise(&request(&owner.signer, &guarantor, 2)).is_ok());
    }

    #[test]
    fn a_promise_counts_only_as_the_answer_to_its_own_request() {
        let [owner, guarantor, third] = fleet();
        let promise = guarantor.promise(&request(&owner.signer, &guarantor, 7)).unwrap();
        let (by, other) = (guarantor.signer.id(), third.signer.id());
        assert!(owner.read_promise(&promise, by, 7).is_ok());
        assert!(owner.read_promise(&promise, by, 8).is_err());
        assert!(owner.read_promise(&promise, other, 7).is_err());
        assert!(third.read_promise(&promise, by, 7).is_err());
        assert!(owner.read_promise(&request(&guarantor.signer, &owner, 7), by, 7).is_err());
        assert!(owner.hear_departure(&promise).is_err());
    }
}
