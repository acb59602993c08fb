//! What libpq's TLS parameters mean, said in sqlx's terms.

use std::{
    env, fs,
    path::{Path, PathBuf},
};

use base64::prelude::{BASE64_STANDARD, Engine};
use sqlx::postgres::{PgConnectOptions, PgSslMode};
use tokio_rustls::rustls::pki_types::{CertificateDer, PrivateKeyDer, pem::PemObject};

use super::parameters::Parameters;
use crate::store::error::{Result, StoreError};

pub(super) struct Tls {
    mode: PgSslMode,
    /// `None` stands for the system's roots, in the modes that verify.
    roots: Option<Pem>,
    identity: Option<Identity>,
}

struct Identity {
    certificate: Pem,
    key: Pem,
}

/// A file is read for each connection, so that a renewed certificate needs no restart.
struct Pem {
    parameter: &'static str,
    source: Source,
}

enum Source {
    File(PathBuf),
    /// sqlx lets a variable hold the PEM itself.
    Inline(String),
}

impl Tls {
    pub fn new(parameters: &Parameters) -> Result<Self> {
        let trusts_system = parameters.get("sslrootcert") == Some("system");
        let mode = match parameters.parse("sslmode", "a mode of libpq's")? {
            Some(PgSslMode::VerifyFull) | None if trusts_system => PgSslMode::VerifyFull,
            Some(_) if trusts_system => {
                let reason = "must be verify-full with sslrootcert=system";
                return Err(parameters.refusal("sslmode", reason));
            }
            Some(mode) => mode,
            None if parameters.is("requiressl", "1") => PgSslMode::Require,
            None => PgSslMode::Prefer,
        };
        if matches!(mode, PgSslMode::Disable) {
            return Ok(Self { mode, roots: None, identity: None });
        }
        let roots = Pem::find(parameters, "sslrootcert", "root.crt").filter(|_| !trusts_system);
        if let (Some(_), Some(list)) = (&roots, default_file("root.crl")) {
            let reason = format!("{list:?} is a revocation list, and sslcrl is not supported");
            return Err(StoreError::Settings(reason));
        }
        if roots.is_some() && !matches!(mode, PgSslMode::VerifyFull) {
            // sqlx has no way to leave its built-in roots out.
            tracing::info!(
                "public authorities are trusted beside sslrootcert, so only sslmode=verify-full \
                 rules out another host"
            );
        }
        Ok(Self { mode, roots, identity: Identity::find(parameters)? })
    }

    /// The ways to connect, in the order in which they are tried.
    pub fn modes(&self) -> Vec<PgSslMode> {
        use PgSslMode::{Allow, Disable, Prefer, Require, VerifyCa};
        // Wherever libpq has roots, it verifies the chain.
        match (self.mode, self.roots.is_some()) {
            (Allow, false) => vec![Disable, Prefer],
            (Allow, true) => vec![Disable, VerifyCa],
            (Prefer, false) => vec![Prefer, Disable],
            (Prefer, true) => vec![VerifyCa, Disable],
            (Require, true) => vec![VerifyCa],
            (mode, _) => vec![mode],
        }
    }

    pub fn apply(&self, options: PgConnectOptions, mode: PgSslMode) -> Result<PgConnectOptions> {
        let mut options = options.ssl_mode(mode);
        match mode {
            PgSslMode::Disable => return Ok(options),
            PgSslMode::VerifyCa | PgSslMode::VerifyFull => {
                let roots = self.roots.as_ref().map(Pem::read::<CertificateDer>).transpose()?;
                options = options.ssl_root_cert_from_pem(roots.unwrap_or_else(system_roots));
            }
            _ => {}
        }
        if let Some(Identity { certificate, key }) = &self.identity {
            options = options
                .ssl_client_cert_from_pem(certificate.read::<CertificateDer>()?)
                .ssl_client_key_from_pem(key.read::<PrivateKeyDer>()?);
        }
        Ok(options)
    }
}

impl Identity {
    fn find(parameters: &Parameters) -> Result<Option<Self>> {
        let is_named = parameters.get("sslcert").or(parameters.get("sslkey")).is_some();
        if parameters.is("sslcertmode", "disable") {
            let conflict = parameters.refusal("sslcertmode", "rules out sslcert and sslkey");
            return if is_named { Err(conflict) } else { Ok(None) };
        }
        let certificate = Pem::find(parameters, "sslcert", "postgresql.crt");
        match (certificate, Pem::find(parameters, "sslkey", "postgresql.key")) {
            (Some(certificate), Some(key)) => Ok(Some(Self { certificate, key })),
            (Some(_), None) if is_named => Err(parameters.refusal("sslcert", "needs sslkey")),
            (None, Some(_)) if is_named => Err(parameters.refusal("sslkey", "needs sslcert")),
            _ => Ok(None),
        }
    }
}

impl Pem {
    fn find(parameters: &Parameters, parameter: &'static str, default: &str) -> Option<Self> {
        let source = match parameters.get(parameter) {
            Some(text) if text.contains("-----BEGIN") => Source::Inline(text.into()),
            Some(path) => Source::File(path.into()),
            None => Source::File(default_file(default)?),
        };
        Some(Self { parameter, source })
    }

    /// The text, which must hold a `T`.
    fn read<T: PemObject>(&self) -> Result<Vec<u8>> {
        let (place, text) = match &self.source {
            Source::File(path) => (format!("{} {path:?}", self.parameter), fs::read(path)),
            Source::Inline(text) => (self.parameter.into(), Ok(text.clone().into_bytes())),
        };
        let refusal = |reason| StoreError::Settings(format!("{place} {reason}"));
        let text = text.map_err(|error| refusal(format!("cannot be read: {error}")))?;
        T::from_pem_slice(&text)
            .map_err(|_| refusal("is not PEM of the right kind, or is encrypted".into()))?;
        Ok(text)
    }
}

/// A file in `~/.postgresql`, if it is there.
fn default_file(name: &str) -> Option<PathBuf> {
    let path = env::home_dir()?.join(Path::new(".postgresql").join(name));
    path.exists().then_some(path)
}

/// sqlx takes further roots only as PEM, and fails if one of them is malformed.
fn system_roots() -> Vec<u8> {
    let mut usable = tokio_rustls::rustls::RootCertStore::empty();
    let roots = rustls_native_certs::load_native_certs().certs.into_iter();
    let encode = |root| {
        let body = BASE64_STANDARD.encode(root);
        format!("-----BEGIN CERTIFICATE-----\n{body}\n-----END CERTIFICATE-----\n").into_bytes()
    };
    roots.filter(|root| usable.add(root.clone()).is_ok()).flat_map(encode).collect()
}
