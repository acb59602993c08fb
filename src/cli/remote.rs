//! The server and the network that a command is about.

use std::path::PathBuf;

use super::{Failure, input};
use crate::{
    client::{Builder, Client, servers::Servers, transport::Connection},
    model::DEFAULT_NETWORK,
    wire::pb::{self, operator_service_client::OperatorServiceClient},
};

pub(super) const DEFAULT_ADDRESS: &str = "127.0.0.1:50051";

#[derive(clap::Args, Clone, Default)]
pub(super) struct Remote {
    /// The server to talk to, or several to try
    #[arg(long, global = true, value_name = "URL[,URL...]", env = "SHADOWPRICE_SERVER")]
    #[arg(default_value = DEFAULT_ADDRESS)]
    server: String,
    /// The network on that server [default: default]
    #[arg(long, global = true, value_name = "NAME")]
    pub network: Option<String>,
    /// A bearer token. Other users can see a flag, so prefer the variable or a file
    #[arg(
        long,
        global = true,
        value_name = "SECRET",
        env = "SHADOWPRICE_TOKEN",
        hide_env_values = true,
        hide_short_help = true
    )]
    token: Option<String>,
    /// A file that holds the token
    #[arg(
        long,
        global = true,
        value_name = "FILE",
        env = "SHADOWPRICE_TOKEN_FILE",
        hide_short_help = true
    )]
    token_file: Option<PathBuf>,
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
}

impl Remote {
    /// The default network of an open server.
    pub fn at(server: String) -> Self {
        Self { server, ..Self::default() }
    }

    pub fn network(&self) -> String {
        self.network.as_deref().unwrap_or(DEFAULT_NETWORK).into()
    }

    pub fn servers(&self) -> Result<Servers, Failure> {
        let read = |path: &PathBuf| {
            std::fs::read_to_string(path).map_err(|error| input::refusal(path, error))
        };
        let token = self.token_file.as_ref().map(read).transpose()?.or_else(|| self.token.clone());
        Ok(Servers::new(Builder {
            servers: self.server.clone(),
            token: token.filter(|token| !token.is_empty()),
            ca: self.ca.clone(),
            identity: self.cert.clone().zip(self.key.clone()),
            user: ["USER", "USERNAME"].into_iter().find_map(|name| std::env::var(name).ok()),
        })?)
    }

    /// With a connection of its own, which is made when it is first needed.
    pub fn client(&self) -> Result<Client, Failure> {
        Ok(Client::of(self.servers()?).network(self.network()))
    }

    /// To the server that runs the network.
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

    /// The network's unit. A command that will run for long waits a little for its server.
    pub async fn wait_for_unit(&self) -> Result<String, Failure> {
        Ok(self.status(self.servers()?.locate_patiently(&self.network()).await?).await?.unit)
    }
}
