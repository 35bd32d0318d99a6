//! A real dialler at the node "coal" against a real server at the node "gas", over loopback.

use std::sync::Arc;
use std::time::Duration;

use qdpj_formats::bundle::Credentials;
use qdpj_formats::names::{LAUNCHER, certificate_name};
use qdpj_proto::v1::control_client::ControlClient;
use qdpj_proto::v1::frame::Kind;
use qdpj_proto::v1::link_client::LinkClient;
use qdpj_proto::v1::{Frame, Hello, PiecesRound};
use rcgen::{BasicConstraints, CertificateParams, CertifiedIssuer, IsCa, KeyPair};
use tokio::io::{AsyncReadExt, AsyncWriteExt};
use tokio::net::{TcpListener, TcpStream};
use tokio::sync::{mpsc, watch};
use tokio::time::Instant;
use tokio_stream::StreamExt;
use tonic::transport::Channel;
use tonic::{Code, Status};

use super::connect::{ConnectError, Connector, request_of_run};
use super::dial::{Dialler, LinkEvent};
use super::gate::{Admission, Call, Gate, LinkCall};
use super::outbox::Outbox;
use super::serve;
use super::socket::{ByteCount, Counted};

/// Only a test that fails waits this long.
const TIMEOUT: Duration = Duration::from_secs(20);
/// How many frames an outbox keeps after it has sent them.
const MAX_LAG: usize = 3;
const RUN: &str = "a run";

async fn in_time<T>(future: impl Future<Output = T>) -> T {
    let ended = tokio::time::timeout(TIMEOUT, future).await;
    ended.expect("it takes too long")
}

async fn listen() -> (TcpListener, String) {
    let listener = TcpListener::bind("127.0.0.1:0").await.unwrap();
    let address = listener.local_addr().unwrap().to_string();
    (listener, address)
}

fn hello(from: &str) -> Hello {
    Hello {
        from: from.into(),
        to: "gas".into(),
        settings: [("run".into(), RUN.into())].into(),
        ..Hello::default()
    }
}

fn frame(number: u32) -> Frame {
    let round = PiecesRound {
        count: number,
        ..PiecesRound::default()
    };
    Frame {
        kind: Some(Kind::Pieces(round)),
    }
}

fn connector(credentials: Option<Credentials>) -> Connector {
    Connector {
        credentials,
        timeout: TIMEOUT,
    }
}

