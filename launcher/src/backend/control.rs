//! The launcher's control call to one node, made again whenever it breaks.

use std::time::Duration;

use qdpj_formats::link::format_duration;
use qdpj_node::net::connect::{Connector, RUN_HEADER};
use qdpj_node::net::socket::ByteCount;
use qdpj_proto::v1::Command;
use qdpj_proto::v1::control_client::ControlClient;
use tokio::sync::{mpsc, watch};
use tokio::time::Instant;
use tokio_stream::StreamExt;
use tokio_stream::wrappers::WatchStream;
use tonic::metadata::MetadataValue;

use super::supervisor::NodeEvent;

/// An outcome holds a few numbers for each iteration and each row.
const LARGEST_OUTCOME_BYTES: usize = 1 << 30;

pub struct ControlCall {
    pub node: usize,
    pub name: String,
    pub address: String,
    pub run: String,
    pub connector: Connector,
    pub count: ByteCount,
    /// The newest command says all, so a new call starts with it.
    pub commands: watch::Receiver<Option<Command>>,
    pub events: mpsc::UnboundedSender<(usize, NodeEvent)>,
}

impl ControlCall {
    pub async fn run(self) {
        let mut last_heard = Instant::now();
        loop {
            let mut was_attached = false;
            let reason = self
                .call(&mut was_attached)
                .await
                .err()
                .unwrap_or_else(|| "the node closed the call".into());
            if was_attached {
                last_heard = Instant::now();
            } else if last_heard.elapsed() >= self.connector.timeout {
                let (address, time) = (&self.address, format_duration(self.connector.timeout));
                let remedy = "check that it runs, that the address is right, and that no firewall blocks the port";
                return self.tell(NodeEvent::Unreachable(format!(
                    "cannot be reached by the launcher at {address} after trying for {time}: {reason}; {remedy}"
                )));
            }
            tokio::time::sleep(Duration::from_millis(200)).await;
        }
    }

    fn tell(&self, events: NodeEvent) {
        let _ = self.events.send((self.node, events));
    }

    async fn call(&self, was_attached: &mut bool) -> Result<(), String> {
        let channel = self
            .connector
            .connect(&self.name, &self.address, &self.count)
            .await?;
        let mut request = tonic::Request::new(
            WatchStream::new(self.commands.clone()).filter_map(|command| command),
        );
        request
            .metadata_mut()
            .insert_bin(RUN_HEADER, MetadataValue::from_bytes(self.run.as_bytes()));
        let mut client =
            ControlClient::new(channel).max_decoding_message_size(LARGEST_OUTCOME_BYTES);
        let opened = tokio::time::timeout(self.connector.timeout, client.watch(request))
            .await
            .map_err(|_| "no answer")?;
        let mut events = opened
            .map_err(|status| status.message().to_string())?
            .into_inner();
        *was_attached = true;
        self.tell(NodeEvent::Attached);
        while let Some(event) = events
            .message()
            .await
            .map_err(|status| status.message().to_string())?
        {
            event
                .kind
                .into_iter()
                .for_each(|kind| self.tell(NodeEvent::Reported(kind)));
        }
        Ok(())
    }
}
