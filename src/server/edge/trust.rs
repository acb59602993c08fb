//! How the servers of a fleet know each other's certificates.
//!
//! They often share one, which may name only their balancer and be valid only for serving. Whoever
//! proves that it holds the key of this server's own certificate is one of them, whoever signed it.

use std::sync::Arc;

use tokio_rustls::rustls::{
    DigitallySignedStruct, DistinguishedName, Error, SignatureScheme,
    client::danger::{HandshakeSignatureValid, ServerCertVerified, ServerCertVerifier},
    pki_types::{CertificateDer, ServerName, UnixTime},
    server::danger::{ClientCertVerified, ClientCertVerifier},
};

/// Accepts this server's own certificate, and leaves every other to `others`. The proof that the
/// peer holds the key is checked by `others` in both cases.
#[derive(Debug)]
pub(super) struct OwnOr<V: ?Sized> {
    pub own: Option<CertificateDer<'static>>,
    pub others: Arc<V>,
}

/// The methods that both traits have, and that are left to `others`.
macro_rules! check_signatures_as_others_do {
    () => {
        fn verify_tls12_signature(
            &self,
            message: &[u8],
            certificate: &CertificateDer<'_>,
            signature: &DigitallySignedStruct,
        ) -> Result<HandshakeSignatureValid, Error> {
            self.others.verify_tls12_signature(message, certificate, signature)
        }

        fn verify_tls13_signature(
            &self,
            message: &[u8],
            certificate: &CertificateDer<'_>,
            signature: &DigitallySignedStruct,
        ) -> Result<HandshakeSignatureValid, Error> {
            self.others.verify_tls13_signature(message, certificate, signature)
        }

        fn supported_verify_schemes(&self) -> Vec<SignatureScheme> {
            self.others.supported_verify_schemes()
        }
    };
}

impl ServerCertVerifier for OwnOr<dyn ServerCertVerifier> {
    fn verify_server_cert(
        &self,
        certificate: &CertificateDer<'_>,
        intermediates: &[CertificateDer<'_>],
        name: &ServerName<'_>,
        ocsp_response: &[u8],
        now: UnixTime,
    ) -> Result<ServerCertVerified, Error> {
        if self.own.as_ref() == Some(certificate) {
            return Ok(ServerCertVerified::assertion());
        }
        self.others.verify_server_cert(certificate, intermediates, name, ocsp_response, now)
    }

    check_signatures_as_others_do!();
}

impl ClientCertVerifier for OwnOr<dyn ClientCertVerifier> {
    fn verify_client_cert(
        &self,
        certificate: &CertificateDer<'_>,
        intermediates: &[CertificateDer<'_>],
        now: UnixTime,
    ) -> Result<ClientCertVerified, Error> {
        if self.own.as_ref() == Some(certificate) {
            return Ok(ClientCertVerified::assertion());
        }
        self.others.verify_client_cert(certificate, intermediates, now)
    }

    fn client_auth_mandatory(&self) -> bool {
        self.others.client_auth_mandatory()
    }

    fn root_hint_subjects(&self) -> &[DistinguishedName] {
        self.others.root_hint_subjects()
    }

    check_signatures_as_others_do!();
}
