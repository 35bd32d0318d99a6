//! The launcher's control call to one node.
//!
//! The call is a gRPC stream in both directions: commands go to the node, and its events come back.
//! Whenever the call breaks, it is made again.

use std::time::Duration;

use anyhow::{Result, bail};
use qdpj_formats::link::format_duration;
use qdpj_node::net::connect::{ConnectError, Connector, request_of_run};
use qdpj_node::net::liveness::Beating;
use qdpj_node::net::socket::ByteCount;
use qdpj_proto::v1::control_client::ControlClient;
use qdpj_proto::v1::{Command, Event};
use tokio::sync::watch;
use tokio::time::Instant;
use tokio_stream::StreamExt;
use tokio_stream::wrappers::WatchStream;
use tonic::Streaming;
use tonic::transport::Channel;

use crate::backend::site::{EventSender, NodeEvent, Route};

/// The limit is high, since an outcome holds a few numbers for each iteration and each row.
const LARGEST_OUTCOME_BYTES: usize = 1 << 30;
const TUNNEL_BUFFER_BYTES: usize = 1 << 16;
const RETRY_PAUSE: Duration = Duration::from_millis(200);

pub struct ControlCall {
    pub id: usize,
    pub name: String,
    pub route: Route,
    /// The run's secret name, which the node asks of every caller.
    pub run: String,
    pub connector: Connector,
    pub count: ByteCount,
    /// The newest command. It is complete in itself, so a new call needs no earlier one.
    pub commands: watch::Receiver<Option<Command>>,
    pub events: EventSender,
}

impl ControlCall {
    /// Keeps the call open, until the node has been unreachable for the whole time-out.
    pub async fn run(self) {
        let mut last_heard = Instant::now();
        loop {
            match self.open().await {
                // The client is bound to a name, so that it lives as long as its stream is read.
                Ok((_client, stream)) => {
                    self.events.tell(self.id, NodeEvent::Attached);
                    self.relay(stream).await;
                    // The time-out counts from the end of the last call that was open.
                    last_heard = Instant::now();
                }
                Err(reason) if last_heard.elapsed() >= self.connector.timeout => {
                    return self.give_up(&reason);
                }
                Err(_) => {}
            }
            tokio::time::sleep(RETRY_PAUSE).await;
        }
    }

    async fn connect(&self) -> Result<Channel, ConnectError> {
        let (connector, name, count) = (&self.connector, &self.name, &self.count);
        match &self.route {
            Route::Direct(address) => connector.connect(name, address, count).await,
            Route::Tunnel { agent, host, port } => {
                let (near, far) = tokio::io::duplex(TUNNEL_BUFFER_BYTES);
                // If the agent has gone, the far end is dropped, and the call fails on that.
                let _ = agent.send((far, host.clone(), *port));
                let address = format!("{host}:{port}");
                connector
                    .connect_over(async { Ok(near) }, name, &address, count)
                    .await
            }
        }
    }

    /// Returns the stream of the node's events, and the client whose connection carries it.
    async fn open(&self) -> Result<(ControlClient<Channel>, Streaming<Event>)> {
        let channel = self.connect().await.map_err(anyhow::Error::msg)?;
        let mut client =
            ControlClient::new(channel).max_decoding_message_size(LARGEST_OUTCOME_BYTES);

        // A heartbeat is an empty command, and a node takes any command as its cue to begin. So
        // heartbeats start only after the first real command.
        let commands = WatchStream::new(self.commands.clone());
        let commands = Beating::new(commands, self.connector.timeout, || None)
            .skip_while(Option::is_none)
            .map(Option::unwrap_or_default);
        let request = request_of_run(&self.run, commands);

        match tokio::time::timeout(self.connector.timeout, client.watch(request)).await {
            Ok(Ok(response)) => Ok((client, response.into_inner())),
            Ok(Err(refusal)) => bail!("{}", refusal.message()),
            Err(_) => bail!("no answer"),
        }
    }

    /// Passes the node's events on until the call ends. The reason for its end does not matter,
    /// since the call is made again.
    async fn relay(&self, mut stream: Streaming<Event>) {
        while let Ok(Some(event)) = stream.message().await {
            self.events.tell(self.id, NodeEvent::Reported(event));
        }
    }

    fn give_up(&self, reason: &anyhow::Error) {
        let problem = format!(
            "cannot be reached by the launcher {} after trying for {}: {reason}; check that \
             it runs, that the address is right, and that no firewall blocks the port",
            self.route.describe(),
            format_duration(self.connector.timeout)
        );
        self.events.tell(self.id, NodeEvent::Unreachable(problem));
    }
}
