//! Asks all the holders of a quorum at once, and moves to another if one is down, slow or wrong.

use std::collections::BTreeMap;
use std::sync::atomic::Ordering::Relaxed;
use std::sync::{Arc, PoisonError};
use std::time::Duration;

use bytes::Bytes;
use futures::StreamExt;
use futures::future::try_join_all;
use futures::stream::FuturesUnordered;
use tokio::time::timeout;
use tracing::{debug, warn};

use super::{Description, Holder, Holders};
use crate::{Error, Result};

/// Some members of [`Holders`], a bit for each.
type Members = u8;

/// Why a quorum gave no result.
enum Failure {
    /// The member at this position failed.
    Member(usize, Error),
    /// All answered, and at least one of them wrongly.
    Wrong,
    /// No other quorum would do better.
    Final(Error),
}

impl Holders {
    /// Has `ask` call each holder of some quorum, given the quorum's numbers. `finish` takes the
    /// answers by ascending number, and gives `None` if they cannot all be right.
    pub async fn ask_any_quorum<'a, R, T, A, F>(
        &'a self,
        ask: impl Fn(&'a Holder, Bytes) -> A,
        finish: impl Fn(Vec<R>) -> F,
    ) -> Result<T>
    where
        A: Future<Output = Result<R>>,
        F: Future<Output = Result<Option<T>>>,
    {
        // A member's token has other owners for as long as an answer of its own is awaited.
        let tokens: Vec<_> = self.members.iter().map(|_| Arc::new(())).collect();
        let is_awaited = |at: usize| Arc::strong_count(&tokens[at]) > 1;
        let attempt = async |quorum: Members| {
            let answers = self.ask_members(quorum, &tokens, &ask).await?;
            finish(answers).await.map_err(Failure::Final)?.ok_or(Failure::Wrong)
        };

        let (mut untried, mut running) = (self.quorums(), FuturesUnordered::new());
        let (mut failed, mut wrong) = (BTreeMap::new(), Vec::new());
        loop {
            let is_free = |at| !is_awaited(at) && !failed.contains_key(&at);
            let next = untried.iter().position(|&quorum| positions(quorum).all(is_free));
            match next.filter(|_| running.is_empty() || (0..tokens.len()).any(is_awaited)) {
                Some(next) => {
                    let (quorum, attempt) = (untried.remove(next), &attempt);
                    running.push(async move { (quorum, attempt(quorum).await) });
                }
                None if running.is_empty() => return Err(self.no_quorum(failed, &wrong)),
                None => {}
            }
            match timeout(SLOW, running.next()).await.ok().flatten() {
                Some((quorum, Ok(result))) => {
                    self.preferred.store(quorum, Relaxed);
                    self.single_out(&wrong, !quorum);
                    return Ok(result);
                }
                Some((_, Err(Failure::Member(at, error)))) => {
                    debug!(holder = self.label(at), %error, "a holder failed");
                    failed.insert(at, error);
                }
                Some((quorum, Err(Failure::Wrong))) => wrong.push(quorum),
                Some((_, Err(Failure::Final(error)))) => return Err(error),
                None => debug!("a holder is slow"),
            }
        }
    }

    /// Has `ask` call each holder of a round's quorum, given its position there.
    pub async fn ask_quorum<'a, R, A: Future<Output = Result<R>>>(
        &'a self,
        quorum: &[u8],
        ask: impl Fn(&'a Holder, usize) -> A,
    ) -> Result<Vec<R>> {
        if quorum.len() != self.description.threshold || (quorum == [0]) != self.whole().is_some() {
            return Err(Error::Round(format!("the round is not one of key {:?}", self.name())));
        }
        let ask = async |at: usize| {
            let answer = async { ask(self.find(quorum[at]).await?, at).await };
            answer.await.map_err(|error| match (quorum[at], error) {
                (0, error) => error,
                (number, Error::Unavailable(why) | Error::Server(why)) => Error::Round(format!(
                    "the round is lost unless holder {number} recovers, since no other holder can \
                     take its place; open a new round. Holder {number} failed: {why}"
                )),
                (number, error) => error.reworded(|why| format!("holder {number}: {why}")),
            })
        };
        try_join_all((0..quorum.len()).map(&ask)).await
    }

