//! A bounded amount that callers claim bit by bit, and the queue in which they wait for it.
//!
//! Claims that grow side by side could fill a quota with none of them whole, and wait for ever. So
//! a claim grows only while all the rest of it would fit too. The last one to have grown can then
//! always finish, which leaves the quota no fuller than before it grew: the banker's algorithm.

use std::collections::{BTreeMap, HashMap, HashSet};
use std::sync::{Arc, Mutex, MutexGuard};

use metrics::Gauge;
use tokio::sync::oneshot;

use crate::refusal::Refusal;

#[derive(Clone)]
pub struct Quota(Arc<Mutex<State>>);

/// The bounds on a whole quota, or on one caller's part of it.
#[derive(Clone, Copy)]
pub struct Limit {
    pub amount: usize,
    /// How many claims may wait in [`Claim::take`].
    pub max_waiting: usize,
}

/// What a quota shows of itself. Several quotas may add to one gauge.
#[derive(Clone)]
pub struct Gauges {
    pub held: Gauge,
    pub waiting: Gauge,
}

/// The right to grow to a stated amount. What it holds is given back when it is dropped.
pub struct Claim {
    quota: Quota,
    id: ClaimId,
}

impl Quota {
    pub fn new(server: Limit, caller: Limit, gauges: Gauges) -> Self {
        let (held, held_by, accounts, queue, next_id) = Default::default();
        let state = State { server, caller, gauges, held, held_by, accounts, queue, next_id };
        Self(Arc::new(Mutex::new(state)))
    }

    /// Holds nothing yet.
    pub fn claim(&self, caller: &Arc<str>, whole: usize) -> Claim {
        let mut state = self.state();
        let id = state.next_id;
        state.next_id += 1;
        state.accounts.insert(id, Account { caller: caller.clone(), held: 0, whole });
        Claim { quota: self.clone(), id }
    }

    /// Takes all of `amount` now, or nothing.
    pub fn try_take(&self, caller: &Arc<str>, amount: usize) -> Result<Claim, Refusal> {
        let claim = self.claim(caller, amount);
        let mut answer = self.state().ask(claim.id, amount, false);
        let refusal = |_| Err(self.state().why_not(claim.id));
        answer.try_recv().unwrap_or_else(refusal).map(|()| claim)
    }

    /// Refuses every claim of `caller` that is waiting.
    pub fn refuse_waiting(&self, caller: &Arc<str>) {
        let mut state = self.state();
        let theirs = |id: &ClaimId| state.accounts[id].caller == *caller;
        for id in state.queue.keys().copied().filter(theirs).collect::<Vec<_>>() {
            state.answer(id, Err(Refusal::QuotaFull));
        }
        state.serve();
    }

    fn state(&self) -> MutexGuard<'_, State> {
        self.0.lock().expect("no panic under this lock")
    }
}

impl Claim {
    /// Grows to `amount`. If too many claims wait in here, the newest is refused.
    pub async fn take(&mut self, amount: usize) -> Result<(), Refusal> {
        self.wait(amount, true).await
    }

    /// Grows to the whole, however many others wait.
    pub async fn take_rest(&mut self) -> Result<(), Refusal> {
        self.wait(usize::MAX, false).await
    }

    pub fn held(&self) -> usize {
        self.quota.state().accounts[&self.id].held
    }

    async fn wait(&mut self, amount: usize, is_counted: bool) -> Result<(), Refusal> {
        let answer = self.quota.state().ask(self.id, amount, is_counted);
        answer.await.expect("a waiter is answered before it leaves the queue")
    }
}

impl Drop for Claim {
    fn drop(&mut self) {
        self.quota.state().close(self.id);
    }
}

/// Lower is older.
type ClaimId = u64;

struct State {
    server: Limit,
    caller: Limit,
    gauges: Gauges,
    held: usize,
    held_by: HashMap<Arc<str>, usize>,
    accounts: HashMap<ClaimId, Account>,
    queue: BTreeMap<ClaimId, Waiter>,
    next_id: ClaimId,
}

