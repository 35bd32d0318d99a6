//! The node's gRPC server. It serves the in-links, a launcher's or an operator's calls, and gRPC's
//! standard health and reflection services.

use std::time::Duration;

use qdpj_core::limits;
use qdpj_formats::bundle::Credentials;
use qdpj_proto::v1::control_server::ControlServer;
use qdpj_proto::v1::link_server::LinkServer;
use qdpj_proto::v1::operator_server::OperatorServer;
use tokio::net::{TcpListener, TcpStream};
use tokio_stream::StreamExt;
use tokio_stream::wrappers::TcpListenerStream;
use tonic::transport::{Certificate, Identity, Server, ServerTlsConfig};

use super::cause::root_cause;
use super::gate::Gate;
use super::liveness::{self, Watched};
use super::socket::{ByteCount, Counted, WINDOW_BYTES};

/// A neighbour needs one call on its connection. This limit leaves room for tools, and bounds the
/// memory that one connection can claim.
const CALLS_PER_CONNECTION: u32 = 16;
/// The pause after a failed accept, as when the node runs out of open files. It avoids a busy loop.
const ACCEPT_PAUSE: Duration = Duration::from_millis(200);
/// A launcher's node lets a caller be silent for at least this long. The launcher's call may share
/// a crowded link, on which TCP can pause for many seconds, and a result that is cut off must be
/// sent again from the start. A lost node is still noticed in time, by the neighbours that dial it.
const LEAST_MANAGED_PATIENCE: Duration = Duration::from_secs(30);

/// Why the server cannot start.
#[derive(Debug, thiserror::Error)]
pub(crate) enum ServeError {
    #[error("the files under [tls] cannot be used: {}; export the bundle again", root_cause(.0))]
    Tls(tonic::transport::Error),
    #[error(transparent)]
    Reflection(#[from] tonic_reflection::server::Error),
}

/// Prepares the server, which runs until it is dropped.
pub(crate) fn server(
    listener: TcpListener,
    gate: Gate,
    credentials: Option<&Credentials>,
) -> Result<impl Future<Output = ()> + use<>, ServeError> {
    let (health, health_service) = tonic_health::server::health_reporter();
    let timeout = gate.timeout;
    let patience = match gate.is_managed {
        true => timeout.max(LEAST_MANAGED_PATIENCE),
        false => timeout,
    };
    let router = transport(timeout, credentials)?
        .add_service(LinkServer::new(gate.clone()).max_decoding_message_size(limits::MESSAGE_BYTES))
        // An order holds a whole bundle, and so may be far larger than a frame.
        .add_service(
            ControlServer::new(gate.clone()).max_decoding_message_size(limits::STORED_BYTES),
        )
        .add_service(OperatorServer::new(gate).max_decoding_message_size(limits::MESSAGE_BYTES))
        .add_service(health_service)
        // Tools differ in which version of the reflection service they ask for.
        .add_service(reflection().build_v1()?)
        .add_service(reflection().build_v1alpha()?);
    let sockets = TcpListenerStream::new(listener)
        .then(move |accepted| count_or_pause(accepted, patience))
        .filter_map(|socket| socket.map(Ok::<_, std::io::Error>));
    Ok(async move {
        health.set_serving::<LinkServer<Gate>>().await;
        if let Err(error) = router.serve_with_incoming(sockets).await {
            tracing::error!("the server stopped: {}", root_cause(&error));
        }
    })
}

/// HTTP/2, under mutual TLS if there are credentials.
fn transport(timeout: Duration, credentials: Option<&Credentials>) -> Result<Server, ServeError> {
    let server = Server::builder()
        .initial_stream_window_size(WINDOW_BYTES)
        .initial_connection_window_size(WINDOW_BYTES)
        .max_concurrent_streams(CALLS_PER_CONNECTION)
        .http2_keepalive_interval(Some(liveness::period(timeout)))
        .http2_keepalive_timeout(Some(liveness::ANSWER_TIMEOUT));
    let Some(own) = credentials else {
        return Ok(server);
    };
    // With a root for clients, the handshake demands a certificate of this run from every caller.
    // The gate then checks whose it is.
    let tls = ServerTlsConfig::new()
        .identity(Identity::from_pem(&own.certificate, &own.key))
        .client_ca_root(Certificate::from_pem(&own.authority))
        .timeout(timeout);
    server.tls_config(tls).map_err(ServeError::Tls)
}

fn reflection() -> tonic_reflection::server::Builder<'static> {
    tonic_reflection::server::Builder::configure()
        .register_encoded_file_descriptor_set(qdpj_proto::DESCRIPTORS)
        .register_encoded_file_descriptor_set(tonic_health::pb::FILE_DESCRIPTOR_SET)
}

/// Wraps an accepted socket. A failed accept gives `None`, since an error would end the server.
async fn count_or_pause(
    accepted: std::io::Result<TcpStream>,
    timeout: Duration,
) -> Option<Counted<Watched>> {
    match accepted {
        Ok(stream) => Some(Counted::new(
            Watched::new(stream, timeout),
            ByteCount::default(),
        )),
        Err(error) => {
            tracing::warn!("cannot accept a connection: {error}");
            tokio::time::sleep(ACCEPT_PAUSE).await;
            None
        }
    }
}
