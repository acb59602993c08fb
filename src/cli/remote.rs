//! The server and the network that a command is about.

use tonic::transport::Channel;

use super::Failure;
use crate::{
    client::servers::Servers,
    model::DEFAULT_NETWORK,
    wire::pb::{self, operator_service_client::OperatorServiceClient},
};

pub(super) const DEFAULT_ADDRESS: &str = "127.0.0.1:50051";

#[derive(clap::Args, Clone)]
pub(super) struct Remote {
    /// The server to talk to, or several to try
    #[arg(long, global = true, value_name = "URL[,URL...]", env = "SHADOWPRICE_SERVER")]
    #[arg(default_value = DEFAULT_ADDRESS)]
    pub server: String,
    /// The network on that server
    #[arg(long, global = true, value_name = "NAME", default_value = DEFAULT_NETWORK)]
    pub network: String,
}

impl Remote {
    pub fn servers(&self) -> Result<Servers, Failure> {
        Ok(Servers::parse(&self.server)?)
    }

    pub async fn operator(&self) -> Result<OperatorServiceClient<Channel>, Failure> {
        Ok(OperatorServiceClient::new(self.servers()?.connect().await?))
    }

    pub async fn status(&self, channel: Channel) -> Result<pb::NetworkStatus, Failure> {
        let request = pb::GetNetworkRequest { network: self.network.clone() };
        let reply = OperatorServiceClient::new(channel).get_network(request).await?;
        Ok(reply.into_inner().status.unwrap_or_default())
    }

    /// The network's unit. A command that will run for long waits a little for its server.
    pub async fn wait_for_unit(&self) -> Result<String, Failure> {
        Ok(self.status(self.servers()?.connect_patiently().await?).await?.unit)
    }
}
