//! Decides which calls a node accepts, and hands them to its driver.
//!
//! Every caller must know the run's name. Under TLS it must also hold the right certificate: an
//! in-neighbour its own, a launcher the launcher's, and an operator this node's.

use std::sync::Arc;
use std::time::Duration;

use qdpj_formats::names::{LAUNCHER, certificate_name};
use qdpj_formats::text::quote;
use qdpj_proto::v1::control_server::Control;
use qdpj_proto::v1::frame::Kind;
use qdpj_proto::v1::link_server::Link;
use qdpj_proto::v1::{Allocation, Command, Event, Frame, Hello, Nothing, Receipt};
use rustls_pki_types::{CertificateDer, ServerName};
use tokio::sync::{mpsc, oneshot, watch};
use tokio_stream::wrappers::{ReceiverStream, UnboundedReceiverStream};
use tonic::transport::server::TlsConnectInfo;
use tonic::{Request, Response, Status, Streaming};
use webpki::EndEntityCert;

use super::connect::RUN_HEADER;
use super::greeting;
use super::liveness::Beating;
use super::socket::ByteCount;
use crate::engine::live::journal::Declined;
use crate::engine::solve_of;

type Replies = Beating<ReceiverStream<Result<Nothing, Status>>>;

/// A call that the server has accepted.
pub(crate) enum Call {
    Link(Box<LinkCall>),
    Control(Box<ControlCall>),
    Change(ChangeCall),
}

/// An in-neighbour's call, after its greeting.
pub(crate) struct LinkCall {
    pub hello: Hello,
    pub frames: Streaming<Frame>,
    pub count: ByteCount,
    /// The way back to the caller. Only an error is ever sent. Dropping this ends the call
    /// normally.
    pub replies: mpsc::Sender<Result<Nothing, Status>>,
}

/// The launcher's call.
pub(crate) struct ControlCall {
    pub commands: Streaming<Command>,
    pub events: mpsc::UnboundedSender<Result<Event, Status>>,
}

/// An operator's change, which waits for the driver's answer.
pub(crate) struct ChangeCall {
    pub line: String,
    pub answer: oneshot::Sender<Result<Receipt, Declined>>,
}

/// Who may open a link. A launcher's order can change that.
pub(crate) struct Admission {
    pub in_neighbours: Vec<String>,
    /// The number of the solve to which these in-neighbours belong.
    pub solve: u32,
}

/// The node's gRPC services.
#[derive(Clone)]
pub(crate) struct Gate {
    /// The node's own greeting, whose settings a caller's must match.
    pub own: Hello,
    pub admission: watch::Receiver<Admission>,
    /// Whether a launcher has started the node. Only then may one control it.
    pub is_managed: bool,
    /// The newest solve that all nodes have ended, whose number is zero until there is one. This is
    /// `None` unless the node takes changes from an operator.
    pub published: Option<watch::Receiver<Allocation>>,
    /// How long a caller may be silent.
    pub timeout: Duration,
    pub calls: mpsc::Sender<Call>,
}

/// What is known of the other end of a call.
struct Caller {
    count: ByteCount,
    /// The caller's certificates, with its own first. It is `None` without TLS.
    chain: Option<Arc<Vec<CertificateDer<'static>>>>,
}

impl Caller {
    fn of<T>(request: &Request<T>) -> Self {
        match request.extensions().get::<TlsConnectInfo<ByteCount>>() {
            Some(tls) => Self {
                count: tls.get_ref().clone(),
                // A TLS caller without certificates gets an empty chain, which `may_be` refuses.
                // `None` would let it pass.
                chain: Some(tls.peer_certs().unwrap_or_default()),
            },
            None => Self {
                count: request.extensions().get().cloned().unwrap_or_default(),
                chain: None,
            },
        }
    }

    /// Whether the caller's certificate is that of `host`. The TLS handshake has shown only that it
    /// belongs to this run. Without TLS, there is nothing to check.
    fn may_be(&self, host: &str) -> bool {
        match &self.chain {
            Some(chain) => chain.first().is_some_and(|own| is_issued_to(own, host)),
            None => true,
        }
    }
}

