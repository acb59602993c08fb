//! Makes one connection, to whichever of the URL's hosts takes writes.

use std::{
    env,
    net::IpAddr,
    path::{Path, PathBuf},
    sync::atomic::{AtomicUsize, Ordering::Relaxed},
    time::Duration,
};

use percent_encoding::{NON_ALPHANUMERIC, utf8_percent_encode};
use sqlx::{
    ConnectOptions, Executor, PgConnection, Row,
    postgres::{PgConnectOptions, PgSslMode},
};

use super::{parameters::Parameters, passfile, tls::Tls, url};
use crate::store::{
    deadline::within,
    error::{HostFailure, Result, StoreError},
};

const DEFAULT_PORT: u16 = 5432;
/// How long one host may take to accept a connection, unless `connect_timeout` says otherwise.
const CONNECT_TIMEOUT: Duration = Duration::from_secs(4);

pub(in crate::store) struct Connector {
    /// The options for each host, without the password and TLS.
    hosts: Vec<PgConnectOptions>,
    /// The index of the host to try first.
    preferred: AtomicUsize,
    password: Option<String>,
    passfile: Option<PathBuf>,
    tls: Tls,
    timeout: Duration,
    skips_read_only: bool,
    may_name_hosts: bool,
}

impl Connector {
    pub fn new(url: &str) -> Result<Self> {
        let parameters = Parameters::read(url, |name| env::var(name).ok())?;
        let mut hosts = hosts(&parameters)?;
        if parameters.is("load_balance_hosts", "random") {
            fastrand::shuffle(&mut hosts);
        }
        let timeout = match parameters.parse::<i32>("connect_timeout", "a number of seconds")? {
            None => CONNECT_TIMEOUT,
            Some(..=0) => Duration::from_secs(i32::MAX as u64),
            Some(seconds) => Duration::from_secs(seconds as u64),
        };
        let wants_primary =
            ["read-write", "primary"].iter().any(|it| parameters.is("target_session_attrs", it));
        let passfile = parameters.get("passfile").map(PathBuf::from);
        Ok(Self {
            skips_read_only: wants_primary || hosts.len() > 1,
            hosts,
            preferred: AtomicUsize::new(0),
            password: parameters.get("password").map(String::from),
            passfile: passfile.or_else(|| Some(env::home_dir()?.join(".pgpass"))),
            tls: Tls::new(&parameters)?,
            timeout,
            may_name_hosts: !url::is_ambiguous(url),
        })
    }

    pub(super) async fn connect(&self) -> Result<PgConnection> {
        let (first, count) = (self.preferred.load(Relaxed), self.hosts.len());
        let mut failures = Vec::new();
        for index in (first..first + count).map(|index| index % count) {
            // The caller may give up on a host that hangs. The next caller then starts past it.
            self.preferred.store(index + 1, Relaxed);
            let host = &self.hosts[index];
            match within(self.timeout, self.connect_to(host)).await {
                Ok(connection) => {
                    self.preferred.store(index, Relaxed);
                    return Ok(connection);
                }
                Err(error) if count == 1 || matches!(error, StoreError::Settings(_)) => {
                    return Err(error);
                }
                Err(error) if self.may_name_hosts => {
                    let host = format!("{}:{}", host.get_host(), host.get_port());
                    failures.push(HostFailure { host, error });
                }
                Err(error) => {
                    failures.push(HostFailure { host: format!("host {}", index + 1), error });
                }
            }
        }
        Err(StoreError::NoHost(failures))
    }

    async fn connect_to(&self, host: &PgConnectOptions) -> Result<PgConnection> {
        let mut connection = self.log_in(host).await?;
        if self.skips_read_only {
            let answer = connection.fetch_one("SHOW transaction_read_only").await?;
            if answer.try_get::<&str, _>(0)? == "on" {
                return Err(StoreError::ReadOnly);
            }
        }
        Ok(connection)
    }

