//! The node's gRPC server: its in-links, the launcher's control, health and reflection.

use std::time::Duration;

use qdpj_core::limits;
use qdpj_formats::bundle::Credentials;
use qdpj_formats::names::{LAUNCHER, certificate_name};
use qdpj_formats::text::quote;
use qdpj_proto::v1::control_server::{Control, ControlServer};
use qdpj_proto::v1::frame::Kind;
use qdpj_proto::v1::link_server::{Link, LinkServer};
use qdpj_proto::v1::{Command, Event, Frame, Hello, Nothing};
use rustls_pki_types::{CertificateDer, ServerName};
use tokio::net::TcpListener;
use tokio::sync::mpsc;
use tokio_stream::StreamExt;
use tokio_stream::wrappers::{ReceiverStream, TcpListenerStream, UnboundedReceiverStream};
use tonic::transport::server::TlsConnectInfo;
use tonic::transport::{Certificate, Identity, Server, ServerTlsConfig};
use tonic::{Request, Response, Status, Streaming};

use super::connect::RUN_HEADER;
use super::socket::{ByteCount, Counted};
use super::{WINDOW_BYTES, greeting, root_cause};

/// A call that the server has accepted.
pub(crate) enum Call {
    Link(Box<InStream>),
    Control(
        Box<Streaming<Command>>,
        mpsc::UnboundedSender<Result<Event, Status>>,
    ),
}

/// An in-neighbour's stream, after its greeting.
pub(crate) struct InStream {
    pub link: usize,
    pub hello: Hello,
    pub frames: Streaming<Frame>,
    pub count: ByteCount,
    /// Dropping it ends the call.
    pub keeper: mpsc::Sender<Result<Nothing, Status>>,
}

#[derive(Clone)]
pub(crate) struct Gate {
    pub own: Hello,
    pub in_neighbours: Vec<String>,
    pub is_managed: bool,
    pub timeout: Duration,
    pub calls: mpsc::Sender<Call>,
}

/// What is known of the other end of a call.
struct Caller {
    count: ByteCount,
    /// `None` without TLS.
    certificate: Option<CertificateDer<'static>>,
}

impl Caller {
    fn of<T>(request: &Request<T>) -> Self {
        let tls = request.extensions().get::<TlsConnectInfo<ByteCount>>();
        let count = tls
            .map(TlsConnectInfo::get_ref)
            .or(request.extensions().get())
            .cloned()
            .unwrap_or_default();
        let first = |tls: &TlsConnectInfo<ByteCount>| {
            tls.peer_certs()
                .and_then(|chain| chain.first().cloned())
                .unwrap_or_else(|| Vec::new().into())
        };
        Self {
            count,
            certificate: tls.map(first),
        }
    }

    fn may_be(&self, host: &str) -> bool {
        self.certificate.as_ref().is_none_or(|certificate| {
            let parsed = webpki::EndEntityCert::try_from(certificate)
                .ok()
                .zip(ServerName::try_from(host).ok());
            parsed.is_some_and(|(certificate, name)| {
                certificate.verify_is_valid_for_subject_name(&name).is_ok()
            })
        })
    }
}

impl Gate {
    async fn admit(
        &self,
        request: Request<Streaming<Frame>>,
    ) -> Result<ReceiverStream<Result<Nothing, Status>>, Status> {
        let caller = Caller::of(&request);
        let mut frames = request.into_inner();
        let Ok(Ok(Some(Frame {
            kind: Some(Kind::Hello(hello)),
        }))) = tokio::time::timeout(self.timeout, frames.message()).await
        else {
            return Err(Status::permission_denied("a link must open with a Hello"));
        };
        if !caller.may_be(&certificate_name(&hello.from)) {
            return Err(Status::permission_denied(format!(
                "the certificate is not that of {}; give each node its own bundle",
                quote(&hello.from)
            )));
        }
        let link = greeting::admit(&hello, &self.own, &self.in_neighbours)?;
        let (keeper, replies) = mpsc::channel(1);
        self.hand_over(Call::Link(Box::new(InStream {
            link,
            hello,
            frames,
            count: caller.count,
            keeper,
        })))
        .await?;
        Ok(ReceiverStream::new(replies))
    }

