//! The services that hold one key: a single one for a whole key, and several for a split key.

mod combine;
mod holder;
mod quorum;

use std::collections::BTreeSet;
use std::sync::atomic::AtomicU8;
use std::sync::{Arc, Mutex};
use std::time::Duration;

use futures::StreamExt;
use futures::future::select_ok;
use futures::stream::FuturesUnordered;
use tokio::sync::OnceCell;
use tokio::time::timeout;

pub(crate) use self::combine::{combine, residues};
pub(crate) use self::holder::{Batch, Description, Holder};
use crate::retry::Caller;
use crate::{Error, PublicKey, Result};

pub(crate) struct Holders {
    description: Description,
    /// At least one: those that answered at first by ascending number, and then the others.
    members: Vec<Member>,
    /// The quorum that last worked, as a bit for each member.
    preferred: AtomicU8,
    suspects: Mutex<BTreeSet<u8>>,
}

struct Member {
    holder: Holder,
    /// Known once it has answered.
    number: OnceCell<u8>,
}

impl Holders {
    /// All that one service has: a whole key, or a share that cannot decrypt alone.
    pub async fn of_one(caller: &Arc<Caller>, name: &str) -> Result<Self> {
        let description = Description::fetch(caller, name).await?;
        Ok(Self::new(name, vec![(caller, Some(description.number))], description))
    }

    /// The holders of a split key, as soon as a quorum has answered and the rest have had time to.
    pub async fn of_split_key(callers: &[&Arc<Caller>], name: &str) -> Result<Self> {
        let fetch = |at: usize| async move { (at, Description::fetch(callers[at], name).await) };
        let mut asked: FuturesUnordered<_> = (0..callers.len()).map(fetch).collect();
        let (mut answers, mut failures) = (Vec::<(usize, Description)>::new(), Vec::new());
        loop {
            let has_quorum = answers.first().is_some_and(|(_, it)| answers.len() >= it.threshold);
            match timeout(if has_quorum { GRACE } else { Duration::MAX }, asked.next()).await {
                Ok(Some((at, Ok(theirs)))) => {
                    let earlier =
                        answers.iter().map(|(at, it)| (callers[*at].endpoints(), it.number));
                    let first = answers.first().map_or(&theirs, |(_, first)| first);
                    check(&theirs, callers[at].endpoints(), first, earlier)?;
                    answers.push((at, theirs));
                }
                Ok(Some((at, Err(error)))) => {
                    failures.push((callers[at].endpoints().into(), error))
                }
                _ if has_quorum => break,
                _ => return Err(quorum::too_few(answers.first().map(|(_, it)| it), failures)),
            }
        }
        let description = answers[0].1.clone();
        if callers.len() > description.holders {
            let (given, holders) = (callers.len(), description.holders);
            return Err(Error::Config(format!(
                "{given} clients were given, for {holders} holders"
            )));
        }
        let number = |at| answers.iter().find(|answer| answer.0 == at).map(|(_, it)| it.number);
        let mut members: Vec<_> = (0..callers.len()).map(|at| (callers[at], number(at))).collect();
        // Nodes that prefer the same quorum find each other's results in the holders' caches.
        members.sort_by_key(|(_, number)| number.unwrap_or(u8::MAX));
        Ok(Self::new(name, members, description))
    }

    fn new(name: &str, members: Vec<(&Arc<Caller>, Option<u8>)>, description: Description) -> Self {
        let member = |(caller, number): (&Arc<Caller>, _)| Member {
            holder: Holder::new(caller.clone(), name, description.public.clone()),
            number: OnceCell::new_with(number),
        };
        let members = members.into_iter().map(member).collect();
        Self { description, members, preferred: AtomicU8::new(0), suspects: Mutex::default() }
    }

    pub fn public(&self) -> &PublicKey {
        &self.description.public
    }

    pub fn name(&self) -> &str {
        &self.members[0].holder.name
    }

    /// The one holder, unless the key is split.
    pub fn whole(&self) -> Option<&Holder> {
        (self.description.number == 0).then_some(&self.members[0].holder)
    }

    pub fn callers(&self) -> impl Iterator<Item = &Caller> {
        self.members.iter().map(|member| &*member.holder.caller)
    }

    /// A holder that did not answer at first is checked as the others were, when it does.
    async fn number(&self, member: &Member) -> Result<u8> {
        let identify = || async {
            let caller = &member.holder.caller;
            let theirs = Description::fetch(caller, self.name()).await?;
            let known = self
                .members
                .iter()
                .filter_map(|other| Some((other.holder.caller.endpoints(), *other.number.get()?)));
            check(&theirs, caller.endpoints(), &self.description, known).map(|()| theirs.number)
        };
        member.number.get_or_try_init(identify).await.copied()
    }

    async fn find(&self, number: u8) -> Result<&Holder> {
        if let Some(member) = self.members.iter().find(|it| it.number.get() == Some(&number)) {
            return Ok(&member.holder);
        }
        let absent = || Error::Config("no client was given for it".into());
        let is_it = async |at: usize| match self.number(&self.members[at]).await? == number {
            true => Ok(&self.members[at].holder),
            false => Err(absent()),
        };
        Ok(select_ok((0..self.members.len()).map(|at| Box::pin(is_it(at)))).await?.0)
    }
}

/// Whether the service at `endpoint` is one more holder of the key that `known` endpoints hold.
fn check<'a>(
    theirs: &Description,
    endpoint: &str,
    ours: &Description,
    known: impl Iterator<Item = (&'a str, u8)>,
) -> Result<()> {
    if theirs.number == 0 {
        return Err(Error::Config(format!("{endpoint} holds a whole key, and not a share of one")));
    }
    for (other, number) in known {
        if !theirs.agrees_with(ours) {
            let why = "disagree on the public key, or on how it is split";
            return Err(Error::WrongKey(format!("{other} and {endpoint} {why}")));
        }
        if number == theirs.number {
            let remedy = "give one client for each holder, with all of that holder's replicas";
            let same = format!("{other} and {endpoint} are both holder {number}");
            return Err(Error::Config(format!("{same}: {remedy}")));
        }
    }
    Ok(())
}

/// How long a holder is waited for at first, once there is a quorum without it.
const GRACE: Duration = Duration::from_secs(2);
