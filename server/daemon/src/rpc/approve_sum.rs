//! `ApproveSum`: checks one piece from each contributor, fixes the cohort, and gives a receipt.
//!
//! The pieces are multiplied as they arrive, so the call holds one message at a time. The ledger is
//! written last, so that a refusal spends nothing.

use std::collections::BTreeSet;
use std::sync::Arc;

use bytes::Bytes;
use hyper::body::Incoming;
use metrics::counter;
use paillierd_proto::{self as proto, ApproveSumRequest, ApproveSumResponse};
use paillierd_sums::{Exclusion, Piece, Roster, Round, Signer, Ticket};

use crate::ledger;
use crate::observe::audit::Contributors;
use crate::policy::budget::{Claim, Reservation, SMALL};
use crate::policy::roster::fingerprint;
use crate::refusal::Refusal;
use crate::rpc::call::{Answer, Call};
use crate::rpc::sum::{Header, Sum, Total};
use crate::transport::wire::{self, Announced};

pub async fn answer(mut call: Call<'_, '_>, body: Incoming) -> Result<Answer, Refusal> {
    let mut stream = call.in_time(Announced::read_stream(body)).await?;
    let (first, mut reservation) = receive(&call, &mut stream, 0).await?;
    let (header, ticket, mut pieces) = read_first(&mut call, first)?;
    let round = call.service.ledger.find(header.key.holder(), ticket);
    let round = ledger::ask(call.caller, round).await?;

    let (mut sum, mut weight) = (Sum::new(header.clone()), None);
    loop {
        // Strangers cost no arithmetic. Whether groups are whole shows only at the end.
        if round.is_open() {
            check_enrolled(&call.roster(&header.name), &pieces)?;
        }
        sum.add(&call, pieces).await?;
        call.record.count(sum.contributors());
        weigh(&call, &mut weight, &sum)?;
        drop(reservation);
        if !call.in_time(stream.next_message()).await? {
            break;
        }
        let (next, reserved) = receive(&call, &mut stream, sum.contributors()).await?;
        (pieces, reservation) = (read_later(next, &header)?, reserved);
    }
    let total = sum.finish(&call).await?;
    approve(call, &header, round, total).await
}

async fn approve(
    mut call: Call<'_, '_>,
    Header { name, key, index, .. }: &Header,
    round: paillierd_ledger::Round,
    Total { signers, cohort, receipt }: Total,
) -> Result<Answer, Refusal> {
    // For the reply, which must not lack memory once the round is spent.
    let reservation =
        Reservation::complete(call.service.budget.claim(&call.caller.name, 0)).await?;
    // A stream may be slow, so what counts is the grant, the key and the roster of this moment.
    if call.find_sum_only_key(name)?.key.public() != key.key.public() {
        return Err(Refusal::UnknownRound);
    }
    let roster = call.roster(name);
    // The roster counts when the cohort is fixed, and cannot spoil a round that is under way.
    if round.is_open() {
        check_cohort(&roster, &signers)?;
    }
    call.record.sum().cohort = Some(cohort);
    // The list can be long, so not every piece repeats it.
    if round.is_open() || *index == 0 {
        call.record.sum().contributors = Some(Contributors(Arc::new(signers), roster));
    }
    call.service.audit.permit()?;
    if ledger::ask(call.caller, call.service.ledger.approve(round, cohort)).await? {
        counter!("paillierd_rounds_total", "key" => name.clone(), "event" => "approved")
            .increment(1);
    }
    call.answer(&ApproveSumResponse { receipt }, reservation)
}

/// Reads the next message of a stream that has had `seen` pieces.
async fn receive(
    call: &Call<'_, '_>,
    stream: &mut Announced,
    seen: usize,
) -> Result<(ApproveSumRequest, Reservation), Refusal> {
    const PIECES: u32 = 5;
    let (message, reservation) = call.receive_announced(stream, MAX_MESSAGE).await?;
    let limit = call.service.limits.max_contributors.get();
    if wire::has_more_than(&message, PIECES, limit - seen)? {
        return Err(Refusal::TooManyContributors { limit });
    }
    Ok((wire::decode(message)?, reservation))
}