struct Account {
    caller: Arc<str>,
    held: usize,
    whole: usize,
}

struct Waiter {
    amount: usize,
    /// Against [`Limit::max_waiting`].
    is_counted: bool,
    answer: oneshot::Sender<Result<(), Refusal>>,
}

impl State {
    fn ask(
        &mut self,
        id: ClaimId,
        amount: usize,
        is_counted: bool,
    ) -> oneshot::Receiver<Result<(), Refusal>> {
        let (answer, answered) = oneshot::channel();
        let account = &self.accounts[&id];
        let amount = amount.clamp(account.held, account.whole);
        let may_pass = account.held > 0 && self.fits_caller(account) && self.fits_server(account);
        if may_pass || amount == account.held {
            self.hold(id, amount);
            let _ = answer.send(Ok(()));
        } else {
            self.queue.insert(id, Waiter { amount, is_counted, answer });
            self.gauges.waiting.increment(1);
            self.serve();
            self.limit_waiting(id);
        }
        answered
    }

    /// Claims begin in order, so that small ones cannot starve a large one. Those that have begun
    /// pass the queue, since it may be waiting for what they hold.
    fn serve(&mut self) {
        let (mut callers_waiting, mut is_blocked) = (HashSet::new(), false);
        for id in self.queue.keys().copied().collect::<Vec<_>>() {
            let account = &self.accounts[&id];
            let has_begun = account.held > 0;
            let is_callers_turn = has_begun || !callers_waiting.contains(&account.caller);
            // A caller that waits for its own part keeps nobody else waiting.
            let is_due = is_callers_turn && self.fits_caller(account);
            if is_due && self.fits_server(account) && (has_begun || !is_blocked) {
                self.hold(id, self.queue[&id].amount);
                self.answer(id, Ok(()));
            } else {
                callers_waiting.insert(account.caller.clone());
                is_blocked |= is_due;
            }
        }
    }

    /// The newest goes, so that a slow upload is not lost just before its end.
    fn limit_waiting(&mut self, newcomer: ClaimId) {
        let caller = &self.accounts[&newcomer].caller;
        let counted = self.queue.iter().filter(|(_, waiter)| waiter.is_counted).map(|(&id, _)| id);
        let mut theirs = counted.clone().filter(|id| self.accounts[id].caller == *caller);
        let over_caller = theirs.nth(self.caller.max_waiting).map(|id| (id, Refusal::QuotaFull));
        let over_all = || Some((counted.clone().nth(self.server.max_waiting)?, Refusal::QueueFull));
        if let Some((id, refusal)) = over_caller.or_else(over_all) {
            self.answer(id, Err(refusal));
            self.serve();
        }
    }

    fn why_not(&self, id: ClaimId) -> Refusal {
        let account = &self.accounts[&id];
        let is_behind_own =
            self.queue.range(..id).any(|(other, _)| self.accounts[other].caller == account.caller);
        match self.fits_caller(account) && !is_behind_own {
            true => Refusal::QueueFull,
            false => Refusal::QuotaFull,
        }
    }

    fn close(&mut self, id: ClaimId) {
        self.answer(id, Err(Refusal::Cancelled));
        self.hold(id, 0);
        self.accounts.remove(&id);
        self.serve();
    }

    fn answer(&mut self, id: ClaimId, outcome: Result<(), Refusal>) {
        if let Some(waiter) = self.queue.remove(&id) {
            self.gauges.waiting.decrement(1);
            // If the asker has gone, its claim is about to be closed.
            let _ = waiter.answer.send(outcome);
        }
    }

    fn hold(&mut self, id: ClaimId, amount: usize) {
        let account = self.accounts.get_mut(&id).expect("a claim has an account");
        let by_caller = self.held_by.remove(&account.caller).unwrap_or(0) - account.held + amount;
        if by_caller > 0 {
            self.held_by.insert(account.caller.clone(), by_caller);
        }
        self.held = self.held - account.held + amount;
        self.gauges.held.increment(amount as f64 - account.held as f64);
        account.held = amount;
    }

