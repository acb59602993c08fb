//! The signatures on the notes that members send each other.
//!
//! Each run of a server makes a key, and puts the public half in the database. So only someone who can
//! write to the database can speak as a member, and no flag or secret has to be handed out.

use ring::{
    rand::SystemRandom,
    signature::{ED25519, Ed25519KeyPair, KeyPair, UnparsedPublicKey},
};

use crate::{ownership::MemberId, wire::pb::FleetNote};

/// What a note says. It is signed too, so that one kind cannot be passed off as another.
#[derive(Clone, Copy)]
pub(super) enum Kind {
    Request,
    Promise,
    Departure,
}

pub(super) struct Signer(Ed25519KeyPair);

impl Signer {
    pub fn generate() -> Self {
        let seed = ring::rand::generate::<[u8; 32]>(&SystemRandom::new());
        let pair = Ed25519KeyPair::from_seed_unchecked(
            &seed.expect("the system gives random numbers").expose(),
        );
        Self(pair.expect("any 32 bytes are a key"))
    }

    pub fn public_key(&self) -> &[u8] {
        self.0.public_key().as_ref()
    }

    /// The first 56 bits of the public key, which are as good as random.
    pub fn id(&self) -> MemberId {
        MemberId(self.public_key().iter().take(7).fold(0, |id, byte| id << 8 | u64::from(*byte)))
    }

    /// Signs what `note` says, as this member's word to `recipient`.
    pub fn sign(&self, kind: Kind, recipient: MemberId, note: FleetNote) -> FleetNote {
        let note = FleetNote { sender: self.id().0, recipient: recipient.0, ..note };
        FleetNote { signature: self.0.sign(&signed_bytes(kind, &note)).as_ref().into(), ..note }
    }

    /// Whether the note is for this member, and the holder of `public_key` has signed it.
    pub fn accepts(&self, kind: Kind, note: &FleetNote, public_key: &[u8]) -> bool {
        let key = UnparsedPublicKey::new(&ED25519, public_key);
        note.recipient == self.id().0
            && key.verify(&signed_bytes(kind, note), &note.signature).is_ok()
    }
}

fn signed_bytes(kind: Kind, note: &FleetNote) -> Vec<u8> {
    let message = match kind {
        Kind::Request => "RequestPromiseRequest",
        Kind::Promise => "RequestPromiseResponse",
        Kind::Departure => "AnnounceDepartureRequest",
    };
    let numbers = [note.sender, note.recipient, note.sequence, note.from_renewal];
    message.bytes().chain(numbers.into_iter().flat_map(u64::to_be_bytes)).collect()
}
