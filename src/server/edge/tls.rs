//! TLS, from files that may be replaced while the server runs.

use std::{
    path::{Path, PathBuf},
    sync::Arc,
    time::{Duration, Instant},
};

use tokio_rustls::{
    TlsAcceptor,
    rustls::{
        RootCertStore, ServerConfig,
        crypto::{CryptoProvider, ring},
        pki_types::{CertificateDer, PrivateKeyDer, pem::PemObject},
        server::{WebPkiClientVerifier, danger::ClientCertVerifier},
    },
};

use super::trust::OwnOr;

/// The files are read again for a new connection, if they were last read this long ago.
pub(super) const REREAD_AFTER: Duration = Duration::from_secs(1);

#[derive(Clone)]
pub(crate) struct TlsFiles {
    pub certificate: PathBuf,
    pub key: PathBuf,
    pub client_ca: Option<PathBuf>,
}

pub(crate) struct Tls {
    files: TlsFiles,
    /// The outcome of the last reading, so that each change is loaded or warned of only once.
    contents: Result<Contents, String>,
    last_read: Instant,
    acceptor: TlsAcceptor,
}

/// What the [`TlsFiles`] hold, in PEM.
#[derive(Clone, PartialEq)]
struct Contents {
    chain: Vec<u8>,
    key: Vec<u8>,
    client_ca: Option<Vec<u8>>,
}

impl Tls {
    pub fn load(files: TlsFiles) -> Result<Self, String> {
        let contents = files.read()?;
        Ok(Self {
            acceptor: files.acceptor(&contents)?,
            contents: Ok(contents),
            last_read: Instant::now(),
            files,
        })
    }

    /// The acceptor for a new connection. If the files are half replaced, or do not match, the last
    /// good ones stay in use.
    pub fn acceptor(&mut self) -> TlsAcceptor {
        if self.last_read.elapsed() >= REREAD_AFTER {
            self.last_read = Instant::now();
            let contents = self.files.read();
            if contents != self.contents {
                match contents.clone().and_then(|contents| self.files.acceptor(&contents)) {
                    Ok(acceptor) => {
                        self.acceptor = acceptor;
                        tracing::info!("loaded new certificates");
                    }
                    Err(cause) => tracing::warn!("keeping the old certificates: {cause}"),
                }
                self.contents = contents;
            }
        }
        self.acceptor.clone()
    }
}

impl TlsFiles {
    fn read(&self) -> Result<Contents, String> {
        Ok(Contents {
            chain: read(&self.certificate)?,
            key: read(&self.key)?,
            client_ca: self.client_ca.as_deref().map(read).transpose()?,
        })
    }

    fn acceptor(
        &self,
        Contents { chain, key, client_ca }: &Contents,
    ) -> Result<TlsAcceptor, String> {
        // The parser's own error may quote the file, which here is a secret.
        let key = PrivateKeyDer::from_pem_slice(key)
            .map_err(|_| format!("{} holds no private key in PEM", self.key.display()))?;
        let (chain, provider) = (certificates(&self.certificate, chain)?, provider());
        let verifier = match self.client_ca.as_ref().zip(client_ca.as_ref()) {
            None => WebPkiClientVerifier::no_client_auth(),
            Some((path, pem)) => {
                let mut roots = RootCertStore::empty();
                roots.add_parsable_certificates(certificates(path, pem)?);
                // A client with no certificate may finish the handshake, so that health probes
                // work. The guard refuses it everything else.
                let verifier =
                    WebPkiClientVerifier::builder_with_provider(roots.into(), provider.clone())
                        .allow_unauthenticated();
                let others =
                    verifier.build().map_err(|error| format!("{}: {error}", path.display()))?;
                Arc::new(OwnOr::<dyn ClientCertVerifier> { own: chain.first().cloned(), others })
            }
        };
        let config =
            ServerConfig::builder_with_provider(provider).with_safe_default_protocol_versions();
        let config = config.map_err(|error| error.to_string())?.with_client_cert_verifier(verifier);
        let mut config = config.with_single_cert(chain, key).map_err(|error| {
            format!(
                "{} and {} do not make a pair: {error}",
                self.certificate.display(),
                self.key.display()
            )
        })?;
        config.alpn_protocols = vec![b"h2".into(), b"http/1.1".into()];
        Ok(Arc::new(config).into())
    }
}

pub(super) fn provider() -> Arc<CryptoProvider> {
    #[allow(
        deprecated,
        reason = "ring has no post-quantum key exchange, but it builds with a C compiler alone"
    )]
    Arc::new(ring::default_provider())
}

pub(super) fn read(path: &Path) -> Result<Vec<u8>, String> {
    std::fs::read(path).map_err(|error| format!("{}: {error}", path.display()))
}

pub(super) fn certificates(
    path: &Path,
    pem: &[u8],
) -> Result<Vec<CertificateDer<'static>>, String> {
    let found = CertificateDer::pem_slice_iter(pem).collect::<Result<Vec<_>, _>>();
    found
        .ok()
        .filter(|found| !found.is_empty())
        .ok_or_else(|| format!("{} holds no certificate in PEM", path.display()))
}