    fn fits_caller(&self, account: &Account) -> bool {
        account.fits(self.caller, self.held_by.get(&account.caller).copied().unwrap_or(0))
    }

    fn fits_server(&self, account: &Account) -> bool {
        account.fits(self.server, self.held)
    }
}

impl Account {
    /// Whether its whole fits where `held` is taken, its own part included. One that is over the
    /// limit by itself runs alone.
    fn fits(&self, limit: Limit, held: usize) -> bool {
        let by_others = held - self.held;
        by_others == 0 || by_others + self.whole <= limit.amount
    }
}

#[cfg(test)]
mod tests {
    use std::pin::pin;

    use futures::FutureExt;
    use futures::future::join_all;

    use super::*;

    fn quota(server: (usize, usize), caller: (usize, usize)) -> Quota {
        let [server, caller] =
            [server, caller].map(|(amount, max_waiting)| Limit { amount, max_waiting });
        Quota::new(server, caller, Gauges { held: Gauge::noop(), waiting: Gauge::noop() })
    }

    #[test]
    fn claims_that_grow_side_by_side_all_finish_within_the_limits() {
        for seed in 0..200 {
            let (quota, mut random) = (&quota((100, 99), (60, 99)), fastrand::Rng::with_seed(seed));
            let grow = |(caller, whole, mut random): (char, usize, fastrand::Rng)| async move {
                let mut claim = quota.claim(&caller.to_string().into(), whole);
                while claim.held() < whole && random.u8(..50) > 0 {
                    claim.take(claim.held() + random.usize(1..10)).await.unwrap();
                    let (own, all) = (claim.held(), quota.state().held);
                    let by_caller = quota.state().held_by[&*caller.to_string()];
                    assert!(all <= 100 && (by_caller <= 60 || by_caller == own));
                    for _ in 0..random.u8(..4) {
                        tokio::task::yield_now().await;
                    }
                }
            };
            let plans =
                (0..20).map(|_| (random.char('a'..'d'), random.usize(1..70), random.fork()));
            let mut all = pin!(join_all(plans.map(grow)));
            assert!((0..10_000).any(|_| all.as_mut().now_or_never().is_some()), "seed {seed}");
            let state = quota.state();
            assert!(state.accounts.is_empty() && state.held_by.is_empty());
        }
    }

    #[test]
    fn a_large_claim_is_not_passed_unless_its_own_caller_holds_it_up() {
        let (quota, [a, b, c]) = (quota((100, 9), (60, 9)), ["a", "b", "c"].map(Arc::from));
        let _held = quota.try_take(&a, 50).unwrap();
        let (mut over_caller, mut over_all) = (quota.claim(&a, 60), quota.claim(&b, 60));
        assert!(over_caller.take(1).now_or_never().is_none());
        assert!(matches!(quota.try_take(&a, 1), Err(Refusal::QuotaFull)));
        quota.try_take(&c, 1).unwrap();
        assert!(over_all.take(1).now_or_never().is_none());
        assert!(matches!(quota.try_take(&c, 1), Err(Refusal::QueueFull)));
    }

    #[test]
    fn a_newer_claim_is_refused_so_that_one_that_has_begun_can_wait() {
        let (quota, caller) = (quota((100, 1), (100, 9)), "a".into());
        let [mut old, mut new] = [50, 50].map(|whole| quota.claim(&caller, whole));
        old.take(10).now_or_never().unwrap().unwrap();
        let held = quota.try_take(&caller, 90).unwrap();
        let (mut old, mut new) = (pin!(old.take(20)), pin!(new.take(1)));
        assert!(new.as_mut().now_or_never().is_none() && old.as_mut().now_or_never().is_none());
        assert!(matches!(new.now_or_never(), Some(Err(Refusal::QueueFull))));
        drop(held);
        old.now_or_never().unwrap().unwrap();
    }
}