fn is_issued_to(certificate: &CertificateDer, host: &str) -> bool {
    match (
        EndEntityCert::try_from(certificate),
        ServerName::try_from(host),
    ) {
        (Ok(certificate), Ok(name)) => certificate.verify_is_valid_for_subject_name(&name).is_ok(),
        _ => false,
    }
}

impl Gate {
    /// Checks a call that opens a link. Returns the stream of replies, which carries heartbeats.
    async fn admit(&self, request: Request<Streaming<Frame>>) -> Result<Replies, Status> {
        let caller = Caller::of(&request);
        let mut frames = request.into_inner();
        let Some(hello) = self.read_hello(&mut frames).await else {
            return Err(Status::permission_denied("a link must open with a Hello"));
        };
        // The certificate comes before the greeting, whose refusal shows this node's settings.
        if !caller.may_be(&certificate_name(&hello.from)) {
            return Err(Status::permission_denied(format!(
                "the certificate is not that of {}; give each node its own bundle",
                quote(&hello.from)
            )));
        }
        self.check_greeting(&hello).await?;
        // One slot is enough, since the only reply that is ever queued is the error that ends the
        // call.
        let (replies, response) = mpsc::channel(1);
        let call = LinkCall {
            hello,
            frames,
            count: caller.count,
            replies,
        };
        self.hand_over(Call::Link(Box::new(call))).await?;
        Ok(Beating::new(
            ReceiverStream::new(response),
            self.timeout,
            || Ok(Nothing {}),
        ))
    }

    /// Checks a greeting against the graph of the solve that it names.
    async fn check_greeting(&self, hello: &Hello) -> Result<(), Status> {
        let mut admission = self.admission.clone();
        // A new neighbour may get the launcher's order before this node does. It must not be
        // refused for that, so the check waits until this node has the order too.
        let ordered = admission.wait_for(|known| known.solve >= solve_of(hello.epoch));
        match tokio::time::timeout(self.timeout, ordered).await {
            Ok(Ok(known)) => greeting::admit(hello, &self.own, &known.in_neighbours),
            _ => Err(Status::unavailable(
                "the node has not been told of that solve",
            )),
        }
    }

    async fn read_hello(&self, frames: &mut Streaming<Frame>) -> Option<Hello> {
        // Without a time-out, a caller that answers pings but never greets would keep its call
        // open.
        let Ok(Ok(first)) = tokio::time::timeout(self.timeout, frames.message()).await else {
            return None;
        };
        match first?.kind? {
            Kind::Hello(hello) => Some(hello),
            _ => None,
        }
    }

    /// Whether a call names this run, and under TLS comes with this host's certificate.
    pub(super) fn is_from<T>(&self, request: &Request<T>, host: &str) -> bool {
        let header = request.metadata().get_bin(RUN_HEADER);
        let run = header.and_then(|run| run.to_bytes().ok());
        let own_run = self.own.settings.get(greeting::RUN).map(String::as_bytes);
        run.as_deref() == own_run && Caller::of(request).may_be(host)
    }

    pub(super) async fn hand_over(&self, call: Call) -> Result<(), Status> {
        self.calls
            .send(call)
            .await
            .map_err(|_| Status::unavailable("the node is stopping"))
    }
}

#[tonic::async_trait]
impl Link for Gate {
    type CarryStream = Replies;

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
        if !(self.is_managed && self.is_from(&request, LAUNCHER)) {
            return Err(Status::permission_denied(
                "only the launcher that started this node may control it",
            ));
        }
        // The queue is unbounded, so that a slow launcher never holds up the solve.
        let (events, response) = mpsc::unbounded_channel();
        let call = ControlCall {
            commands: request.into_inner(),
            events,
        };
        self.hand_over(Call::Control(Box::new(call))).await?;
        Ok(Response::new(UnboundedReceiverStream::new(response)))
    }
}
