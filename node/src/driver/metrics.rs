//! Serves a node's counters to Prometheus, with a minimal HTTP server (`--metrics`).

use std::time::Duration;

use prometheus_client::encoding::prometheus_text::{CONTENT_TYPE, encode};
use prometheus_client::metrics::counter::{ConstCounter, Counter};
use prometheus_client::metrics::family::Family;
use prometheus_client::metrics::gauge::ConstGauge;
use prometheus_client::registry::Registry;
use qdpj_proto::v1::{LinkMeter, Record};
use tokio::io::{AsyncReadExt, AsyncWriteExt};
use tokio::net::{TcpListener, TcpStream};
use tokio::sync::watch;
use tokio::task::JoinSet;

use crate::engine::Counters;

/// How many clients are served at once. Others wait, so that they cannot use up the node's limit on
/// open files.
const MOST_CLIENTS: usize = 16;
/// How long one client may take, and so hold up those that wait.
const CLIENT_TIMEOUT: Duration = Duration::from_secs(5);
/// The pause after a failed accept, as when the node runs out of open files. It is long, because
/// the links need those files more.
const ACCEPT_PAUSE: Duration = Duration::from_secs(5);
/// A request is answered after this many bytes, even if its head has not ended.
const LONGEST_REQUEST_BYTES: usize = 8192;

/// The counters as they were before the latest local step.
#[derive(Default)]
struct Readings {
    node: String,
    latest: Record,
    rounds: u64,
    solve_seconds: f64,
    local_step_seconds: f64,
    sent: Vec<LinkMeter>,
}

pub(crate) struct Metrics(watch::Sender<Readings>);

impl Metrics {
    /// Returns the handle through which to publish, and the server, which the caller must spawn.
    pub fn new(listener: TcpListener, name: &str) -> (Self, impl Future<Output = ()> + use<>) {
        let (meters, readings) = watch::channel(Readings {
            node: name.into(),
            ..Readings::default()
        });
        (Self(meters), serve(listener, readings))
    }

    /// Copies the counters. This is cheap, since the page is made only when someone asks for it.
    pub fn publish(&self, counters: &mut Counters) {
        self.0.send_modify(|readings| {
            readings.latest = counters.latest;
            let totals = counters.snapshot();
            readings.rounds = totals.rounds;
            readings.solve_seconds = totals.solve_seconds;
            readings.local_step_seconds = totals.local_step_seconds;
            readings.sent.clone_from(&totals.sent);
        });
    }
}

async fn serve(listener: TcpListener, readings: watch::Receiver<Readings>) {
    let mut clients = JoinSet::new();
    loop {
        // Clients that have been served stay in the set until they are taken out.
        while clients.try_join_next().is_some() {}
        if clients.len() >= MOST_CLIENTS {
            clients.join_next().await;
        }
        match listener.accept().await {
            Ok((stream, _)) => {
                let page = readings.borrow().page();
                clients.spawn(tokio::time::timeout(CLIENT_TIMEOUT, answer(stream, page)));
            }
            Err(_) => tokio::time::sleep(ACCEPT_PAUSE).await,
        }
    }
}

/// Every request gets the same page, whatever its path.
async fn answer(mut stream: TcpStream, page: String) -> std::io::Result<()> {
    // The request's content does not matter, but it must be read. Closing a socket with unread
    // bytes resets the connection, and the client could lose the page.
    let mut request = Vec::new();
    while !request.ends_with(b"\r\n\r\n") && request.len() < LONGEST_REQUEST_BYTES {
        if stream.read_buf(&mut request).await? == 0 {
            break;
        }
    }
    let response = format!(
        "HTTP/1.1 200 OK\r\nContent-Type: {CONTENT_TYPE}\r\nContent-Length: {}\r\n\
         Connection: close\r\n\r\n{page}",
        page.len()
    );
    stream.write_all(response.as_bytes()).await
}