    async fn hand_over(&self, call: Call) -> Result<(), Status> {
        self.calls
            .send(call)
            .await
            .map_err(|_| Status::unavailable("the node is stopping"))
    }
}

#[tonic::async_trait]
impl Link for Gate {
    type CarryStream = ReceiverStream<Result<Nothing, Status>>;

    async fn carry(
        &self,
        request: Request<Streaming<Frame>>,
    ) -> Result<Response<Self::CarryStream>, Status> {
        self.admit(request)
            .await
            .map(Response::new)
            .inspect_err(|status| tracing::warn!("refused a link: {}", status.message()))
    }
}

#[tonic::async_trait]
impl Control for Gate {
    type WatchStream = UnboundedReceiverStream<Result<Event, Status>>;

    async fn watch(
        &self,
        request: Request<Streaming<Command>>,
    ) -> Result<Response<Self::WatchStream>, Status> {
        let run = request
            .metadata()
            .get_bin(RUN_HEADER)
            .and_then(|run| run.to_bytes().ok());
        if !self.is_managed
            || run.as_deref() != self.own.settings.get("run").map(String::as_bytes)
            || !Caller::of(&request).may_be(LAUNCHER)
        {
            return Err(Status::permission_denied(
                "only the launcher that started this node may control it",
            ));
        }
        let (events, replies) = mpsc::unbounded_channel();
        self.hand_over(Call::Control(Box::new(request.into_inner()), events))
            .await?;
        Ok(Response::new(UnboundedReceiverStream::new(replies)))
    }
}

/// Prepares the server, which runs until it is dropped. An error is the cause.
pub(crate) fn server(
    listener: TcpListener,
    gate: Gate,
    credentials: Option<&Credentials>,
) -> Result<impl Future<Output = ()> + use<>, String> {
    let mut server = Server::builder()
        .initial_stream_window_size(WINDOW_BYTES)
        .initial_connection_window_size(WINDOW_BYTES)
        .max_concurrent_streams(16)
        // The diallers ping sooner, which keeps this end from pinging too.
        .http2_keepalive_interval(Some(gate.timeout / 2))
        .http2_keepalive_timeout(Some(gate.timeout));
    if let Some(Credentials {
        authority,
        certificate,
        key,
    }) = credentials
    {
        let tls = ServerTlsConfig::new()
            .identity(Identity::from_pem(certificate, key))
            .client_ca_root(Certificate::from_pem(authority));
        server = server
            .tls_config(tls.timeout(gate.timeout))
            .map_err(|error| {
                format!(
                    "the files under [tls] cannot be used: {}; export the bundle again",
                    root_cause(&error)
                )
            })?;
    }
    let reflection = || {
        let builder = tonic_reflection::server::Builder::configure()
            .register_encoded_file_descriptor_set(qdpj_proto::DESCRIPTORS);
        builder.register_encoded_file_descriptor_set(tonic_health::pb::FILE_DESCRIPTOR_SET)
    };
    let (health, health_service) = tonic_health::server::health_reporter();
    let router = server
        .add_service(LinkServer::new(gate.clone()).max_decoding_message_size(limits::MESSAGE_BYTES))
        .add_service(ControlServer::new(gate))
        .add_service(health_service)
        .add_service(reflection().build_v1().map_err(|error| error.to_string())?)
        .add_service(
            reflection()
                .build_v1alpha()
                .map_err(|error| error.to_string())?,
        );
    // A failed accept, as when files run out, must neither end the server nor spin.
    let sockets = TcpListenerStream::new(listener).then(|accepted| async {
        if let Err(error) = &accepted {
            tracing::warn!("cannot accept a connection: {error}");
            tokio::time::sleep(Duration::from_millis(200)).await;
        }
        accepted
            .ok()
            .map(|stream| Ok::<_, std::io::Error>(Counted::new(stream, ByteCount::default())))
    });
    Ok(async move {
        health.set_serving::<LinkServer<Gate>>().await;
        if let Err(error) = router
            .serve_with_incoming(sockets.filter_map(|socket| socket))
            .await
        {
            tracing::error!("the server stopped: {}", root_cause(&error));
        }
    })
}
