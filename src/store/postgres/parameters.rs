//! libpq's connection parameters, from a URL and the environment. None is dropped in silence, and no
//! message quotes a value, since that might be a password.

use std::{collections::BTreeMap, str::FromStr};

use super::url::{self, Pair};
use crate::{
    model::did_you_mean,
    store::error::{Result, StoreError},
};

enum Support {
    Honoured,
    /// These values are honoured, or ask for what is done anyway. Others are refused.
    Only(&'static [&'static str]),
    Refused,
    /// It can change neither the security of a connection nor what is stored. A warning says why.
    Needless(&'static str),
}

use Support::{Honoured, Needless, Only, Refused};

const DEADLINES: Support = Needless("every transaction has a time limit, which finds a dead host");

/// Each parameter's name, its variable if it has one, and what becomes of it.
const PARAMETERS: &[(&str, &str, Support)] = &[
    ("host", "PGHOST", Honoured),
    ("hostaddr", "PGHOSTADDR", Honoured),
    ("port", "PGPORT", Honoured),
    ("dbname", "PGDATABASE", Honoured),
    ("user", "PGUSER", Honoured),
    ("password", "PGPASSWORD", Honoured),
    ("passfile", "PGPASSFILE", Honoured),
    ("connect_timeout", "PGCONNECT_TIMEOUT", Honoured),
    ("options", "PGOPTIONS", Honoured),
    ("application_name", "PGAPPNAME", Honoured),
    ("fallback_application_name", "", Honoured),
    ("statement-cache-capacity", "", Honoured),
    ("target_session_attrs", "PGTARGETSESSIONATTRS", Only(&["any", "read-write", "primary"])),
    ("load_balance_hosts", "PGLOADBALANCEHOSTS", Only(&["disable", "random"])),
    (
        "sslmode",
        "PGSSLMODE",
        Only(&["disable", "allow", "prefer", "require", "verify-ca", "verify-full"]),
    ),
    ("ssl", "", Only(&["true"])),
    ("requiressl", "PGREQUIRESSL", Only(&["0", "1"])),
    ("sslrootcert", "PGSSLROOTCERT", Honoured),
    ("sslcert", "PGSSLCERT", Honoured),
    ("sslkey", "PGSSLKEY", Honoured),
    ("sslcertmode", "PGSSLCERTMODE", Only(&["allow", "disable"])),
    ("sslsni", "PGSSLSNI", Only(&["1"])),
    ("sslnegotiation", "PGSSLNEGOTIATION", Only(&["postgres"])),
    ("sslcompression", "PGSSLCOMPRESSION", Only(&["0"])),
    ("ssl_min_protocol_version", "PGSSLMINPROTOCOLVERSION", Only(&["TLSv1", "TLSv1.1", "TLSv1.2"])),
    ("ssl_max_protocol_version", "PGSSLMAXPROTOCOLVERSION", Only(&["TLSv1.3"])),
    ("min_protocol_version", "PGMINPROTOCOLVERSION", Only(&["3.0"])),
    ("max_protocol_version", "PGMAXPROTOCOLVERSION", Only(&["3.0", "3.2", "latest"])),
    ("channel_binding", "PGCHANNELBINDING", Only(&["disable", "prefer"])),
    ("gssencmode", "PGGSSENCMODE", Only(&["disable", "prefer"])),
    ("gssdelegation", "PGGSSDELEGATION", Only(&["0"])),
    ("replication", "", Only(&["0", "false", "no", "off"])),
    ("gsslib", "PGGSSLIB", Refused),
    ("krbsrvname", "PGKRBSRVNAME", Refused),
    ("oauth_client_id", "", Refused),
    ("oauth_client_secret", "", Refused),
    ("oauth_issuer", "", Refused),
    ("oauth_scope", "", Refused),
    ("require_auth", "PGREQUIREAUTH", Refused),
    ("requirepeer", "PGREQUIREPEER", Refused),
    ("scram_client_key", "", Refused),
    ("scram_server_key", "", Refused),
    ("service", "PGSERVICE", Refused),
    ("sslcrl", "PGSSLCRL", Refused),
    ("sslcrldir", "PGSSLCRLDIR", Refused),
    ("sslkeylogfile", "", Refused),
    ("sslpassword", "", Refused),
    ("client_encoding", "PGCLIENTENCODING", Needless("text is always sent as UTF-8")),
    ("datestyle", "PGDATESTYLE", Needless("times are stored as numbers")),
    ("timezone", "PGTZ", Needless("times are stored as numbers")),
    ("geqo", "PGGEQO", Needless("no statement joins enough tables")),
    ("keepalives", "", DEADLINES),
    ("keepalives_count", "", DEADLINES),
    ("keepalives_idle", "", DEADLINES),
    ("keepalives_interval", "", DEADLINES),
    ("tcp_user_timeout", "", DEADLINES),
];

