//! An aggregator's three calls to one holder.

use std::future::pending;

use bytes::Bytes;
use futures::{StreamExt, stream};
use paillierd_proto::{ApproveSumRequest, Contributor, ListContributorsRequest, OpenRoundRequest};
use paillierd_sums::{Member, Roster};
use tokio::sync::mpsc;
use tonic::Status;

use crate::balancer::{Connection, Stub};
use crate::flow::Payload;
use crate::holders::Holder;
use crate::parallel::off_runtime;
use crate::retry::{Call, Deadline};
use crate::{Error, Result};

/// The holder's part of a new round.
pub(super) async fn open_round(holder: &Holder, deadline: Deadline) -> Result<Bytes> {
    let request = OpenRoundRequest { key: holder.name.clone() };
    let send = |mut stub: Stub, request| async move { stub.open_round(request).await };
    Ok(holder.caller.ask(&request, deadline, send).await?.map_err(unexpected)?.round)
}

pub(super) async fn roster(holder: &Holder, deadline: Deadline) -> Result<Roster> {
    let request = ListContributorsRequest { key: holder.name.clone() };
    let send = |mut stub: Stub, request| async move { stub.list_contributors(request).await };
    let reply = holder.caller.ask(&request, deadline, send).await?.map_err(unexpected)?;
    let member = |Contributor { signer, name, group }| {
        let malformed = |_| Error::Server("a signer is not 32 bytes long".into());
        let group = Some(group).filter(|group| !group.is_empty());
        Ok((signer[..].try_into().map_err(malformed)?, Member { name, group }))
    };
    reply.contributors.into_iter().map(member).collect::<Result<_>>().map(Roster)
}

/// Streams the messages that `read(0..count)` gives, and returns the receipt.
pub(super) async fn approve(
    holder: &Holder,
    (count, read): (usize, impl Fn(usize) -> Result<ApproveSumRequest> + Clone + Send + 'static),
    payload: Payload,
    deadline: Deadline,
) -> Result<Bytes> {
    let send = |connection: Connection, _| {
        let (read, (failed, mut failure)) = (read.clone(), mpsc::unbounded_channel());
        let messages = stream::iter(0..count).then(move |at| {
            let (read, failed) = (read.clone(), failed.clone());
            async move {
                match off_runtime(move || read(at)).await {
                    Ok(message) => message,
                    // A stream that ended here would spend the round on a part of the cohort.
                    Err(error) => {
                        let _ = failed.send(error);
                        pending().await
                    }
                }
            }
        });
        async move {
            let mut stub = connection.stub();
            tokio::select! {
                reply = stub.approve_sum(deadline.request(messages)) => Ok(Ok(reply?.into_inner().receipt)),
                Some(error) = failure.recv() => Ok(Err(error)),
            }
        }
    };
    holder
        .caller
        .call(Call { payload, affinity: None, deadline }, send)
        .await?
        .map_err(unexpected)?
}

fn unexpected(status: Status) -> Error {
    Error::Round(format!("the service refused: {}", status.message()))
}
