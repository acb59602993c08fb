//! The connections that carry signed notes to the other members.

use std::{sync::Arc, time::Duration};

use tokio_rustls::rustls::{
    DigitallySignedStruct, Error, SignatureScheme,
    client::danger::{HandshakeSignatureValid, ServerCertVerified, ServerCertVerifier},
    crypto::{self, WebPkiSupportedAlgorithms},
    pki_types::{CertificateDer, ServerName, UnixTime},
};
use tonic::transport::{self, Channel, ClientTlsConfig, Endpoint};

use crate::wire::pb::fleet_service_client::FleetServiceClient;

pub(super) type Client = FleetServiceClient<Channel>;

/// The time allowed to connect, and to answer a note.
pub(super) const TIMEOUT: Duration = Duration::from_millis(1500);
/// No note is longer than this.
pub(crate) const MAX_NOTE_BYTES: usize = 1024;

/// It connects when it is first used.
pub(super) fn dial(url: &str) -> Result<Client, transport::Error> {
    let mut endpoint = Endpoint::from_shared(url.to_owned())?.connect_timeout(TIMEOUT);
    if url.starts_with("https://") {
        #[allow(deprecated, reason = "the listener uses ring too")]
        let algorithms = crypto::ring::default_provider().signature_verification_algorithms;
        let config = ClientTlsConfig::new().timeout(TIMEOUT);
        endpoint = endpoint.tls_config_with_verifier(config, Arc::new(AnyIssuer(algorithms)))?;
    }
    Ok(FleetServiceClient::new(endpoint.connect_lazy()).max_decoding_message_size(MAX_NOTE_BYTES))
}

/// Takes a certificate whoever issued it. A note holds no secret, and its own signature says who sent
/// it, so an impostor could only drop it. In return, a fleet needs no CA to outlast its database.
#[derive(Debug)]
struct AnyIssuer(WebPkiSupportedAlgorithms);

impl ServerCertVerifier for AnyIssuer {
    fn verify_server_cert(
        &self,
        _: &CertificateDer<'_>,
        _: &[CertificateDer<'_>],
        _: &ServerName<'_>,
        _: &[u8],
        _: UnixTime,
    ) -> Result<ServerCertVerified, Error> {
        Ok(ServerCertVerified::assertion())
    }

    fn verify_tls12_signature(
        &self,
        message: &[u8],
        certificate: &CertificateDer<'_>,
        signature: &DigitallySignedStruct,
    ) -> Result<HandshakeSignatureValid, Error> {
        crypto::verify_tls12_signature(message, certificate, signature, &self.0)
    }

    fn verify_tls13_signature(
        &self,
        message: &[u8],
        certificate: &CertificateDer<'_>,
        signature: &DigitallySignedStruct,
    ) -> Result<HandshakeSignatureValid, Error> {
        crypto::verify_tls13_signature(message, certificate, signature, &self.0)
    }

    fn supported_verify_schemes(&self) -> Vec<SignatureScheme> {
        self.0.supported_schemes()
    }
}
