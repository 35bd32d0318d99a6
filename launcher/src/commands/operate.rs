//! `qdpj change` and `qdpj allocation`, for the owner of a live node that was started by hand.

use std::path::PathBuf;
use std::process::ExitCode;
use std::time::Duration;

use anyhow::{Context, Result, anyhow, bail};
use qdpj_core::limits;
use qdpj_core::status::Status;
use qdpj_formats::bundle::Bundle;
use qdpj_formats::link::{format_duration, parse_duration};
use qdpj_formats::names::{is_wildcard, split_address};
use qdpj_formats::text::quote;
use qdpj_node::net::connect::{Connector, request_of_run};
use qdpj_node::net::socket::ByteCount;
use qdpj_proto::v1::operator_client::OperatorClient;
use qdpj_proto::v1::{Allocation, ChangeRequest, Receipt};
use tonic::Code;
use tonic::transport::Channel;

use super::output;
use crate::record::values;
use crate::terminal::{figure, named_values, note, say};

#[derive(Debug, clap::Args)]
pub struct Arguments {
    /// The node's bundle (its folder); the key in it proves that you own the node
    bundle: PathBuf,
    /// The node's address [default: the port that it listens on, on this machine]
    #[arg(long, value_name = "HOST:PORT")]
    address: Option<String>,
    /// How long to wait for the nodes to finish solving
    #[arg(long, value_name = "TIME", value_parser = parse_duration, default_value = "10min")]
    wait: Duration,
    /// Print JSON instead of a table
    #[arg(long)]
    json: bool,
}

#[derive(Debug, clap::Args)]
pub struct ChangeArguments {
    #[command(flatten)]
    node: Arguments,
    /// The change, in the JSON of `qdpj live`: '{"set": {"coal": {"upper": 120}}}'
    change: String,
}

impl ChangeArguments {
    pub fn execute(self) -> Result<ExitCode> {
        self.node.execute(Some(self.change))
    }
}

/// Why the node gave no allocation.
enum Trouble {
    /// The node has rejected the request, so nothing has changed.
    Refused(String),
    /// The node could not be reached, or its solve did not end.
    Failed(anyhow::Error),
}

impl From<tonic::Status> for Trouble {
    fn from(status: tonic::Status) -> Self {
        match status.code() {
            Code::InvalidArgument | Code::PermissionDenied | Code::FailedPrecondition => {
                Self::Refused(status.message().into())
            }
            _ => Self::Failed(anyhow!("{}", status.message())),
        }
    }
}

impl Arguments {
    /// Sends the change, if there is one, and prints the node's allocation.
    pub fn execute(&self, change: Option<String>) -> Result<ExitCode> {
        let bundle = Bundle::read(&Bundle::locate(&self.bundle))?;
        let address = self.address(&bundle)?;
        let runtime = tokio::runtime::Builder::new_current_thread()
            .enable_all()
            .build()?;
        let (word, status, message) = match runtime.block_on(self.call(&bundle, &address, change)) {
            Ok((allocation, warnings)) => return Ok(self.present(&allocation, &warnings)),
            Err(Trouble::Refused(message)) => ("refused", Status::BadInput, message),
            Err(Trouble::Failed(error)) => {
                let message = format!("node {} at {address}: {error:#}", quote(&bundle.name));
                ("failed", Status::Failed, message)
            }
        };
        if self.json {
            say(serde_json::json!({ "status": word, "message": message }).to_string());
        }
        note(format!("{word}: {message}"));
        Ok(super::exit_code(status))
    }

    fn address(&self, bundle: &Bundle) -> Result<String> {
        let address = self.address.as_ref().unwrap_or(&bundle.listen);
        match split_address(address).with_context(|| format!("--address is {}", quote(address)))? {
            // With port 0, the system picked the node's port, and the bundle cannot say which.
            (_, 0) => bail!("the port of {address} is not known; give --address"),
            // A node that listens on all interfaces is reached on this machine's loopback.
            (host, port) if is_wildcard(host) => Ok(format!("localhost:{port}")),
            _ => Ok(address.clone()),
        }
    }

    async fn call(
        &self,
        bundle: &Bundle,
        address: &str,
        change: Option<String>,
    ) -> Result<(Allocation, Vec<String>), Trouble> {
        let mut client = connect(bundle, address).await.map_err(Trouble::Failed)?;
        // With an empty receipt, the node answers with any solve that has ended.
        let mut receipt = Receipt::default();
        if let Some(json) = change {
            let request = request_of_run(&bundle.run, ChangeRequest { json });
            receipt = client.change(request).await?.into_inner();
        }
        // The change's warnings are printed at once, since the solve may take long or never end.
        let warnings = std::mem::take(&mut receipt.warnings);
        output::print_warnings(&warnings);
        let kept = match receipt.changes {
            0 => "",
            _ => "the change is kept, but ",
        };
        // With the receipt, the node waits for a solve that includes the change.
        let reading = client.read(request_of_run(&bundle.run, receipt));
        match tokio::time::timeout(self.wait, reading).await {
            Ok(Ok(allocation)) => Ok((allocation.into_inner(), warnings)),
            Ok(Err(status)) if kept.is_empty() => Err(status.into()),
            // Once the node has kept the change, no error may be reported as a refusal of it.
            Ok(Err(status)) => Err(Trouble::Failed(anyhow!("{kept}{}", status.message()))),
            Err(_) => Err(Trouble::Failed(anyhow!(
                "{kept}no solve has ended within {}; check that all nodes run",
                format_duration(self.wait)
            ))),
        }
    }

    fn present(&self, allocation: &Allocation, warnings: &[String]) -> ExitCode {
        let mut json = serde_json::json!(allocation);
        if !warnings.is_empty() {
            json["warnings"] = warnings.into();
        }
        if !allocation.message.is_empty() {
            json["message"] = allocation.message.as_str().into();
            note(format!("{}: {}", allocation.status, allocation.message));
        }
        let mut rows = vec![
            ("node", allocation.name.clone()),
            ("solve", allocation.solve.to_string()),
            ("status", allocation.status.clone()),
        ];
        if !allocation.x.is_empty() {
            rows.extend([
                ("x", values(&allocation.x)),
                ("own cost", figure(allocation.objective, 8)),
                ("multipliers", values(&allocation.multipliers)),
            ]);
        }
        say(match self.json {
            true => json.to_string(),
            false => named_values(rows),
        });
        super::exit_code(Status::named(&allocation.status).unwrap_or(Status::Failed))
    }
}

async fn connect(bundle: &Bundle, address: &str) -> Result<OperatorClient<Channel>> {
    let connector = Connector {
        // The caller shows the node's own certificate, which proves that it owns the node.
        credentials: bundle.tls.clone(),
        timeout: bundle.timeout,
    };
    let connected = connector
        .connect(&bundle.name, address, &ByteCount::default())
        .await;
    let channel = connected.map_err(|error| {
        anyhow!("{error}; check that it runs there, and that the bundle is its own")
    })?;
    Ok(OperatorClient::new(channel).max_decoding_message_size(limits::MESSAGE_BYTES))
}
