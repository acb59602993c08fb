//! libpq's parameters and variables: each is honoured or named, and no password is shown.

use std::{fs, os::unix::fs::PermissionsExt, path::Path};

use tempfile::TempDir;

use crate::{
    harness::{Finished, Process, Server, TWO_LINKS, eventually, shadowprice},
    postgres::Postgres,
    tls::issue,
};

/// Lists the tokens with the fullest log, and with only these variables of libpq's.
fn connect(url: &str, variables: &[(&str, &str)], home: &Path) -> Finished {
    let mut command = shadowprice("token list");
    command.env_clear().env("DATABASE_URL", url).env("HOME", home).env("RUST_LOG", "trace");
    let finished =
        Process::start(command.envs(variables.iter().copied()).current_dir(home)).finish();
    assert!(!finished.errors.contains("hunter2"), "{finished:?}");
    finished
}

#[test]
fn what_cannot_be_honoured_is_refused_by_name() {
    let home = TempDir::new().unwrap();
    let url = format!("postgres:///db?host={}&password=hunter2", home.path().display());
    for (query, message) in [
        ("channel_binding=require", "channel_binding in the URL"),
        ("ssl_mode=require", "\"ssl_mode\"; did you mean \"sslmode\"?"),
        ("sslmode=hunter2", "sslmode in the URL"),
        ("sslmode=require&sslrootcert=system", "must be verify-full"),
        ("sslpassword=hunter2", "sslpassword in the URL is not supported"),
        ("sslcert=me.pem", "needs sslkey"),
        ("gssencmode=require", "gssencmode"),
        ("require_auth=scram-sha-256", "require_auth"),
        ("ssl_min_protocol_version=TLSv1.3", "ssl_min_protocol_version"),
        ("target_session_attrs=standby", "target_session_attrs"),
        ("connect_timeout=soon", "connect_timeout"),
        ("port=1,2", "one for each host"),
        ("passwrod=hunter2", "did you mean \"password\"?"),
        ("hunter2=x", "not percent-encoded"),
        ("hunter2", "parameter 3 of the URL"),
        ("user=a%00b", "zero byte"),
        ("keepalives_idle=30", "keepalives_idle in the URL has no effect"),
    ] {
        connect(&format!("{url}&{query}"), &[], home.path()).fails(1, message);
    }
    for variable @ (name, _) in [
        ("PGSSLMODE", "requir"),
        ("PGCHANNELBINDING", "require"),
        ("PGSERVICE", "prices"),
        ("PGSSLCRL", "list.pem"),
        ("PGPORT", "none"),
        ("PGHOSTADDR", "nowhere"),
    ] {
        connect(&url, &[variable], home.path()).fails(1, name);
    }
    connect("postgres://me:hunter2/x@localhost/db", &[], home.path()).fails(1, "port in the URL");
}

#[test]
fn a_password_may_come_from_the_url_a_variable_or_a_file() {
    let Some(postgres) = Postgres::start() else { return };
    postgres.sql(&["ALTER ROLE tester PASSWORD 'hunter2:/'"]);
    postgres.write("pg_hba.conf", "local all all scram-sha-256\n");
    postgres.crash();
    postgres.resume();
    let home = TempDir::new().unwrap();
    let url = format!("postgres://tester@/postgres?host={}", postgres.folder().display());
    connect(&url, &[], home.path()).fails(1, "password authentication failed");
    connect(&url, &[("PGPASSWORD", "hunter2:/")], home.path()).ok();
    let with_password = url.replace("tester", "tester:hunter2%3A%2F");
    connect(&with_password, &[("PGPASSWORD", "wrong")], home.path()).ok();

    let file = home.path().join(".pgpass");
    fs::write(&file, "*:hunter2\nlocalhost:5432:postgres:tester:hunter2\\:/\n").unwrap();
    fs::set_permissions(&file, fs::Permissions::from_mode(0o644)).unwrap();
    connect(&url, &[], home.path()).fails(1, "ignoring the password file");
    fs::set_permissions(&file, fs::Permissions::from_mode(0o600)).unwrap();
    connect(&url, &[], home.path()).ok();
    fs::rename(&file, home.path().join("other")).unwrap();
    connect(&format!("{url}&passfile=other"), &[], home.path()).ok();
}