impl Readings {
    /// The page, in Prometheus's text format. The registry adds a full stop to each description,
    /// and `_total` to each counter's name.
    fn page(&self) -> String {
        let label = ("node".into(), self.node.clone().into());
        let mut registry = Registry::with_prefix_and_labels("qdpj", std::iter::once(label));
        self.register_iteration(&mut registry);
        self.register_totals(&mut registry);
        self.register_links(&mut registry);
        let mut page = String::new();
        // Writing to a string cannot fail.
        let _ = encode(&mut page, &registry);
        page
    }

    fn register_iteration(&self, registry: &mut Registry) {
        let record = &self.latest;
        let iteration = ConstGauge::new(record.iteration as i64);
        registry.register("iteration", "The last iteration done", iteration);
        let mut gauge = |name, help, value| registry.register(name, help, ConstGauge::new(value));
        let help = "The largest relative residual of a row";
        gauge("primal_residual", help, record.primal_residual);
        let help = "The largest relative residual of a variable";
        gauge("dual_residual", help, record.dual_residual);
        gauge("rho", "The penalty", record.rho);
        gauge("delta", "The largest quantization step", record.delta);
    }

    fn register_totals(&self, registry: &mut Registry) {
        let rounds = ConstCounter::new(self.rounds);
        registry.register("rounds", "Rounds of agreement", rounds);
        let solving = ConstCounter::new(self.solve_seconds);
        registry.register("solve_seconds", "Time since all links were up", solving);
        let stepping = ConstCounter::new(self.local_step_seconds);
        registry.register("local_step_seconds", "Time in local steps", stepping);
    }

    fn register_links(&self, registry: &mut Registry) {
        let messages = self.by_link(|link| link.messages);
        registry.register("messages", "Messages sent", messages);
        let payload = self.by_link(|link| link.pieces_bytes + link.maxmin_bytes);
        registry.register("payload_bytes", "Encoded messages sent", payload);
        let wire = self.by_link(|link| link.wire_bytes);
        registry.register("wire_bytes", "Bytes on a link's sockets, both ways", wire);
    }

    fn by_link(&self, read: fn(&LinkMeter) -> u64) -> Family<[(&'static str, String); 1], Counter> {
        let family = Family::<_, Counter>::default();
        for link in &self.sent {
            let label = [("to", link.peer.clone())];
            family.get_or_create(&label).inc_by(read(link));
        }
        family
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_page_has_every_series_with_its_labels_escaped() {
        let readings = Readings {
            node: "gas".into(),
            latest: Record {
                iteration: 7,
                primal_residual: 1e30,
                dual_residual: 2.5e-9,
                rho: 0.5,
                delta: 0.125,
                ..Record::default()
            },
            rounds: 90,
            solve_seconds: 1.5,
            local_step_seconds: 0.25,
            sent: vec![LinkMeter {
                peer: r#"a"b\"#.into(),
                messages: 3,
                pieces_bytes: 40,
                maxmin_bytes: 2,
                wire_bytes: 500,
                connections: 1,
            }],
        };
        let page = readings.page();
        let samples: Vec<&str> = page.lines().filter(|line| !line.starts_with('#')).collect();
        let expected = [
            r#"qdpj_iteration{node="gas"} 7"#,
            r#"qdpj_primal_residual{node="gas"} 1e30"#,
            r#"qdpj_dual_residual{node="gas"} 2.5e-9"#,
            r#"qdpj_rho{node="gas"} 0.5"#,
            r#"qdpj_delta{node="gas"} 0.125"#,
            r#"qdpj_rounds_total{node="gas"} 90"#,
            r#"qdpj_solve_seconds_total{node="gas"} 1.5"#,
            r#"qdpj_local_step_seconds_total{node="gas"} 0.25"#,
            r#"qdpj_messages_total{node="gas",to="a\"b\\"} 3"#,
            r#"qdpj_payload_bytes_total{node="gas",to="a\"b\\"} 42"#,
            r#"qdpj_wire_bytes_total{node="gas",to="a\"b\\"} 500"#,
        ];
        assert_eq!(samples, expected);
        assert!(page.contains("# HELP qdpj_rho The penalty.\n# TYPE qdpj_rho gauge\n"));
        assert!(page.contains("# TYPE qdpj_rounds_total counter\n"));
    }
}