    /// The holders that wrong answers have pointed to.
    pub fn suspects(&self) -> Vec<u8> {
        self.suspects.lock().unwrap_or_else(PoisonError::into_inner).iter().copied().collect()
    }

    async fn ask_members<'a, R, A: Future<Output = Result<R>>>(
        &'a self,
        quorum: Members,
        tokens: &[Arc<()>],
        ask: &impl Fn(&'a Holder, Bytes) -> A,
    ) -> Result<Vec<R>, Failure> {
        let failure = |at, error| match error {
            Error::InvalidCiphertext { .. } => Failure::Final(error),
            error => Failure::Member(at, error),
        };
        let identify = async |at: usize| {
            let _awaited = tokens[at].clone();
            Ok((self.number(&self.members[at]).await.map_err(|error| failure(at, error))?, at))
        };
        let mut members = try_join_all(positions(quorum).map(&identify)).await?;
        members.sort_unstable();
        let numbers: Bytes = members.iter().map(|&(number, _)| number).collect();
        let ask = async |at: usize| {
            let _awaited = tokens[at].clone();
            ask(&self.members[at].holder, numbers.clone()).await.map_err(|error| failure(at, error))
        };
        try_join_all(members.into_iter().map(|(_, at)| at).map(&ask)).await
    }

    /// Every quorum of the members, the one that last worked first.
    fn quorums(&self) -> Vec<Members> {
        let is_quorum = |it: &Members| it.count_ones() as usize == self.description.threshold;
        let mut quorums: Vec<_> = (0..1 << self.members.len()).filter(is_quorum).collect();
        let preferred = self.preferred.load(Relaxed);
        quorums.sort_by_key(|&quorum| quorum != preferred);
        quorums
    }

    /// The only one of `among` that was in every wrong quorum, which it also records.
    fn single_out(&self, wrong: &[Members], among: Members) -> Option<u8> {
        let common = wrong.iter().copied().reduce(|a, b| a & b)? & among;
        let at = common.is_power_of_two().then(|| common.ilog2() as usize)?;
        let number = *self.members[at].number.get()?;
        warn!(holder = number, "a holder was in every quorum that answered wrongly");
        self.suspects.lock().unwrap_or_else(PoisonError::into_inner).insert(number);
        Some(number)
    }

    fn no_quorum(&self, mut failed: BTreeMap<usize, Error>, wrong: &[Members]) -> Error {
        if self.whole().is_some()
            && let Some((_, error)) = failed.pop_first()
        {
            return error;
        }
        let failures = failed.into_iter().map(|(at, error)| (self.label(at), error));
        let lies = wrong.iter().map(|&quorum| {
            let labels: Vec<_> = positions(quorum).map(|at| self.label(at)).collect();
            (labels.join(" and "), Error::Server(WRONG_PARTIALS.into()))
        });
        let error = too_few(Some(&self.description), failures.chain(lies).collect());
        match self.single_out(wrong, Members::MAX) {
            Some(number) => error.reworded(|why| format!("{why}. That points to holder {number}")),
            None => error,
        }
    }

    fn label(&self, at: usize) -> String {
        let (member, endpoint) = (&self.members[at], self.members[at].holder.caller.endpoints());
        member.number.get().map_or(endpoint.into(), |number| format!("holder {number}"))
    }
}

/// The error for a split key that lacks a quorum. It is of the first failure's kind.
pub(super) fn too_few(key: Option<&Description>, failures: Vec<(String, Error)>) -> Error {
    let need = key.map_or("a split key needs several holders".into(), |key| {
        format!("this split key needs {} of its {} holders", key.threshold, key.holders)
    });
    let causes: Vec<_> = failures.iter().map(|(who, error)| format!("{who}: {error}")).collect();
    match failures.into_iter().next() {
        Some((_, first)) => first.reworded(|_| format!("{need}; {}", causes.join("; "))),
        None => Error::Config(format!(
            "{need}, and fewer were given: use a SplitKey with a client for each holder, or \
             give paillierctl an --endpoint for each"
        )),
    }
}

fn positions(members: Members) -> impl Iterator<Item = usize> {
    (0..Members::BITS as usize).filter(move |at| members >> at & 1 == 1)
}

const WRONG_PARTIALS: &str = "the partials do not fit together";

/// How long a holder is waited for before a quorum without it is asked as well.
const SLOW: Duration = Duration::from_secs(3);
