//! Opens a gRPC channel to a node, for a neighbour or for the launcher.

use std::time::Duration;

use hyper_util::rt::TokioIo;
use qdpj_formats::bundle::Credentials;
use qdpj_formats::names::certificate_name;
use tokio::net::TcpStream;
use tonic::transport::{Certificate, Channel, ClientTlsConfig, Endpoint, Identity};

use super::socket::{ByteCount, Counted};
use super::{WINDOW_BYTES, root_cause};

/// The metadata in which a launcher names its run.
pub const RUN_HEADER: &str = "qdpj-run-bin";

/// How to reach nodes.
#[derive(Clone, Debug)]
pub struct Connector {
    /// For mutual TLS.
    pub credentials: Option<Credentials>,
    /// How long the node may be silent.
    pub timeout: Duration,
}

impl Connector {
    /// Connects to the node `name`, which under TLS must prove that it is. An error is the cause.
    pub async fn connect(
        &self,
        name: &str,
        address: &str,
        count: &ByteCount,
    ) -> Result<Channel, String> {
        let scheme = if self.credentials.is_some() {
            "https"
        } else {
            "http"
        };
        let mut endpoint = Endpoint::from_shared(format!("{scheme}://{address}"))
            .map_err(|error| root_cause(&error))?
            .initial_stream_window_size(WINDOW_BYTES)
            .initial_connection_window_size(WINDOW_BYTES)
            .http2_keep_alive_interval(self.timeout / 3)
            .keep_alive_timeout(self.timeout)
            .keep_alive_while_idle(true);
        if let Some(Credentials {
            authority,
            certificate,
            key,
        }) = &self.credentials
        {
            let tls = ClientTlsConfig::new()
                .ca_certificate(Certificate::from_pem(authority))
                .identity(Identity::from_pem(certificate, key));
            endpoint = endpoint
                .tls_config(tls.domain_name(certificate_name(name)))
                .map_err(|error| root_cause(&error))?;
        }
        let (address, count) = (address.to_string(), count.clone());
        let open = tower::service_fn(move |_| {
            let (address, count) = (address.clone(), count.clone());
            async move {
                TcpStream::connect(address)
                    .await
                    .map(|stream| TokioIo::new(Counted::new(stream, count)))
            }
        });
        match tokio::time::timeout(self.timeout, endpoint.connect_with_connector(open)).await {
            Ok(connected) => connected.map_err(|error| root_cause(&error)),
            Err(_) => Err("no answer".into()),
        }
    }
}