    /// Under `allow` and `prefer`, a host that turns one kind of connection down is offered the other.
    async fn log_in(&self, host: &PgConnectOptions) -> Result<PgConnection> {
        let is_socket = host.get_host().starts_with('/');
        if is_socket && matches!(Path::new(host.get_host()).try_exists(), Ok(false)) {
            return Err(StoreError::NoSocketFolder);
        }
        let modes = if is_socket { vec![PgSslMode::Disable] } else { self.tls.modes() };
        let options = host.clone().password(&self.password(host).unwrap_or_default());
        let failure = match establish(self.tls.apply(options.clone(), modes[0])?).await {
            Ok(connection) => return Ok(connection),
            Err(failure) => failure,
        };
        let Some(&fallback) = modes.get(1).filter(|_| failure.may_depend_on_tls()) else {
            return Err(failure);
        };
        match establish(self.tls.apply(options, fallback)?).await {
            Err(error) if error.may_depend_on_tls() && !failure.lacks_tls() => Err(failure),
            Ok(connection) if matches!(failure, StoreError::Tls(_)) => {
                tracing::warn!("connected in plain text, as sslmode=prefer allows: {failure}");
                Ok(connection)
            }
            result => result,
        }
    }

    fn password(&self, host: &PgConnectOptions) -> Option<String> {
        self.password.clone().or_else(|| {
            let (user, port) = (host.get_username(), host.get_port().to_string());
            let database = host.get_database().unwrap_or(user);
            let find =
                |name| passfile::find(self.passfile.as_ref()?, [name, &port, database, user]);
            let name = host.get_host();
            find(name).or_else(|| name.starts_with('/').then(|| find("localhost"))?)
        })
    }
}

/// PgBouncer refuses a login with one code, whether the password is wrong or Postgres has just told
/// it that it is starting. In the latter case it makes the next login wait, so a second refusal is
/// taken as final.
async fn establish(options: PgConnectOptions) -> Result<PgConnection> {
    let refusal = |result: &sqlx::Result<PgConnection>| {
        let error = result.as_ref().err()?.as_database_error()?;
        (error.code()? == "08P01").then(|| StoreError::Pooler(error.message().into()))
    };
    let mut result = options.connect().await;
    if refusal(&result).is_some() {
        result = options.connect().await;
    }
    refusal(&result).map_or_else(|| Ok(result?), Err)
}

fn hosts(parameters: &Parameters) -> Result<Vec<PgConnectOptions>> {
    let names: Vec<Option<String>> = parameters.list("host", "a name")?;
    let addresses: Vec<Option<IpAddr>> = parameters.list("hostaddr", "an IP address")?;
    let ports: Vec<Option<u16>> = parameters.list("port", "a number up to 65535")?;
    let count = names.len().max(addresses.len()).max(1);
    if !names.is_empty() && !addresses.is_empty() && names.len() != addresses.len() {
        return Err(parameters.refusal("hostaddr", "must have one address for each host"));
    }
    if ports.len() > 1 && ports.len() != count {
        return Err(parameters.refusal("port", "must be one number, or one for each host"));
    }
    let host = |index: usize| {
        let port = ports.get(index).or(ports.first()).copied().flatten().unwrap_or(DEFAULT_PORT);
        let address = addresses.get(index).copied().flatten();
        let name = names.get(index).cloned().flatten().or(address.map(|it| it.to_string()));
        let mut options = common_options(parameters)?.port(port);
        if let Some(name) = name {
            options = options.host(&name);
        }
        if let Some(address) = address {
            options = options.hostaddr(address);
        }
        Ok(options)
    };
    (0..count).map(host).collect()
}

fn common_options(parameters: &Parameters) -> Result<PgConnectOptions> {
    // sqlx takes `options` as they are only from a URL. The empty password keeps it from reading the
    // password file.
    let mut url = String::from("postgres://?password=");
    for options in parameters.url_options() {
        url += &format!("&options={}", utf8_percent_encode(options, NON_ALPHANUMERIC));
    }
    let name = parameters.get("application_name").or(parameters.get("fallback_application_name"));
    // A pooler refuses `extra_float_digits`, and may run a named statement on a backend that has not
    // prepared it.
    let cached_statements = parameters.parse("statement-cache-capacity", "a whole number")?;
    let mut options = url
        .parse::<PgConnectOptions>()?
        .application_name(name.unwrap_or("shadowprice"))
        .extra_float_digits(None)
        .statement_cache_capacity(cached_statements.map_or(0, |count: u16| count.into()));
    if let Some(user) = parameters.get("user") {
        options = options.username(user);
    }
    if let Some(database) = parameters.get("dbname") {
        options = options.database(database);
    }
    Ok(options)
}
