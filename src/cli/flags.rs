//! Flags, and readers of their values, that commands of several groups have.

use std::{
    net::{SocketAddr, ToSocketAddrs},
    path::PathBuf,
    time::Duration,
};

use crate::server::TlsFiles;

#[derive(clap::Args)]
pub(super) struct TlsFlags {
    /// Serve TLS with this certificate chain. New files are picked up without a restart
    #[arg(long, value_name = "PEM", requires = "tls_key")]
    tls_cert: Option<PathBuf>,
    /// Its private key
    #[arg(long, value_name = "PEM", requires = "tls_cert")]
    tls_key: Option<PathBuf>,
    /// Require a client certificate that one of these has signed
    #[arg(long, value_name = "PEM", requires = "tls_cert")]
    tls_client_ca: Option<PathBuf>,
}

impl TlsFlags {
    pub fn files(self) -> Option<TlsFiles> {
        let (certificate, key) = self.tls_cert.zip(self.tls_key)?;
        Some(TlsFiles { certificate, key, client_ca: self.tls_client_ca })
    }
}

pub(super) fn address(text: &str) -> Result<SocketAddr, String> {
    let found = text.to_socket_addrs().map_err(|error| format!("expected host:port ({error})"))?;
    found.min_by_key(SocketAddr::is_ipv6).ok_or_else(|| "this host has no address".into())
}

pub(super) fn up_to_an_hour(text: &str) -> Result<Duration, String> {
    let time = humantime::parse_duration(text).map_err(|error| error.to_string())?;
    (time <= Duration::from_hours(1)).then_some(time).ok_or_else(|| "must be at most 1h".into())
}