#[test]
fn certificates_are_checked_as_libpq_checks_them() {
    let Some(mut postgres) = Postgres::start() else { return };
    let home = TempDir::new().unwrap();
    let home = home.path();
    for name in ["server", "other", "client"] {
        issue(home, name);
    }
    for name in ["server.pem", "server.key", "client-ca.pem"] {
        postgres.write(name, &fs::read_to_string(home.join(name)).unwrap());
    }
    postgres.sql(&[
        "CREATE ROLE certified LOGIN SUPERUSER",
        "CREATE ROLE plain LOGIN SUPERUSER",
        "ALTER SYSTEM SET ssl = on",
        "ALTER SYSTEM SET ssl_cert_file = 'server.pem'",
        "ALTER SYSTEM SET ssl_key_file = 'server.key'",
        "ALTER SYSTEM SET ssl_ca_file = 'client-ca.pem'",
    ]);
    let rules = "hostssl all tester all trust\nhostnossl all plain all trust\n\
                 hostssl all certified all trust clientcert=verify-ca\n";
    postgres.write("pg_hba.conf", rules);
    let port = postgres.listen_on_loopback();
    let url = |query: &str| format!("postgres://tester@127.0.0.1:{port}/postgres?{query}");
    let with = |query: &str| connect(&url(query), &[], home);

    for query in [
        "",
        "sslmode=allow",
        "sslmode=require",
        "user=plain",
        "sslmode=require&sslrootcert=server-ca.pem",
        "ssl-mode=verify-full&ssl-ca=server-ca.pem",
        "sslmode=verify-ca&sslrootcert=server-ca.pem&host=db.invalid&hostaddr=127.0.0.1",
        "user=certified&sslcert=client.pem&sslkey=client.key",
    ] {
        with(query).ok();
    }
    for (query, message) in [
        ("sslmode=disable", "no encryption"),
        ("sslmode=require&user=plain", "SSL encryption"),
        ("sslmode=require&sslrootcert=other-ca.pem", "UnknownIssuer"),
        ("sslmode=require&sslrootcert=absent.pem", "\"absent.pem\" cannot be read"),
        ("sslmode=require&sslrootcert=server.key", "is not PEM of the right kind"),
        ("sslmode=verify-full", "UnknownIssuer"),
        (
            "sslmode=verify-full&sslrootcert=server-ca.pem&host=db.invalid&hostaddr=127.0.0.1",
            "name",
        ),
        ("user=certified", "requires a valid client certificate"),
    ] {
        with(query).fails(1, message);
    }
    let system = url("sslrootcert=system");
    connect(&system, &[("SSL_CERT_FILE", "server-ca.pem")], home).ok();
    connect(&system, &[("SSL_CERT_FILE", "other-ca.pem")], home).fails(1, "UnknownIssuer");
    let variables = [("PGSSLMODE", "require"), ("PGSSLROOTCERT", "other-ca.pem")];
    connect(&url(""), &variables, home).fails(1, "UnknownIssuer");

    fs::create_dir(home.join(".postgresql")).unwrap();
    fs::copy(home.join("other-ca.pem"), home.join(".postgresql/root.crt")).unwrap();
    with("sslmode=require").fails(1, "UnknownIssuer");
    assert!(with("user=plain").errors.contains("connected in plain text"));
}

#[test]
fn of_several_hosts_the_one_that_takes_writes_is_found_and_followed() {
    let (Some(primary), Some(standby)) = (Postgres::start(), Postgres::start()) else { return };
    standby.crash();
    let data = standby.folder().join("data");
    fs::remove_dir_all(&data).unwrap();
    primary.copy_as_standby(&data);
    standby.resume();

    let absent = TempDir::new().unwrap();
    let hosts = [absent.path(), standby.folder(), primary.folder()];
    let hosts = hosts.map(|folder| folder.display().to_string().replace('/', "%2F")).join(",");
    let server = Server::start(&format!("--database-url postgres://tester@{hosts}/postgres"));
    server.apply(TWO_LINKS, "").ok();
    eventually(|| {
        let output = standby.psql(&["SELECT count(*) FROM links"]).output().unwrap();
        if output.stdout == b"2\n" { Ok(()) } else { Err(format!("{output:?}")) }
    });

    primary.crash();
    server.apply(&TWO_LINKS.replace('1', "2"), "").fails(1, "it is read-only");
    standby.sql(&["SELECT pg_promote()"]);
    server.comes_to("status", |status| status["store_failing"] == false);
    server.apply(&TWO_LINKS.replace("'b'", "'c'"), "").ok();
    assert_eq!(standby.sql(&["SELECT id FROM links ORDER BY id"]), "a\nc\n");
}
