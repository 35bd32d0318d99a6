//! The service through which an operator gives changes to a live node, and reads its results.

use qdpj_formats::names::certificate_name;
use qdpj_formats::text::quote;
use qdpj_proto::v1::operator_server::Operator;
use qdpj_proto::v1::{Allocation, ChangeRequest, Receipt};
use tokio::sync::{oneshot, watch};
use tonic::{Request, Response, Status};

use super::gate::{Call, ChangeCall, Gate};
use crate::engine::live::journal::Declined;

impl Gate {
    /// Checks that the caller is this node's operator, and that the node takes changes.
    fn admit_operator<T>(
        &self,
        request: &Request<T>,
    ) -> Result<watch::Receiver<Allocation>, Status> {
        if !self.is_from(request, &certificate_name(&self.own.from)) {
            return Err(Status::permission_denied(format!(
                "this is node {}, which answers only to its own certificate and run; use its own \
                 bundle",
                quote(&self.own.from)
            )));
        }
        self.published.clone().ok_or_else(|| {
            Status::failed_precondition(
                "this node takes no changes; start it by hand, with `live = true` in every \
                 node.toml",
            )
        })
    }
}

fn stopping<E>(_: E) -> Status {
    Status::unavailable("the node is stopping")
}

#[tonic::async_trait]
impl Operator for Gate {
    async fn change(&self, request: Request<ChangeRequest>) -> Result<Response<Receipt>, Status> {
        self.admit_operator(&request)?;
        let (answer, answered) = oneshot::channel();
        let line = request.into_inner().json;
        self.hand_over(Call::Change(ChangeCall { line, answer }))
            .await?;
        // The driver answers once the change is on the disk.
        match answered.await.map_err(stopping)? {
            Ok(receipt) => Ok(Response::new(receipt)),
            Err(Declined::Wrong(refusal)) => Err(Status::invalid_argument(refusal.to_string())),
            Err(Declined::Unsafe(fault)) => Err(Status::internal(fault.to_string())),
        }
    }

    async fn read(&self, request: Request<Receipt>) -> Result<Response<Allocation>, Status> {
        let mut published = self.admit_operator(&request)?;
        let Receipt { changes, .. } = request.into_inner();
        // Solve number zero stands for no result yet.
        let newest = published.wait_for(|newest| newest.solve > 0 && newest.changes >= changes);
        Ok(Response::new(newest.await.map_err(stopping)?.clone()))
    }
}
