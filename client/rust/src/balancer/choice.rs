//! Which replica gets a call.

use std::net::SocketAddr;
use std::time::Duration;

use sha2::{Digest, Sha256};
use tokio::time::Instant;

/// What every node knows a cached chunk by.
#[derive(Clone, Copy)]
pub(crate) struct Affinity([u8; 32]);

/// A replica that may be given a call now, or is connecting.
pub(super) struct Candidate {
    pub address: SocketAddr,
    pub connecting_for: Option<Duration>,
    /// How often it has failed this call, and once more if it has lately declined any.
    pub penalty: usize,
    /// This client's ciphertexts.
    pub outstanding: usize,
    pub lag: Duration,
    pub last_used: Option<Instant>,
}

/// Gives the position of the best candidate. If that one is still connecting, the call waits.
///
/// No replica is far behind unless it lags by more than `tolerance`, which allows for the link.
pub(super) fn choose(
    candidates: &[Candidate],
    affinity: Option<Affinity>,
    tolerance: Duration,
) -> Option<usize> {
    let grace = if affinity.is_some() { GRACE } else { SHORT_GRACE };
    let in_time = |(_, c): &(_, &Candidate)| c.connecting_for.is_none_or(|time| time < grace);
    let candidates = candidates.iter().enumerate().filter(in_time);
    let best = match affinity {
        None => candidates.min_by_key(|(_, c)| {
            (c.penalty, c.outstanding, c.connecting_for.is_some(), c.last_used)
        }),
        // Rendezvous hashing: nodes agree, and a replica that comes or goes moves only its own.
        Some(affinity) => {
            let least_lag = candidates.clone().map(|(_, c)| c.lag).min()?;
            let far_behind = tolerance.max(FAR * least_lag);
            candidates
                .min_by_key(|(_, c)| (c.penalty, c.lag > far_behind, affinity.rank(c.address)))
        }
    };
    best.map(|(position, _)| position)
}

impl Affinity {
    /// A ciphertext is as good as random, so the first one can stand for its chunk.
    pub fn of(first_ciphertext: &[u8]) -> Self {
        Self(Sha256::digest(first_ciphertext).into())
    }

    /// Nodes of different releases agree only for as long as this stays the same.
    fn rank(self, address: SocketAddr) -> [u8; 32] {
        let address = SocketAddr::new(address.ip().to_canonical(), address.port());
        Sha256::new().chain_update(self.0).chain_update(address.to_string()).finalize().into()
    }
}

/// How long a replica that is connecting is waited for, by a call that needs that very one.
pub(super) const GRACE: Duration = Duration::from_secs(2);
/// Any other call waits only so that the first replica to connect does not get them all.
pub(super) const SHORT_GRACE: Duration = Duration::from_millis(200);
const FAR: u32 = 4;

#[cfg(test)]
mod tests {
    use super::*;

    fn replicas(hosts: &[u8]) -> Vec<Candidate> {
        let candidate = |&host| Candidate {
            address: ([10, 0, 0, host], 50051).into(),
            connecting_for: None,
            penalty: 0,
            outstanding: host.into(),
            lag: Duration::ZERO,
            last_used: None,
        };
        hosts.iter().map(candidate).collect()
    }

    /// The last byte of the address that each of 200 chunks goes to.
    fn choices(replicas: &[Candidate]) -> Vec<usize> {
        let choice = |chunk| choose(replicas, Some(Affinity::of(&[chunk])), Duration::from_secs(3));
        (0..200).map(|chunk| replicas[choice(chunk).unwrap()].outstanding).collect()
    }

    #[test]
    fn chunks_have_fixed_replicas_and_only_a_lost_replicas_move() {
        let all = choices(&replicas(&[1, 2, 3]));
        assert_eq!(all[..12], [1, 2, 2, 1, 2, 3, 3, 2, 1, 3, 1, 1]);
        assert_eq!(choices(&replicas(&[3, 1, 2])), all);
        let fewer = choices(&replicas(&[1, 3]));
        assert!(all.iter().zip(fewer).all(|(&was, now)| was == now || was == 2));
    }

    #[test]
    fn a_chunk_leaves_its_replica_only_for_good_cause() {
        let stays = |change: fn(&mut [Candidate])| {
            let mut replicas = replicas(&[1, 2]);
            change(&mut replicas);
            choices(&replicas).contains(&1)
        };
        const SECOND: Duration = Duration::from_secs(1);
        assert!(stays(|r| r[0].lag = 2 * SECOND));
        assert!(stays(|r| (r[0].lag, r[1].lag) = (30 * SECOND, 10 * SECOND)));
        assert!(stays(|r| r[0].connecting_for = Some(SECOND)));
        assert!(!stays(|r| (r[0].lag, r[1].lag) = (5 * SECOND, SECOND)));
        assert!(!stays(|r| r[0].connecting_for = Some(GRACE)));
        assert!(!stays(|r| r[0].penalty = 1));
    }
}
