//! TLS and mutual TLS, with certificates made for each test.

use std::{fs, path::Path};

use rcgen::{BasicConstraints, CertificateParams, ExtendedKeyUsagePurpose, IsCa, Issuer, KeyPair};
use shadowprice::client::{Client, ErrorKind, Source};
use tempfile::TempDir;

use crate::harness::{Server, TWO_LINKS, eventually};

pub fn issue(folder: &Path, name: &str) {
    issue_for(folder, name, "127.0.0.1", &[]);
}

/// Writes a new authority as `NAME-ca.pem`, and what it signs as `NAME.pem` and `NAME.key`. With no
/// `purposes`, the certificate is good for all.
pub fn issue_for(folder: &Path, name: &str, host: &str, purposes: &[ExtendedKeyUsagePurpose]) {
    let (mut authority, signer, key) =
        (CertificateParams::default(), KeyPair::generate().unwrap(), KeyPair::generate().unwrap());
    authority.is_ca = IsCa::Ca(BasicConstraints::Unconstrained);
    authority.distinguished_name.push(rcgen::DnType::CommonName, name);
    let root = authority.self_signed(&signer).unwrap();
    let mut leaf = CertificateParams::new([host.into()]).unwrap();
    leaf.extended_key_usages = purposes.into();
    let leaf = leaf.signed_by(&key, &Issuer::new(authority, signer)).unwrap();
    for (suffix, pem) in
        [("-ca.pem", root.pem()), (".pem", leaf.pem()), (".key", key.serialize_pem())]
    {
        fs::write(folder.join(format!("{name}{suffix}")), pem).unwrap();
    }
}

#[test]
fn new_certificates_are_used_without_a_restart_and_broken_ones_are_not() {
    let folder = TempDir::new().unwrap();
    let at = folder.path().display();
    issue(folder.path(), "server");
    let server = Server::start(&format!("--tls-cert {at}/server.pem --tls-key {at}/server.key"));
    fs::copy(format!("{at}/server-ca.pem"), format!("{at}/old-ca.pem")).unwrap();
    let (old, new) = (format!("--ca {at}/old-ca.pem"), format!("--ca {at}/server-ca.pem"));
    server.apply(TWO_LINKS, &old).ok();
    server.run("status").fails(1, "does it expect https?");
    issue(folder.path(), "other");
    server.run(&format!("status --ca {at}/other-ca.pem")).fails(1, "is the right CA given");
    let holder = server.spawn(&format!("source --json --id early --path a {old}"));
    holder.settles_at(1.0);

    fs::write(format!("{at}/server.key"), "half written").unwrap();
    eventually(|| {
        server.run(&format!("status {old}")).ok();
        server
            .process
            .log()
            .contains("keeping the old certificates")
            .then_some(())
            .ok_or_else(|| server.process.log())
    });
    issue(folder.path(), "server");
    eventually(|| {
        Some(server.run(&format!("status {new}")))
            .filter(|run| run.code == Some(0))
            .ok_or("the old one".into())
    });
    server.run(&format!("status {old}")).fails(1, "certificate");
    let _late = server.spawn(&format!("source --id late --path a {new}"));
    holder.settles_at(0.5);
}

#[tokio::test(flavor = "multi_thread")]
async fn mutual_tls_lets_in_only_what_its_authority_signed() {
    let folder = TempDir::new().unwrap();
    let at = folder.path().display();
    ["server", "client", "stranger"].iter().for_each(|name| issue(folder.path(), name));
    let server = Server::start(&format!(
        "--tls-cert {at}/server.pem --tls-key {at}/server.key --tls-client-ca {at}/client-ca.pem"
    ));
    let as_ =
        |name| format!("--ca {at}/server-ca.pem --cert {at}/{name}.pem --key {at}/{name}.key");
    server.apply(TWO_LINKS, &as_("client")).ok();
    server.run(&format!("status {}", as_("stranger"))).fails(1, "cannot reach");
    server
        .run(&format!("serve --tls-cert {at}/server.pem --tls-key {at}/client.key"))
        .fails(2, "do not make a pair");

    let builder = Client::builder(&server.address).ca(format!("{at}/server-ca.pem"));
    assert_eq!(builder.clone().connect().await.unwrap_err().kind(), ErrorKind::Denied);
    let client = builder
        .identity(format!("{at}/client.pem"), format!("{at}/client.key"))
        .connect()
        .await
        .unwrap();
    let mut lease = client.register(Source::new("job").path(["a"])).await.unwrap();
    crate::sdk::comes_to(&mut lease, |grant| grant.rate > 0.99).await;
}