struct Authority(CertifiedIssuer<'static, KeyPair>);

impl Authority {
    fn new() -> Self {
        let mut parameters = CertificateParams::default();
        parameters.is_ca = IsCa::Ca(BasicConstraints::Unconstrained);
        let key = KeyPair::generate().unwrap();
        Self(CertifiedIssuer::self_signed(parameters, key).unwrap())
    }

    fn for_host(&self, host: &str) -> Option<Credentials> {
        let key = KeyPair::generate().unwrap();
        let parameters = CertificateParams::new([host.into()]).unwrap();
        Some(Credentials {
            authority: self.0.pem(),
            certificate: parameters.signed_by(&key, &self.0).unwrap().pem(),
            key: key.serialize_pem(),
        })
    }

    fn for_node(&self, name: &str) -> Option<Credentials> {
        self.for_host(&certificate_name(name))
    }
}

/// The receiving end. Its tasks, like the dialler's, end with the test's runtime.
struct Server {
    address: String,
    calls: mpsc::Receiver<Call>,
    admission: watch::Sender<Admission>,
}

impl Server {
    async fn start(credentials: Option<Credentials>) -> Self {
        let (listener, address) = listen().await;
        let (sender, calls) = mpsc::channel(4);
        let admission = watch::Sender::new(Admission {
            in_neighbours: vec!["coal".into()],
            solve: 0,
        });
        let gate = Gate {
            own: hello("gas"),
            admission: admission.subscribe(),
            published: None,
            is_managed: true,
            timeout: TIMEOUT,
            calls: sender,
        };
        tokio::spawn(serve::server(listener, gate, credentials.as_ref()).unwrap());
        Self {
            address,
            calls,
            admission,
        }
    }

    async fn accept(&mut self) -> Box<LinkCall> {
        match in_time(self.calls.recv()).await {
            Some(Call::Link(call)) => call,
            _ => panic!("no link was opened"),
        }
    }

    async fn channel(&self, credentials: Option<Credentials>) -> Channel {
        let count = ByteCount::default();
        let connector = connector(credentials);
        connector
            .connect("gas", &self.address, &count)
            .await
            .unwrap()
    }

    /// The code with which the server answers a launcher's call.
    async fn control(&self, credentials: Option<Credentials>, run: &str) -> Code {
        let request = request_of_run(run, tokio_stream::empty());
        let mut client = ControlClient::new(self.channel(credentials).await);
        match in_time(client.watch(request)).await {
            Ok(_) => Code::Ok,
            Err(status) => status.code(),
        }
    }
}

/// The sending end.
struct Client {
    address: watch::Sender<Option<String>>,
    outbox: Outbox,
    count: ByteCount,
    events: mpsc::Receiver<(usize, LinkEvent)>,
}

impl Client {
    fn dial(server: &Server, from: &str, credentials: Option<Credentials>) -> Self {
        let (reports, events) = mpsc::channel(4);
        let client = Self {
            address: watch::Sender::new(Some(server.address.clone())),
            outbox: Outbox::default(),
            count: ByteCount::default(),
            events,
        };
        let dialler = Dialler {
            link: 0,
            hello: hello(from),
            address: client.address.subscribe(),
            connector: Arc::new(connector(credentials)),
            outbox: client.outbox.clone(),
            count: client.count.clone(),
            events: reports,
        };
        tokio::spawn(dialler.run());
        client
    }

    fn send(&self, number: u32) {
        self.outbox.push(frame(number), None, MAX_LAG);
    }

    async fn event(&mut self) -> LinkEvent {
        in_time(self.events.recv()).await.unwrap().1
    }

    async fn refusal(&mut self) -> String {
        match self.event().await {
            LinkEvent::Refused(reason) => reason,
            other => panic!("{other:?} is no refusal"),
        }
    }
}

async fn receive(call: &mut LinkCall) -> Option<Frame> {
    in_time(call.frames.message()).await.unwrap()
}

#[tokio::test]
async fn a_socket_counts_the_bytes_of_both_directions() {
    let (listener, address) = listen().await;
    let count = ByteCount::default();
    let mut near = Counted::new(TcpStream::connect(address).await.unwrap(), count.clone());
    let (mut far, _) = in_time(listener.accept()).await.unwrap();
    near.write_all(&[1; 100]).await.unwrap();
    assert_eq!(count.take(), 100);
    let slices = [&[2; 20][..], &[3; 5]].map(std::io::IoSlice::new);
    assert_eq!(near.write_vectored(&slices).await.unwrap(), 25);
    far.write_all(&[4; 7]).await.unwrap();
    in_time(near.read_exact(&mut [0; 7])).await.unwrap();
    assert_eq!(count.take(), 25 + 7);
    assert_eq!(count.take(), 0);
}

#[tokio::test]
async fn a_newcomer_waits_for_the_nodes_order_and_one_that_has_left_is_refused() {
    let mut server = Server::start(None).await;
    let mut wind = Client::dial(&server, "wind", None);
    let kind = Some(Kind::Epoch(1 << u32::BITS));
    wind.outbox.push(Frame { kind }, None, MAX_LAG);
    let early = tokio::time::timeout(Duration::from_millis(200), wind.event()).await;
    assert!(early.is_err(), "{early:?}");

    server.admission.send_replace(Admission {
        in_neighbours: vec!["wind".into()],
        solve: 1,
    });
    let call = server.accept().await;
    assert_eq!(
        (&call.hello.from[..], wind.event().await),
        ("wind", LinkEvent::Up)
    );
    let refusal = Client::dial(&server, "coal", None).refusal().await;
    assert!(refusal.contains("is not an in-neighbour"), "{refusal}");
}

#[tokio::test]
async fn a_link_carries_its_frames_in_order_and_then_drains() {
    let mut server = Server::start(None).await;
    let mut client = Client::dial(&server, "coal", None);
    // Frames that have yet to be sent are all kept, although they are more than `MAX_LAG`.
    (0..10).for_each(|number| client.send(number));
    client.outbox.close();
    let mut call = server.accept().await;
    assert_eq!(client.event().await, LinkEvent::Up);
    for number in 0..10 {
        assert_eq!(receive(&mut call).await, Some(frame(number)));
    }
    assert_eq!(receive(&mut call).await, None);
    drop(call);
    assert_eq!(client.event().await, LinkEvent::Drained);
    assert_eq!(in_time(client.events.recv()).await, None);
}

#[tokio::test]
async fn both_ends_count_a_links_bytes_with_and_without_tls() {
    let authority = Authority::new();
    let secure = (authority.for_node("gas"), authority.for_node("coal"));
    for (gas, coal) in [(None, None), secure] {
        let mut server = Server::start(gas).await;
        let client = Client::dial(&server, "coal", coal);
        let mut call = server.accept().await;
        let round = PiecesRound {
            change: vec![0; 50_000].into(),
            ..PiecesRound::default()
        };
        let kind = Some(Kind::Pieces(round));
        client.outbox.push(Frame { kind }, None, MAX_LAG);
        receive(&mut call).await.unwrap();
        for bytes in [client.count.take(), call.count.take()] {
            assert!((50_000..55_000).contains(&bytes), "{bytes}");
        }
    }
}

#[tokio::test]
async fn after_a_break_the_last_frames_are_sent_again() {
    let mut server = Server::start(None).await;
    let mut client = Client::dial(&server, "coal", None);
    let mut call = server.accept().await;
    assert_eq!(client.event().await, LinkEvent::Up);
    for number in 0..5 {
        client.send(number);
        assert_eq!(receive(&mut call).await, Some(frame(number)));
    }
    call.replies.try_send(Err(Status::aborted("cut"))).unwrap();
    assert_eq!(client.event().await, LinkEvent::Down("cut".into()));

    let mut call = server.accept().await;
    assert_eq!(client.event().await, LinkEvent::Up);
    assert_eq!(call.hello.first_sequence, 2);
    for number in 2..5 {
        assert_eq!(receive(&mut call).await, Some(frame(number)));
    }
    client.send(5);
    assert_eq!(receive(&mut call).await, Some(frame(5)));
}

#[tokio::test]
async fn an_end_before_the_last_frame_is_a_break() {
    let mut server = Server::start(None).await;
    let mut client = Client::dial(&server, "coal", None);
    let call = server.accept().await;
    assert_eq!(client.event().await, LinkEvent::Up);
    drop(call.replies);
    let expected = LinkEvent::Down("the neighbour closed the link".into());
    assert_eq!(client.event().await, expected);
}

#[tokio::test]
async fn a_link_follows_its_neighbour_to_a_new_address() {
    let old = Server::start(None).await;
    let mut new = Server::start(None).await;
    let mut client = Client::dial(&old, "coal", None);
    assert_eq!(client.event().await, LinkEvent::Up);
    client.send(0);
    client.address.send_replace(Some(new.address.clone()));
    let expected = LinkEvent::Down("the neighbour has moved".into());
    assert_eq!(client.event().await, expected);
    assert_eq!(receive(&mut *new.accept().await).await, Some(frame(0)));
}

#[tokio::test]
async fn a_refused_dialler_learns_why_and_backs_off() {
    let mut server = Server::start(None).await;
    let started = Instant::now();
    let mut client = Client::dial(&server, "wind", None);
    for _ in 0..4 {
        assert!(client.refusal().await.contains("is not an in-neighbour"));
    }
    assert!(started.elapsed() >= Duration::from_millis(20 + 40 + 80));
    assert!(server.calls.try_recv().is_err());
}

#[tokio::test]
async fn a_link_must_open_with_a_greeting() {
    let server = Server::start(None).await;
    let mut client = LinkClient::new(server.channel(None).await);
    let answer = in_time(client.carry(tokio_stream::once(frame(0)))).await;
    assert_eq!(
        answer.unwrap_err().message(),
        "a link must open with a Hello"
    );
}

#[tokio::test]
async fn a_server_with_the_certificate_of_another_node_or_run_is_a_refusal() {
    let authority = Authority::new();
    for wrong in [authority.for_node("wind"), Authority::new().for_node("gas")] {
        let server = Server::start(wrong).await;
        let mut client = Client::dial(&server, "coal", authority.for_node("coal"));
        let reason = client.refusal().await;
        let beginning = "its certificate does not fit (invalid peer certificate";
        assert!(reason.starts_with(beginning), "{reason}");
    }
}

#[tokio::test]
async fn a_dialler_with_the_certificate_of_another_node_is_refused() {
    let authority = Authority::new();
    let server = Server::start(authority.for_node("gas")).await;
    let mut client = Client::dial(&server, "coal", authority.for_node("wind"));
    let reason = client.refusal().await;
    assert!(reason.starts_with(r#"the certificate is not that of "coal""#));
}

#[tokio::test]
async fn only_the_launcher_of_the_run_may_control_a_node() {
    let authority = Authority::new();
    let server = Server::start(authority.for_node("gas")).await;
    for (credentials, run, expected) in [
        (authority.for_host(LAUNCHER), RUN, Code::Ok),
        (authority.for_host(LAUNCHER), "old", Code::PermissionDenied),
        (authority.for_node("coal"), RUN, Code::PermissionDenied),
    ] {
        assert_eq!(server.control(credentials, run).await, expected);
    }
}

#[tokio::test]
async fn a_listener_that_stays_silent_is_given_up() {
    let (_listener, address) = listen().await;
    let connector = Connector {
        credentials: Authority::new().for_node("coal"),
        timeout: Duration::from_millis(50),
    };
    let count = ByteCount::default();
    let connected = in_time(connector.connect("gas", &address, &count)).await;
    assert!(matches!(connected, Err(ConnectError::NoAnswer)));

    // The socket has a clock of its own, which may run out first.
    let stream = tokio::net::TcpStream::connect(&address).await.unwrap();
    let hasty = async {
        Ok(super::liveness::Watched::new(
            stream,
            Duration::from_millis(1),
        ))
    };
    let connected = in_time(connector.connect_over(hasty, "gas", &address, &count)).await;
    assert!(matches!(connected, Err(ConnectError::NoAnswer)));
}

#[tokio::test]
async fn a_frame_waits_until_it_is_due_and_only_the_newest_connection_gets_it() {
    let outbox = Outbox::default();
    let mut old = outbox.stream(hello("coal")).skip(1);
    let mut new = outbox.stream(hello("coal")).skip(1);
    let due = Instant::now() + Duration::from_millis(50);
    outbox.push(frame(0), Some(due), MAX_LAG);
    assert_eq!(in_time(old.next()).await, None);
    assert_eq!(in_time(new.next()).await, Some(frame(0)));
    assert!(Instant::now() >= due);
}
