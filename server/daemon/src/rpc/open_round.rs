//! `OpenRound`: a ticket that no cohort has used.

use hyper::body::Incoming;
use metrics::counter;
use paillierd_proto::{OpenRoundRequest, OpenRoundResponse};

use crate::ledger;
use crate::policy::budget::SMALL;
use crate::refusal::Refusal;
use crate::rpc::call::{Answer, Call};
use crate::transport::wire;

pub async fn answer(mut call: Call<'_, '_>, body: Incoming) -> Result<Answer, Refusal> {
    let (message, reservation) = call.receive(body, SMALL).await?;
    let OpenRoundRequest { key: name } = wire::decode(message)?;
    let holder = call.find_sum_only_key(&name)?.holder();

    // Without TLS a new connection is a new caller, so there all share one limit.
    let aggregator = call.peer.identity().unwrap_or_default();
    let limit = call.service.limits.max_open_rounds.get();
    let ticket =
        ledger::ask(call.caller, call.service.ledger.open_round(holder, aggregator, limit));
    let round = [&[holder.number][..], &ticket.await?].concat();
    call.record.sum().round = Some(round.clone());
    counter!("paillierd_rounds_total", "key" => name, "event" => "opened").increment(1);
    call.answer(&OpenRoundResponse { round: round.into() }, reservation)
}