struct Given {
    value: String,
    /// How a message names it: as a parameter of the URL, or as a variable.
    origin: String,
}

pub(super) struct Parameters {
    given: BTreeMap<&'static str, Given>,
    /// The URL's `options`, which add to those of `PGOPTIONS`.
    options: Vec<String>,
}

impl Parameters {
    /// `variable` looks a name up in the environment, which fills in what the URL leaves out.
    pub fn read(url: &str, variable: impl Fn(&str) -> Option<String>) -> Result<Self> {
        let mut this = Self { given: BTreeMap::new(), options: Vec::new() };
        for &(name, origin, _) in PARAMETERS.iter().filter(|(_, origin, _)| !origin.is_empty()) {
            if let Some(value) = variable(origin) {
                this.given.insert(name, Given { value, origin: origin.into() });
            }
        }
        let mut follows_password = false;
        for pair in url::pairs(url)? {
            let is_password = pair.name == "password" && url.contains("password=");
            this.add(pair, follows_password || url::is_ambiguous(url))?;
            follows_password = is_password;
        }
        this.given.retain(|_, given| !given.value.is_empty());
        this.check()?;
        Ok(this)
    }

    /// `may_be_secret` says that what looks like a name might be the rest of a password.
    fn add(&mut self, Pair { name, value }: Pair, may_be_secret: bool) -> Result<()> {
        if let Some(setting) = name.strip_prefix("options[").and_then(|n| n.strip_suffix(']')) {
            let escaped = format!("{setting}={value}").replace('\\', r"\\").replace(' ', r"\ ");
            self.options.push(format!("-c {escaped}"));
            return Ok(());
        }
        let origin = format!("{name} in the URL");
        // libpq has `ssl=true` from JDBC. The names with hyphens are sqlx's.
        let (name, value) = match (&*name, &*value) {
            ("ssl", "true") | ("requiressl", "1") => ("sslmode", "require".into()),
            ("ssl-mode", _) => ("sslmode", value),
            ("ssl-root-cert" | "ssl-ca", _) => ("sslrootcert", value),
            ("ssl-cert", _) => ("sslcert", value),
            ("ssl-key", _) => ("sslkey", value),
            (name, _) => (name, value),
        };
        match PARAMETERS.iter().find(|(known, ..)| *known == name) {
            Some(("options", ..)) => self.options.push(value),
            Some((name, ..)) => _ = self.given.insert(name, Given { value, origin }),
            None => return Err(unknown(name, may_be_secret)),
        }
        Ok(())
    }

    fn check(&self) -> Result<()> {
        for (name, _, support) in PARAMETERS {
            let Some(Given { value, origin }) = self.given.get(name) else { continue };
            match support {
                Only(values) if !values.iter().any(|one| one.eq_ignore_ascii_case(value)) => {
                    let reason = format!("is supported only as {}", values.join(" or "));
                    return Err(self.refusal(name, &reason));
                }
                Refused => return Err(self.refusal(name, "is not supported")),
                Needless(reason) => tracing::warn!("{origin} has no effect: {reason}"),
                Honoured | Only(_) => {}
            }
        }
        Ok(())
    }

    pub fn get(&self, name: &str) -> Option<&str> {
        self.given.get(name).map(|given| &*given.value)
    }

    pub fn is(&self, name: &str, value: &str) -> bool {
        self.get(name).is_some_and(|given| given.eq_ignore_ascii_case(value))
    }

    pub fn parse<T: FromStr>(&self, name: &str, expected: &str) -> Result<Option<T>> {
        self.get(name).map(|value| self.parse_item(name, value, expected)).transpose()
    }

    /// A list with an item for each host. An empty item stands for the default.
    pub fn list<T: FromStr>(&self, name: &str, expected: &str) -> Result<Vec<Option<T>>> {
        let items = self.get(name).into_iter().flat_map(|list| list.split(','));
        let parse = |item: &str| (!item.is_empty()).then(|| self.parse_item(name, item, expected));
        items.map(|item| parse(item).transpose()).collect()
    }

    fn parse_item<T: FromStr>(&self, name: &str, text: &str, expected: &str) -> Result<T> {
        text.trim().parse().map_err(|_| self.refusal(name, &format!("must be {expected}")))
    }

    pub fn url_options(&self) -> &[String] {
        &self.options
    }

    pub fn refusal(&self, name: &str, reason: &str) -> StoreError {
        let origin = self.given.get(name).map_or(name, |given| &given.origin);
        StoreError::Settings(format!("{origin} {reason}"))
    }
}

fn unknown(name: &str, may_be_secret: bool) -> StoreError {
    let hint = did_you_mean(name, PARAMETERS.iter().map(|(name, ..)| *name));
    StoreError::Settings(if may_be_secret && hint.is_empty() {
        "the URL has an unknown parameter, or a password whose &, / or ? is not percent-encoded"
            .into()
    } else {
        format!("the URL has the unknown parameter {name:?}{hint}")
    })
}
