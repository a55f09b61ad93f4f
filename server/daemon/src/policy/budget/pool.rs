//! A bounded amount that callers claim bit by bit, and the line in which they wait for it.
//!
//! Claims that grow side by side could fill a pool with none of them whole, and wait for ever. So
//! a claim grows only while all the rest of it would fit too. The last one to have grown can then
//! always finish, which leaves the pool no fuller than before it grew: the banker's algorithm.

use std::collections::{BTreeMap, HashMap, HashSet};
use std::sync::{Arc, Mutex, MutexGuard};

use metrics::Gauge;
use tokio::sync::oneshot;

use crate::rpc::refusal::Refusal;

#[derive(Clone)]
pub struct Pool(Arc<Mutex<Ledger>>);

/// The bounds on a whole pool, or on one caller's part of it.
#[derive(Clone, Copy)]
pub struct Limit {
    pub amount: usize,
    /// How many claims may wait in [`Claim::take`].
    pub seats: usize,
}

/// What a pool shows of itself. Several pools may add to one gauge.
#[derive(Clone)]
pub struct Gauges {
    pub held: Gauge,
    pub waiting: Gauge,
}

/// The right to grow to a stated amount. What it holds is given back when it is dropped.
pub struct Claim {
    pool: Pool,
    ticket: Ticket,
}

impl Pool {
    pub fn new(server: Limit, caller: Limit, gauges: Gauges) -> Self {
        let (held, held_by, accounts, line, next_ticket) = Default::default();
        let ledger = Ledger { server, caller, gauges, held, held_by, accounts, line, next_ticket };
        Self(Arc::new(Mutex::new(ledger)))
    }

    /// Holds nothing yet.
    pub fn claim(&self, caller: &Arc<str>, whole: usize) -> Claim {
        let mut ledger = self.ledger();
        let ticket = ledger.next_ticket;
        ledger.next_ticket += 1;
        ledger.accounts.insert(ticket, Account { caller: caller.clone(), held: 0, whole });
        Claim { pool: self.clone(), ticket }
    }

    /// Takes all of `amount` now, or nothing.
    pub fn try_take(&self, caller: &Arc<str>, amount: usize) -> Result<Claim, Refusal> {
        let claim = self.claim(caller, amount);
        let mut answer = self.ledger().ask(claim.ticket, amount, false);
        let refusal = |_| Err(self.ledger().why_not(claim.ticket));
        answer.try_recv().unwrap_or_else(refusal).map(|()| claim)
    }

    /// Refuses every claim of `caller` that is waiting.
    pub fn turn_away(&self, caller: &Arc<str>) {
        let mut ledger = self.ledger();
        let theirs = |ticket: &Ticket| ledger.accounts[ticket].caller == *caller;
        for ticket in ledger.line.keys().copied().filter(theirs).collect::<Vec<_>>() {
            ledger.answer(ticket, Err(Refusal::QuotaFull));
        }
        ledger.serve();
    }

    fn ledger(&self) -> MutexGuard<'_, Ledger> {
        self.0.lock().expect("no panic under this lock")
    }
}

impl Claim {
    /// Grows to `amount`. Any wait takes a seat, and when seats run out the newest claim loses its.
    pub async fn take(&mut self, amount: usize) -> Result<(), Refusal> {
        self.wait(amount, true).await
    }

    /// Grows to the whole, and needs no seat to wait.
    pub async fn take_rest(&mut self) -> Result<(), Refusal> {
        self.wait(usize::MAX, false).await
    }

    pub fn held(&self) -> usize {
        self.pool.ledger().accounts[&self.ticket].held
    }

    async fn wait(&mut self, amount: usize, needs_seat: bool) -> Result<(), Refusal> {
        let answer = self.pool.ledger().ask(self.ticket, amount, needs_seat);
        answer.await.expect("a wish is answered before it leaves the line")
    }
}

impl Drop for Claim {
    fn drop(&mut self) {
        self.pool.ledger().close(self.ticket);
    }
}

/// Lower is older.
type Ticket = u64;

struct Ledger {
    server: Limit,
    caller: Limit,
    gauges: Gauges,
    held: usize,
    held_by: HashMap<Arc<str>, usize>,
    accounts: HashMap<Ticket, Account>,
    line: BTreeMap<Ticket, Wish>,
    next_ticket: Ticket,
}

struct Account {
    caller: Arc<str>,
    held: usize,
    whole: usize,
}

struct Wish {
    amount: usize,
    needs_seat: bool,
    answer: oneshot::Sender<Result<(), Refusal>>,
}

impl Ledger {
    fn ask(
        &mut self,
        ticket: Ticket,
        amount: usize,
        needs_seat: bool,
    ) -> oneshot::Receiver<Result<(), Refusal>> {
        let (answer, answered) = oneshot::channel();
        let account = &self.accounts[&ticket];
        let amount = amount.clamp(account.held, account.whole);
        let may_pass = account.held > 0 && self.fits_caller(account) && self.fits_server(account);
        if may_pass || amount == account.held {
            self.hold(ticket, amount);
            let _ = answer.send(Ok(()));
        } else {
            self.line.insert(ticket, Wish { amount, needs_seat, answer });
            self.gauges.waiting.increment(1);
            self.serve();
            self.enforce_seats(ticket);
        }
        answered
    }

