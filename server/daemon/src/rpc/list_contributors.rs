//! `ListContributors`: the roster, by which an aggregator leaves out what would be refused.

use bytes::Bytes;
use hyper::body::Incoming;
use paillierd_proto::{Contributor, ListContributorsRequest, ListContributorsResponse};
use paillierd_sums::{Member, Signer};

use crate::policy::budget::SMALL;
use crate::refusal::Refusal;
use crate::rpc::call::{Answer, Call};
use crate::transport::wire;

pub async fn answer(mut call: Call<'_, '_>, body: Incoming) -> Result<Answer, Refusal> {
    let (message, reservation) = call.receive(body, SMALL).await?;
    let ListContributorsRequest { key: name } = wire::decode(message)?;
    call.find_sum_only_key(&name)?;
    let contributors = call.roster(&name).0.iter().map(describe).collect();
    call.answer(&ListContributorsResponse { contributors }, reservation)
}

fn describe((signer, Member { name, group }): (&Signer, &Member)) -> Contributor {
    Contributor {
        signer: Bytes::copy_from_slice(signer),
        name: name.clone(),
        group: group.clone().unwrap_or_default(),
    }
}
