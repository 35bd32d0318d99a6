//! Opens a gRPC channel to a node, for a neighbour or for the launcher.

use std::time::Duration;

use hyper_util::rt::TokioIo;
use qdpj_formats::bundle::Credentials;
use qdpj_formats::names::certificate_name;
use tokio::io::{AsyncRead, AsyncWrite};
use tokio::net::TcpStream;
use tonic::Request;
use tonic::metadata::MetadataValue;
use tonic::transport::{Certificate, Channel, ClientTlsConfig, Endpoint, Identity};

use super::cause::{is_silence, is_wrong_certificate, root_cause};
use super::liveness::{self, Watched};
use super::socket::{ByteCount, Counted, WINDOW_BYTES};

/// The key of the metadata in which a launcher or an operator names its run.
pub(super) const RUN_HEADER: &str = "qdpj-run-bin";

/// A request that names its run.
pub fn request_of_run<T>(run: &str, message: T) -> Request<T> {
    let mut request = Request::new(message);
    let run = MetadataValue::from_bytes(run.as_bytes());
    request.metadata_mut().insert_bin(RUN_HEADER, run);
    request
}

/// Why there is no connection.
#[derive(Debug, thiserror::Error)]
pub enum ConnectError {
    /// The attempt timed out, or its socket did.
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
        } else if is_silence(&error) {
            Self::NoAnswer
        } else {
            Self::Transport(error)
        }
    }
}

/// The settings with which to connect to nodes.
#[derive(Clone, Debug)]
pub struct Connector {
    /// The certificates and key for mutual TLS. Without them, the connection is plain text.
    pub credentials: Option<Credentials>,
    /// How long the node may be silent.
    pub timeout: Duration,
}

impl Connector {
    /// Connects to the node `name`. Under TLS, the node must prove that it has that name.
    pub async fn connect(
        &self,
        name: &str,
        address: &str,
        count: &ByteCount,
    ) -> Result<Channel, ConnectError> {
        let socket = open_socket(address.to_string(), self.timeout);
        self.connect_over(socket, name, address, count).await
    }

    /// Like [`connect`](Self::connect), but over any stream that leads to the node. The stream gets
    /// no time-out here, so its provider must close it when the path to the node is lost.
    pub async fn connect_over<S: AsyncRead + AsyncWrite + Unpin + Send + 'static>(
        &self,
        stream: impl Future<Output = std::io::Result<S>> + Send + 'static,
        name: &str,
        address: &str,
        count: &ByteCount,
    ) -> Result<Channel, ConnectError> {
        let endpoint = self.endpoint(name, address)?;
        // tonic would reconnect by asking for another stream. That is refused, since a channel
        // serves one call, and the caller decides when to dial again.
        let mut unused = Some((stream, count.clone()));
        let sockets = tower::service_fn(move |_| {
            let first = unused.take();
            async move {
                let (stream, count) = first.ok_or(std::io::ErrorKind::ConnectionAborted)?;
                std::io::Result::Ok(TokioIo::new(Counted::new(stream.await?, count)))
            }
        });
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
            .http2_keep_alive_interval(liveness::period(self.timeout))
            // The pings only keep bytes flowing. `liveness` decides when the node is lost.
            .keep_alive_timeout(liveness::ANSWER_TIMEOUT)
            .keep_alive_while_idle(true);
        let Some(own) = &self.credentials else {
            return Ok(endpoint);
        };
        // The certificate is checked against the node's name and not its address, so a node can
        // move to another machine with the same certificate.
        let tls = ClientTlsConfig::new()
            .ca_certificate(Certificate::from_pem(&own.authority))
            .identity(Identity::from_pem(&own.certificate, &own.key))
            .domain_name(certificate_name(name));
        endpoint.tls_config(tls)
    }
}

async fn open_socket(address: String, timeout: Duration) -> std::io::Result<Watched> {
    Ok(Watched::new(TcpStream::connect(address).await?, timeout))
}
