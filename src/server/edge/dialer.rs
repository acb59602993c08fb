//! Connections to the other servers of the fleet, for calls that are forwarded.

use std::{
    collections::HashMap,
    path::{Path, PathBuf},
    sync::{Arc, LazyLock, Mutex, PoisonError},
    time::{Duration, Instant},
};

use tokio_rustls::rustls::{
    RootCertStore,
    client::{WebPkiServerVerifier, danger::ServerCertVerifier},
    pki_types::CertificateDer,
};
use tonic::transport::{Channel, ClientTlsConfig, Endpoint, Identity};

use super::{
    tls::{self, REREAD_AFTER, TlsFiles},
    trust::OwnOr,
};
use crate::client::transport::{HEARTBEAT, root_cause, with_heartbeat};

/// The most that an owner can send ahead on one stream, when the caller is slow to read.
const STREAM_WINDOW: u32 = 256 << 10;
/// The shortest time between two warnings that a call could not be forwarded.
const WARNING_PERIOD: Duration = Duration::from_secs(10);

static SYSTEM_ROOTS: LazyLock<Vec<CertificateDer<'static>>> =
    LazyLock::new(|| rustls_native_certs::load_native_certs().certs);

pub(crate) struct Dialer {
    /// This server's own files, if it serves TLS.
    tls: Option<TlsFiles>,
    fleet_ca: Option<PathBuf>,
    /// By URL. They are kept for a moment, so that a crowd of callers does not reread the files.
    recent: Mutex<HashMap<String, Prepared>>,
    last_warning: Mutex<Option<Instant>>,
}

struct Prepared {
    at: Instant,
    endpoint: Endpoint,
}

/// The connections over which one caller's connection is forwarded, by the owner's URL.
///
/// Callers share none. So an owner applies its limits to each as if it had come directly, and one
/// that is slow to read holds up no other.
#[derive(Default)]
pub(super) struct Upstreams(Mutex<HashMap<String, Channel>>);

impl Upstreams {
    /// The channel connects when it is first used.
    pub fn to(&self, owner: &str, dialer: &Dialer) -> Result<Channel, String> {
        let mut channels = self.0.lock().unwrap_or_else(PoisonError::into_inner);
        if let Some(channel) = channels.get(owner) {
            return Ok(channel.clone());
        }
        let channel = dialer.endpoint(owner)?.connect_lazy();
        channels.insert(owner.into(), channel.clone());
        Ok(channel)
    }

    /// Makes the next call connect anew, with the certificates as they are then.
    pub fn forget(&self, owner: &str) {
        self.0.lock().unwrap_or_else(PoisonError::into_inner).remove(owner);
    }
}

impl Dialer {
    pub fn new(tls: Option<TlsFiles>, fleet_ca: Option<PathBuf>) -> Self {
        Self { tls, fleet_ca, recent: Mutex::default(), last_warning: Mutex::default() }
    }

    /// Fails if `--fleet-ca` names a file that cannot be used.
    pub fn check_fleet_ca(path: &Path) -> Result<(), String> {
        tls::certificates(path, &tls::read(path)?).map(drop)
    }

    pub(super) fn warn_of_failure(&self, owner: &str, cause: &str) {
        let mut last = self.last_warning.lock().unwrap_or_else(PoisonError::into_inner);
        if last.is_none_or(|last| last.elapsed() >= WARNING_PERIOD) {
            *last = Some(Instant::now());
            tracing::warn!(owner, cause, "cannot forward calls");
        }
    }

    fn endpoint(&self, url: &str) -> Result<Endpoint, String> {
        let mut recent = self.recent.lock().unwrap_or_else(PoisonError::into_inner);
        recent.retain(|_, prepared| prepared.at.elapsed() < REREAD_AFTER);
        if let Some(prepared) = recent.get(url) {
            return Ok(prepared.endpoint.clone());
        }
        let endpoint = self.prepare(url)?;
        recent.insert(url.into(), Prepared { at: Instant::now(), endpoint: endpoint.clone() });
        Ok(endpoint)
    }

    fn prepare(&self, url: &str) -> Result<Endpoint, String> {
        let endpoint = Endpoint::from_shared(url.to_owned()).map_err(|error| root_cause(&error))?;
        let endpoint = with_heartbeat(endpoint).initial_stream_window_size(STREAM_WINDOW);
        if url.starts_with("https://") {
            let secured = endpoint.tls_config_with_verifier(self.client_tls()?, self.verifier()?);
            secured.map_err(|error| root_cause(&error))
        } else if self.tls.is_some() {
            Err("a call that came by https is not forwarded by http".into())
        } else {
            Ok(endpoint)
        }
    }

    /// Only a server that demands a certificate of its own callers shows one on their behalf.
    fn client_tls(&self) -> Result<ClientTlsConfig, String> {
        let config = ClientTlsConfig::new().timeout(HEARTBEAT);
        let Some(own) = self.tls.as_ref().filter(|own| own.client_ca.is_some()) else {
            return Ok(config);
        };
        Ok(config.identity(Identity::from_pem(tls::read(&own.certificate)?, tls::read(&own.key)?)))
    }

    /// Trusts this server's own certificate, the issuers in its chain, and either `--fleet-ca` or the
    /// system's roots.
    fn verifier(&self) -> Result<Arc<dyn ServerCertVerifier>, String> {
        let load = |path: &PathBuf| tls::certificates(path, &tls::read(path)?);
        let chain = self.tls.as_ref().map_or(Ok(Vec::new()), |own| load(&own.certificate))?;
        let own = chain.first().cloned();
        let mut roots = RootCertStore::empty();
        roots.add_parsable_certificates(chain);
        roots.add_parsable_certificates(match &self.fleet_ca {
            Some(path) => load(path)?,
            None => SYSTEM_ROOTS.clone(),
        });
        let others = WebPkiServerVerifier::builder_with_provider(roots.into(), tls::provider());
        let others = others.build().map_err(|error| format!("{error}; give --fleet-ca"))?;
        Ok(Arc::new(OwnOr::<dyn ServerCertVerifier> { own, others }))
    }
}
