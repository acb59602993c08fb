//! Who may use a proxy.

use std::net::IpAddr;

use ipnet::IpNet;

use crate::enforcers::Secrets;

/// A client must pass both checks.
pub(crate) struct Access {
    /// If there are none, any address may connect.
    pub networks: Vec<IpNet>,
    /// Each is a user and a password, with a colon between.
    pub credentials: Option<Secrets>,
}

impl Access {
    pub(super) fn admits(&self, address: IpAddr) -> bool {
        let address = address.to_canonical();
        self.networks.is_empty() || self.networks.iter().any(|network| network.contains(&address))
    }

    pub(super) fn accepts(&self, credentials: Option<&[u8]>) -> bool {
        let known = self.credentials.as_ref();
        known.is_none_or(|known| credentials.is_some_and(|given| known.contains(given)))
    }
}
