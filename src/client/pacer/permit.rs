//! Bytes that have been taken from a grant, and have yet to be sent.

use tokio::sync::watch;

use super::buckets::Buckets;

/// Leave to move some bytes now. No later grant is acknowledged until it has been dropped, so
/// whoever holds one must not wait for anything.
#[derive(Debug)]
#[must_use]
pub(crate) struct Permit {
    pub bytes: usize,
    _outstanding: watch::Receiver<()>,
}

/// The permits that have been issued under one grant.
#[derive(Debug, Default)]
pub(super) struct Permits(watch::Sender<()>);

impl Permits {
    /// Turns `taken` tokens into whole bytes, and returns any fraction of a byte to the buckets.
    pub fn issue(&self, taken: f64, per_byte: f64, most: usize, buckets: &mut Buckets) -> Permit {
        let bytes = ((taken / per_byte + 1e-6) as usize).clamp(1, most.max(1));
        let fraction = taken - bytes as f64 * per_byte;
        if fraction > 0.0 {
            buckets.give_back(fraction);
        }
        Permit { bytes, _outstanding: self.0.subscribe() }
    }

    pub fn any_outstanding(&self) -> bool {
        !self.0.is_closed()
    }

    pub async fn all_dropped(&self) {
        self.0.closed().await;
    }
}
