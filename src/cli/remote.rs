//! The server and the network that a command is about.

use std::path::PathBuf;

use tonic::Code;

use super::Failure;
use crate::{
    client::{Builder, Client, DEFAULT_ADDRESS, connection::Connection, servers::Servers},
    model::DEFAULT_NETWORK,
    wire::pb::{
        self, link_service_client::LinkServiceClient,
        operator_service_client::OperatorServiceClient,
    },
};

#[derive(clap::Args, Clone, Default)]
pub(super) struct Remote {
    /// The server to talk to, or several to try
    #[arg(long, global = true, value_name = "URL[,URL...]", env = "SHADOWPRICE_SERVER")]
    #[arg(default_value = DEFAULT_ADDRESS)]
    server: String,
    /// The network on that server [default: default]
    #[arg(long, global = true, value_name = "NAME")]
    pub network: Option<String>,
    /// A file that holds a bearer token. Without it, the token is SHADOWPRICE_TOKEN, or is in the file
    /// that SHADOWPRICE_TOKEN_FILE names
    #[arg(long, global = true, value_name = "FILE", hide_short_help = true)]
    token_file: Option<PathBuf>,
    /// The token itself, which other users of this machine can then see
    #[arg(
        long,
        global = true,
        value_name = "SECRET",
        conflicts_with = "token_file",
        hide_short_help = true
    )]
    token: Option<String>,
    /// Trust these certificates, in place of the system's
    #[arg(long, global = true, value_name = "PEM", env = "SHADOWPRICE_CA", hide_short_help = true)]
    ca: Option<PathBuf>,
    /// This client's certificate, for mutual TLS
    #[arg(
        long,
        global = true,
        value_name = "PEM",
        env = "SHADOWPRICE_CERT",
        requires = "key",
        hide_short_help = true
    )]
    cert: Option<PathBuf>,
    /// Its private key
    #[arg(
        long,
        global = true,
        value_name = "PEM",
        env = "SHADOWPRICE_KEY",
        requires = "cert",
        hide_short_help = true
    )]
    key: Option<PathBuf>,
    #[arg(skip)]
    socket_priority: Option<u32>,
}

impl Remote {
    /// The default network of a server that needs no credentials.
    pub fn at(server: String) -> Self {
        Self { server, ..Self::default() }
    }

    /// The same server, reached by packets that Linux gives this priority.
    #[cfg(target_os = "linux")]
    pub fn with_socket_priority(&self, priority: u32) -> Self {
        Self { socket_priority: Some(priority), ..self.clone() }
    }

    pub fn network(&self) -> String {
        self.network.as_deref().unwrap_or(DEFAULT_NETWORK).into()
    }

    pub fn servers(&self) -> Result<Servers, Failure> {
        let builder = Builder {
            servers: self.server.clone(),
            token: self.token.clone(),
            ca: self.ca.clone(),
            identity: self.cert.clone().zip(self.key.clone()),
            user: ["USER", "USERNAME"].into_iter().find_map(|name| std::env::var(name).ok()),
            socket_priority: self.socket_priority,
        };
        let builder =
            self.token_file.iter().try_fold(builder, Builder::token_file)?.or_environment()?;
        // An empty `--server` is a mistake, and does not stand for the default.
        Ok(Servers::new(Builder { servers: self.server.clone(), ..builder })?)
    }

    /// A new client. It has a connection of its own, which is made when it is first needed.
    pub fn client(&self) -> Result<Client, Failure> {
        Ok(Client::of(self.servers()?).network(self.network()))
    }

    /// Connects to the server that runs the network.
    pub async fn connect(&self) -> Result<Connection, Failure> {
        Ok(self.servers()?.locate(&self.network()).await?)
    }

    pub async fn operator(&self) -> Result<OperatorServiceClient<Connection>, Failure> {
        Ok(OperatorServiceClient::new(self.connect().await?))
    }

    pub async fn status(&self, connection: Connection) -> Result<pb::NetworkStatus, Failure> {
        let request = pb::GetNetworkRequest { network: self.network() };
        let reply = OperatorServiceClient::new(connection).get_network(request).await?;
        Ok(reply.into_inner().status.unwrap_or_default())
    }

    pub async fn overrides(&self) -> Result<Vec<pb::Override>, Failure> {
        let request = pb::ListOverridesRequest { network: self.network() };
        Ok(self.operator().await?.list_overrides(request).await?.into_inner().overrides)
    }

    /// The unit of a link, if it exists and has one of its own. An agent's token may not list links, but may watch one.
    pub async fn unit_of_link(&self, link: &str) -> Result<Option<String>, Failure> {
        let request = pb::WatchPriceRequest { network: self.network(), link_id: link.into() };
        let mut service = LinkServiceClient::new(self.connect().await?);
        let first = async { service.watch_price(request).await?.into_inner().message().await };
        match first.await {
            Ok(first) => Ok(first.and_then(|first| first.price?.state?.link?.unit)),
            // The call that follows says what is wrong with an id.
            Err(status) if matches!(status.code(), Code::NotFound | Code::InvalidArgument) => {
                Ok(None)
            }
            Err(status) => Err(status.into()),
        }
    }

    /// Asks for the network's unit. It waits a few seconds for a server, so that a long-running command
    /// may be started together with one.
    pub async fn wait_for_unit(&self) -> Result<String, Failure> {
        Ok(self.status(self.servers()?.locate_patiently(&self.network()).await?).await?.unit)
    }
}
