//! The tokens, in memory, so that no call waits for the database and an outage locks nobody out.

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

use super::error::{Error, Result};
use crate::{
    model::Id,
    store::{Store, StoreError},
    token::{self, Token},
};

/// An unknown token may be a new one, so the database is asked: this seldom, and for this long.
const LOOKS_APART: Duration = Duration::from_millis(50);
const LOOK: Duration = Duration::from_secs(2);

pub(super) struct Key {
    pub name: Id,
    pub token: Token,
    pub revoked: CancellationToken,
}

pub(super) struct Keyring {
    store: Store,
    /// By hash.
    keys: RwLock<HashMap<String, Arc<Key>>>,
    version: Mutex<Option<i64>>,
    /// When the last look for an unknown token began.
    looked: Mutex<Instant>,
}

impl Keyring {
    pub async fn open(store: Store) -> std::result::Result<Arc<Self>, StoreError> {
        let keyring = Self {
            store,
            keys: RwLock::default(),
            version: Mutex::default(),
            looked: Instant::now().into(),
        };
        keyring.follow(keyring.store.pulse().await?.tokens_version).await?;
        if keyring.keys.read().is_ok_and(|keys| keys.is_empty()) {
            tracing::warn!("there are no tokens yet; make one with `shadowprice token create`");
        }
        Ok(Arc::new(keyring))
    }

    /// Reads the tokens, unless they are of this version already, and ends the streams of those gone.
    pub async fn follow(&self, version: i64) -> std::result::Result<(), StoreError> {
        let mut known = self.version.lock().await;
        if *known == Some(version) {
            return Ok(());
        }
        let tokens = self.store.database().tokens().await?;
        let mut keys = self.keys.write().unwrap_or_else(PoisonError::into_inner);
        let mut gone = std::mem::take(&mut *keys);
        for (hash, token) in tokens {
            let new = || {
                Some(Arc::new(Key {
                    name: Id::new(&token.name).ok()?,
                    token,
                    revoked: CancellationToken::new(),
                }))
            };
            keys.extend(gone.remove(&hash).or_else(new).map(|key| (hash, key)));
        }
        for key in gone.into_values() {
            tracing::info!(token = ?key.name, "revoked");
            key.revoked.cancel();
        }
        *known = Some(version);
        Ok(())
    }

    pub async fn find(&self, secret: &[u8]) -> Result<Arc<Key>> {
        let hash = token::hash(secret);
        let known = || self.keys.read().unwrap_or_else(PoisonError::into_inner).get(&hash).cloned();
        if let Some(key) = known() {
            return Ok(key);
        }
        let looked = timeout(LOOK, Box::pin(self.look())).await;
        known().ok_or_else(|| match looked {
            Ok(Ok(())) => Error::Unauthenticated("this token is unknown, or has been revoked"),
            _ => {
                Error::Unavailable("this token is unknown, and the database cannot be asked".into())
            }
        })
    }

    /// Callers that arrive together share one look, if it succeeds.
    async fn look(&self) -> std::result::Result<(), StoreError> {
        let arrived = Instant::now();
        let mut looked = self.looked.lock().await;
        if *looked <= arrived {
            sleep_until(*looked + LOOKS_APART).await;
            let began = Instant::now();
            self.follow(self.store.pulse().await?.tokens_version).await?;
            *looked = began;
        }
        Ok(())
    }
}