/// Gives what all the pieces have in common, this holder's ticket, and the first pieces.
fn read_first(
    call: &mut Call<'_, '_>,
    ApproveSumRequest { key: name, round, context, index, pieces }: ApproveSumRequest,
) -> Result<(Arc<Header>, Ticket, Vec<Piece>), Refusal> {
    let key = call.find_sum_only_key(&name)?;
    let round = Round::parse(&round).ok().filter(|round| key.is_in(&round.quorum()));
    let ticket = round.as_ref().and_then(|round| round.ticket(key.holder().number));
    let (round, ticket) = round.zip(ticket).ok_or(WRONG_ROUND)?;
    call.record.sum().round = Some(round.as_bytes().into());
    call.record.sum().piece = Some(index);
    let context = context[..].try_into().or(Err(Refusal::Malformed("a context is 32 bytes")))?;
    let pieces = pieces.into_iter().map(parse_piece).collect::<Result<_, _>>()?;
    Ok((Arc::new(Header { name, key, round, context, index }), ticket, pieces))
}

/// A later message may repeat the first one's fields, but not contradict them.
fn read_later(
    ApproveSumRequest { key, round, context, index, pieces }: ApproveSumRequest,
    header: &Header,
) -> Result<Vec<Piece>, Refusal> {
    let agrees = |given: &[u8], first: &[u8]| given.is_empty() || given == first;
    let is_same = agrees(key.as_bytes(), header.name.as_bytes())
        && agrees(&round, header.round.as_bytes())
        && agrees(&context, &header.context)
        && [0, header.index].contains(&index);
    if !is_same {
        return Err(Refusal::Malformed("later messages carry only more pieces"));
    }
    pieces.into_iter().map(parse_piece).collect()
}

fn parse_piece(piece: proto::Piece) -> Result<Piece, Refusal> {
    fn fixed<const N: usize>(bytes: Bytes) -> Result<[u8; N], Refusal> {
        let cause = "a signer is 32 bytes, an id 16 and a signature 64".into();
        bytes[..].try_into().or(Err(Refusal::InvalidPiece { signer: "a signer".into(), cause }))
    }
    let proto::Piece { signer, id, residues, commitment, response, signature } = piece;
    let (signer, id, signature) = (fixed(signer)?, fixed(id)?, fixed(signature)?);
    Ok(Piece { signer, id, residues, commitment, response, signature })
}

/// Counts what the sum keeps between messages as open calls. Were it held among the bytes, streams
/// could fill those and then wait for each other.
fn weigh(call: &Call<'_, '_>, weight: &mut Option<Claim>, sum: &Sum) -> Result<(), Refusal> {
    const BYTES_PER_CALL: usize = 32 << 10;
    *weight = None;
    *weight =
        Some(call.service.budget.open_call(&call.caller.name, sum.memory() / BYTES_PER_CALL)?);
    Ok(())
}

fn check_enrolled(roster: &Roster, pieces: &[Piece]) -> Result<(), Refusal> {
    let stranger = pieces.iter().find(|piece| !roster.0.contains_key(&piece.signer));
    stranger.map_or(Ok(()), |piece| Err(Refusal::NotEnrolled(fingerprint(&piece.signer))))
}

fn check_cohort(roster: &Roster, signers: &BTreeSet<Signer>) -> Result<(), Refusal> {
    match roster.exclusions(signers).first() {
        None => Ok(()),
        Some((signer, Exclusion::NotEnrolled)) => Err(Refusal::NotEnrolled(fingerprint(signer))),
        Some((_, Exclusion::IncompleteGroup(group))) => {
            Err(Refusal::IncompleteGroup((*group).into()))
        }
    }
}

/// The contract's 1 MiB of pieces, and what goes with them.
const MAX_MESSAGE: usize = (1 << 20) + SMALL;

const WRONG_ROUND: Refusal = Refusal::WrongQuorum(
    "a round is what OpenRound gave at each holder of a quorum, this one among them, in ascending \
     order",
);
