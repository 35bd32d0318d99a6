//! Serves a node's meters in Prometheus's text format.

use std::fmt::Write as _;
use std::time::Duration;

use qdpj_proto::v1::{LinkMeter, Outcome, Record};
use tokio::io::{AsyncReadExt, AsyncWriteExt};
use tokio::net::{TcpListener, TcpStream};
use tokio::sync::watch;
use tokio::task::JoinSet;

use crate::engine::Ledger;

const CLIENTS: usize = 16;
const PATIENCE: Duration = Duration::from_secs(5);

pub(crate) struct Metrics(watch::Sender<(Record, Outcome)>);

impl Metrics {
    /// The meters, and the server that shows them.
    pub fn new(listener: TcpListener, name: &str) -> (Self, impl Future<Output = ()> + use<>) {
        let (meters, shown) = watch::channel((
            Record::default(),
            Outcome {
                name: name.into(),
                ..Outcome::default()
            },
        ));
        let server = async move {
            let mut clients = JoinSet::new();
            loop {
                while clients.try_join_next().is_some()
                    || (clients.len() >= CLIENTS && clients.join_next().await.is_some())
                {
                }
                match listener.accept().await {
                    Ok((stream, _)) => drop(clients.spawn(tokio::time::timeout(
                        PATIENCE,
                        answer(stream, page(&shown.borrow())),
                    ))),
                    Err(_) => tokio::time::sleep(PATIENCE).await,
                }
            }
        };
        (Self(meters), server)
    }

    pub fn publish(&self, ledger: &mut Ledger) {
        self.0.send_modify(|(record, shown)| {
            *record = ledger.latest;
            let totals = ledger.snapshot();
            shown.sent.clone_from(&totals.sent);
            (shown.rounds, shown.solve_seconds, shown.local_step_seconds) = (
                totals.rounds,
                totals.solve_seconds,
                totals.local_step_seconds,
            );
        });
    }
}

async fn answer(mut stream: TcpStream, page: String) -> std::io::Result<()> {
    let mut request = Vec::new();
    while !request.ends_with(b"\r\n\r\n")
        && request.len() < 8192
        && stream.read_buf(&mut request).await? > 0
    {}
    let head = format!(
        "HTTP/1.1 200 OK\r\nContent-Type: text/plain; version=0.0.4; charset=utf-8\r\nContent-Length: {}\r\nConnection: close\r\n\r\n",
        page.len()
    );
    stream.write_all((head + &page).as_bytes()).await
}

fn page((record, totals): &(Record, Outcome)) -> String {
    let escape = |text: &str| text.replace('\\', "\\\\").replace('"', "\\\"");
    let node = escape(&totals.name);
    let mut page = String::new();
    let mut family = |name: &str, help: &str, samples: Vec<(String, f64)>| {
        let kind = if name.ends_with("_total") {
            "counter"
        } else {
            "gauge"
        };
        let _ = writeln!(page, "# HELP qdpj_{name} {help}\n# TYPE qdpj_{name} {kind}");
        let _ = samples.iter().try_for_each(|(labels, value)| {
            writeln!(page, "qdpj_{name}{{node=\"{node}\"{labels}}} {value}")
        });
    };
    let one = |value: f64| vec![(String::new(), value)];
    let by_link = |value: fn(&LinkMeter) -> u64| {
        totals
            .sent
            .iter()
            .map(|link| {
                (
                    format!(",to=\"{}\"", escape(&link.peer)),
                    value(link) as f64,
                )
            })
            .collect()
    };
    family(
        "iteration",
        "The last iteration done.",
        one(record.iteration as f64),
    );
    family(
        "primal_residual",
        "The largest relative residual of a row.",
        one(record.primal_residual),
    );
    family(
        "dual_residual",
        "The largest relative residual of a variable.",
        one(record.dual_residual),
    );
    family("rho", "The penalty.", one(record.rho));
    family("delta", "The largest quantization step.", one(record.delta));
    family(
        "rounds_total",
        "Rounds of agreement.",
        one(totals.rounds as f64),
    );
    family(
        "solve_seconds_total",
        "Time since all links were up.",
        one(totals.solve_seconds),
    );
    family(
        "local_step_seconds_total",
        "Time in local steps.",
        one(totals.local_step_seconds),
    );
    family(
        "messages_total",
        "Messages sent.",
        by_link(|link| link.messages),
    );
    family(
        "payload_bytes_total",
        "Encoded messages sent.",
        by_link(|link| link.pieces_bytes + link.maxmin_bytes),
    );
    family(
        "wire_bytes_total",
        "Bytes on a link's sockets, both ways.",
        by_link(|link| link.wire_bytes),
    );
    page
}
