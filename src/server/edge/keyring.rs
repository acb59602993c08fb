//! A copy of the tokens in memory, so that no call waits for the database and an outage locks
//! nobody out.

use std::{
    collections::HashMap,
    sync::{Arc, PoisonError, RwLock},
    time::Duration,
};

use tokio::{
    sync::Mutex,
    time::{Instant, sleep_until, timeout},
};
use tokio_util::sync::CancellationToken;

use crate::{
    model::Id,
    server::error::{Error, Result},
    store::{Store, StoreError, StoredToken},
    token::{self, Token},
};

/// An unknown token may be a new one, so it causes a refresh from the database. Refreshes are at
/// least this far apart, so that guessing cannot load the database.
const REFRESH_INTERVAL: Duration = Duration::from_millis(50);
const REFRESH_TIMEOUT: Duration = Duration::from_secs(2);

/// A token that the server accepts until it is revoked.
pub(super) struct Credential {
    pub name: Id,
    pub token: Token,
    pub revoked: CancellationToken,
}

pub(crate) struct Keyring {
    store: Store,
    /// By the hash of the secret.
    credentials: RwLock<HashMap<String, Arc<Credential>>>,
    /// The version of the tokens that are in memory.
    version: Mutex<Option<i64>>,
    /// When the last refresh for an unknown token began.
    refreshed: Mutex<Instant>,
}

impl Keyring {
    pub async fn open(store: Store) -> std::result::Result<Arc<Self>, StoreError> {
        let keyring = Self {
            store,
            credentials: RwLock::default(),
            version: Mutex::default(),
            refreshed: Instant::now().into(),
        };
        keyring.update(keyring.store.heartbeat().await?.tokens_version).await?;
        if keyring.credentials.read().is_ok_and(|credentials| credentials.is_empty()) {
            tracing::warn!("there are no tokens yet; make one with `shadowprice token create`");
        }
        Ok(Arc::new(keyring))
    }

    /// Reads the tokens, unless those in memory already have this version. Tokens that have gone are
    /// marked as revoked, which ends their streams.
    pub async fn update(&self, version: i64) -> std::result::Result<(), StoreError> {
        let mut known = self.version.lock().await;
        if *known == Some(version) {
            return Ok(());
        }
        let tokens = self.store.database().tokens().await?;
        let mut credentials = self.credentials.write().unwrap_or_else(PoisonError::into_inner);
        let mut gone = std::mem::take(&mut *credentials);
        for StoredToken { hash, token } in tokens {
            let new = || {
                Some(Arc::new(Credential {
                    name: Id::new(&token.name).ok()?,
                    token,
                    revoked: CancellationToken::new(),
                }))
            };
            credentials
                .extend(gone.remove(&hash).or_else(new).map(|credential| (hash, credential)));
        }
        for credential in gone.into_values() {
            tracing::info!(token = ?credential.name, "revoked");
            credential.revoked.cancel();
        }
        *known = Some(version);
        Ok(())
    }

    pub(super) async fn find(&self, secret: &[u8]) -> Result<Arc<Credential>> {
        let hash = token::hash(secret);
        let known =
            || self.credentials.read().unwrap_or_else(PoisonError::into_inner).get(&hash).cloned();
        if let Some(credential) = known() {
            return Ok(credential);
        }
        let refreshed = timeout(REFRESH_TIMEOUT, Box::pin(self.refresh())).await;
        known().ok_or_else(|| match refreshed {
            Ok(Ok(())) => Error::Unauthenticated("this token is unknown, or has been revoked"),
            _ => {
                Error::Unavailable("this token is unknown, and the database cannot be asked".into())
            }
        })
    }

    /// Callers that arrive together share one refresh, if it succeeds.
    async fn refresh(&self) -> std::result::Result<(), StoreError> {
        let arrived = Instant::now();
        let mut refreshed = self.refreshed.lock().await;
        if *refreshed <= arrived {
            sleep_until(*refreshed + REFRESH_INTERVAL).await;
            let began = Instant::now();
            self.update(self.store.heartbeat().await?.tokens_version).await?;
            *refreshed = began;
        }
        Ok(())
    }
}
