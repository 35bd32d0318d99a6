//! Opens a gRPC channel to a node, for a neighbour or for the launcher.

use std::time::Duration;

use hyper_util::rt::TokioIo;
use qdpj_formats::bundle::Credentials;
use qdpj_formats::names::certificate_name;
use tokio::net::TcpStream;
use tonic::transport::{Certificate, Channel, ClientTlsConfig, Endpoint, Identity};

use super::cause::{is_wrong_certificate, root_cause};
use super::socket::{ByteCount, Counted, WINDOW_BYTES};

/// The metadata in which a launcher names its run.
pub const RUN_HEADER: &str = "qdpj-run-bin";

/// The dialling end pings this often within the time that the other may be silent. More pings
/// would notice a dead link a little sooner, and cost bytes on an idle one.
const PINGS_PER_TIMEOUT: u32 = 3;

/// Why there is no connection.
#[derive(Debug, thiserror::Error)]
pub enum ConnectError {
    /// The time ran out.
    #[error("no answer")]
    NoAnswer,
    /// Whoever answered is not the node that was meant.
    #[error("{}", root_cause(.0))]
    WrongCertificate(tonic::transport::Error),
    /// Anything else, such as a closed port.
    #[error("{}", root_cause(.0))]
    Transport(tonic::transport::Error),
}

impl From<tonic::transport::Error> for ConnectError {
    fn from(error: tonic::transport::Error) -> Self {
        if is_wrong_certificate(&error) {
            Self::WrongCertificate(error)
        } else {
            Self::Transport(error)
        }
    }
}

/// How to reach nodes.
#[derive(Clone, Debug)]
pub struct Connector {
    /// For mutual TLS.
    pub credentials: Option<Credentials>,
    /// How long the node may be silent.
    pub timeout: Duration,
}

impl Connector {
    /// Connects to the node `name`, which under TLS must prove that it is.
    pub async fn connect(
        &self,
        name: &str,
        address: &str,
        count: &ByteCount,
    ) -> Result<Channel, ConnectError> {
        let endpoint = self.endpoint(name, address)?;
        let address = address.to_string();
        let count = count.clone();
        let sockets = tower::service_fn(move |_| open_socket(address.clone(), count.clone()));
        match tokio::time::timeout(self.timeout, endpoint.connect_with_connector(sockets)).await {
            Ok(connected) => Ok(connected?),
            Err(_) => Err(ConnectError::NoAnswer),
        }
    }

    fn endpoint(&self, name: &str, address: &str) -> Result<Endpoint, tonic::transport::Error> {
        let scheme = match self.credentials {
            Some(_) => "https",
            None => "http",
        };
        let endpoint = Endpoint::from_shared(format!("{scheme}://{address}"))?
            .initial_stream_window_size(WINDOW_BYTES)
            .initial_connection_window_size(WINDOW_BYTES)
            .http2_keep_alive_interval(self.timeout / PINGS_PER_TIMEOUT)
            .keep_alive_timeout(self.timeout)
            .keep_alive_while_idle(true);
        let Some(own) = &self.credentials else {
            return Ok(endpoint);
        };
        let tls = ClientTlsConfig::new()
            .ca_certificate(Certificate::from_pem(&own.authority))
            .identity(Identity::from_pem(&own.certificate, &own.key))
            .domain_name(certificate_name(name));
        endpoint.tls_config(tls)
    }
}

async fn open_socket(address: String, count: ByteCount) -> std::io::Result<TokioIo<Counted>> {
    let stream = TcpStream::connect(address).await?;
    Ok(TokioIo::new(Counted::new(stream, count)))
}