    /// Claims begin in order, so that small ones cannot starve a large one. Those that have begun
    /// pass the line, since it may be waiting for what they hold.
    fn serve(&mut self) {
        let (mut callers_in_line, mut is_barred) = (HashSet::new(), false);
        for ticket in self.line.keys().copied().collect::<Vec<_>>() {
            let account = &self.accounts[&ticket];
            let has_begun = account.held > 0;
            let is_callers_turn = has_begun || !callers_in_line.contains(&account.caller);
            // A caller that waits for its own part keeps nobody else waiting.
            let is_due = is_callers_turn && self.fits_caller(account);
            if is_due && self.fits_server(account) && (has_begun || !is_barred) {
                self.hold(ticket, self.line[&ticket].amount);
                self.answer(ticket, Ok(()));
            } else {
                callers_in_line.insert(account.caller.clone());
                is_barred |= is_due;
            }
        }
    }

    /// The newest goes, so that a slow upload is not lost just before its end.
    fn enforce_seats(&mut self, newcomer: Ticket) {
        let caller = &self.accounts[&newcomer].caller;
        let seated =
            self.line.iter().filter(|(_, wish)| wish.needs_seat).map(|(&ticket, _)| ticket);
        let mut theirs = seated.clone().filter(|ticket| self.accounts[ticket].caller == *caller);
        let over_quota = theirs.nth(self.caller.seats).map(|ticket| (ticket, Refusal::QuotaFull));
        let over_all = || Some((seated.clone().nth(self.server.seats)?, Refusal::QueueFull));
        if let Some((ticket, refusal)) = over_quota.or_else(over_all) {
            self.answer(ticket, Err(refusal));
            self.serve();
        }
    }

    fn why_not(&self, ticket: Ticket) -> Refusal {
        let account = &self.accounts[&ticket];
        let is_behind_own = self
            .line
            .range(..ticket)
            .any(|(other, _)| self.accounts[other].caller == account.caller);
        match self.fits_caller(account) && !is_behind_own {
            true => Refusal::QueueFull,
            false => Refusal::QuotaFull,
        }
    }

    fn close(&mut self, ticket: Ticket) {
        self.answer(ticket, Err(Refusal::Cancelled));
        self.hold(ticket, 0);
        self.accounts.remove(&ticket);
        self.serve();
    }

    fn answer(&mut self, ticket: Ticket, outcome: Result<(), Refusal>) {
        if let Some(wish) = self.line.remove(&ticket) {
            self.gauges.waiting.decrement(1);
            // If the asker has gone, its claim is about to be closed.
            let _ = wish.answer.send(outcome);
        }
    }

    fn hold(&mut self, ticket: Ticket, amount: usize) {
        let account = self.accounts.get_mut(&ticket).expect("a claim has an account");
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

    fn pool(server: (usize, usize), caller: (usize, usize)) -> Pool {
        let [server, caller] = [server, caller].map(|(amount, seats)| Limit { amount, seats });
        Pool::new(server, caller, Gauges { held: Gauge::noop(), waiting: Gauge::noop() })
    }

    #[test]
    fn claims_that_grow_side_by_side_all_finish_within_the_limits() {
        for seed in 0..200 {
            let (pool, mut random) = (&pool((100, 99), (60, 99)), fastrand::Rng::with_seed(seed));
            let grow = |(caller, whole, mut random): (char, usize, fastrand::Rng)| async move {
                let mut claim = pool.claim(&caller.to_string().into(), whole);
                while claim.held() < whole && random.u8(..50) > 0 {
                    claim.take(claim.held() + random.usize(1..10)).await.unwrap();
                    let (own, all) = (claim.held(), pool.ledger().held);
                    let by_caller = pool.ledger().held_by[&*caller.to_string()];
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
            let ledger = pool.ledger();
            assert!(ledger.accounts.is_empty() && ledger.held_by.is_empty());
        }
    }

    #[test]
    fn a_large_claim_is_not_passed_unless_its_own_caller_holds_it_up() {
        let (pool, [a, b, c]) = (pool((100, 9), (60, 9)), ["a", "b", "c"].map(Arc::from));
        let _held = pool.try_take(&a, 50).unwrap();
        let (mut over_quota, mut over_all) = (pool.claim(&a, 60), pool.claim(&b, 60));
        assert!(over_quota.take(1).now_or_never().is_none());
        assert!(matches!(pool.try_take(&a, 1), Err(Refusal::QuotaFull)));
        pool.try_take(&c, 1).unwrap();
        assert!(over_all.take(1).now_or_never().is_none());
        assert!(matches!(pool.try_take(&c, 1), Err(Refusal::QueueFull)));
    }

    #[test]
    fn a_claim_that_has_begun_takes_the_seat_of_a_newer_one() {
        let (pool, caller) = (pool((100, 1), (100, 9)), "a".into());
        let [mut old, mut new] = [50, 50].map(|whole| pool.claim(&caller, whole));
        old.take(10).now_or_never().unwrap().unwrap();
        let held = pool.try_take(&caller, 90).unwrap();
        let (mut old, mut new) = (pin!(old.take(20)), pin!(new.take(1)));
        assert!(new.as_mut().now_or_never().is_none() && old.as_mut().now_or_never().is_none());
        assert!(matches!(new.now_or_never(), Some(Err(Refusal::QueueFull))));
        drop(held);
        old.now_or_never().unwrap().unwrap();
    }
}
