use paillierd_client::Values::{Floats, Integers};
use paillierd_client::*;
use paillierd_harness::Server;

use crate::holders::{Dealt, NAME, brief, clients, endpoints, split_key};
use crate::model::layer;
use crate::support::kill;
use crate::{KEY, connect, patient, public};

#[tokio::test]
async fn a_round_gives_the_weighted_sum_and_the_mean_of_models_added_by_name() {
    let federation = Federation::new("--sums-of 3", &["", "", ""]);
    let (key, round) = federation.open().await;
    let (floats, counts) =
        (Layout::floats(4.0, 1e-9, 3).unwrap(), Layout::integers(1 << 60, 3).unwrap());
    // Two pieces and a bit.
    let ramp = |factor: f64| Floats((0..16000).map(|i| f64::from(i % 9 - 4) * factor).collect());
    let contribute = |(node, weight): (usize, f64)| {
        let mut layers = vec![
            layer("weights", floats, &[4, 4000], ramp(node as f64 / 2.0)),
            layer("clipped", counts, &[], Integers(vec![(1 << 60) - node as i64])),
            layer("batches", counts, &[], Integers(vec![80])),
        ];
        layers.rotate_left(node);
        let update = Update::model(layers).with_weight(weight, 8.0).with_unweighted(["clipped"]);
        federation.nodes[node]
            .contribute(key.public(), &round, update.with_context(b"model 1"))
            .unwrap()
    };
    let sent = [(0, 8.0), (1, 2.0), (2, 0.5)].map(contribute);
    let total = key.sum(&round, sent, b"model 1").await.unwrap();
    let names: Vec<_> = total.contributors().iter().map(|it| (it.position, &it.name[..])).collect();
    assert_eq!(names, [(0, "node 0"), (1, "node 1"), (2, "node 2")]);

    let total = ApprovedSum::from_bytes(key.public(), &total.to_bytes()).unwrap();
    let mut progress = Vec::new();
    let sum = key.decrypt_sum(&total, |done, of| progress.push((done, of))).await.unwrap();
    assert_eq!(progress, [(256, 554), (512, 554), (554, 554)]);
    let expected = [
        layer("batches", counts, &[], Floats(vec![840.0])),
        layer("clipped", counts, &[], Integers(vec![(3 << 60) - 3])),
        layer("weights", floats, &[4, 4000], ramp(1.5)),
    ];
    assert!(sum == expected);

    let (mean, weight) = key.mean(&total, |_, _| {}).await.unwrap();
    assert_eq!((weight, &mean[0].values), (10.5, &Floats(vec![80.0])));
    assert_eq!(mean[1].values, Floats(vec![(1u64 << 60) as f64]));
    assert!(matches!(&mean[2].values, Floats(x) if (x[0] + 4.0 * 1.5 / 10.5).abs() < 1e-12));
}

#[tokio::test]
async fn the_bad_the_unenrolled_and_the_odd_are_left_out_each_with_its_cause() {
    let federation = Federation::new("--sums-of 2", &["", "", "", "", "north", "north"]);
    let ((key, round), (_, other_round)) = (federation.open().await, federation.open().await);
    let (nodes, public) = (&federation.nodes, key.public());
    let make = |node: &Contributor, round, update| {
        node.contribute(public, round, update).unwrap().to_bytes()
    };
    let plain = |node: usize| make(&nodes[node], &round, one(1 << node));
    // The last proof's response ends just before its signature and the checksum.
    let damaged = reseal(&plain(2), |bytes| *bytes.iter_mut().nth_back(64 + 8).unwrap() ^= 1);
    let long_response = reseal(&plain(2), |bytes| {
        let response = bytes.len() - 64 - 8 - 98;
        bytes[response - 1] += 1;
        bytes.insert(response, 0);
    });
    let sent = [
        (
            make(&nodes[3], &round, Update::array(layout(3), &[2], Integers(vec![1, 1]))),
            "different_layout",
        ),
        (plain(0), ""),
        (b"junk".to_vec(), "malformed"),
        (make(&nodes[1], &other_round, one(1)), "wrong_round"),
        (make(&nodes[1], &round, one(1).with_context(b"other")), "wrong_context"),
        (make(&nodes[1], &round, one(1).with_weight(1.0, 2.0)), "different_layout"),
        (make(&Contributor::generate().unwrap(), &round, one(1)), "not_enrolled"),
        (damaged, "invalid_proof"),
        (long_response, "invalid_proof"),
        (plain(0), "duplicate"),
        (plain(4), "incomplete_group"),
        (plain(1), ""),
        (plain(2), ""),
        (plain(3), "no_headroom"),
    ];
    let mut sum = key.aggregate(&round, b"").await.unwrap();
    sent.iter().for_each(|(bytes, _)| sum.add_bytes(bytes).unwrap());
    let total = sum.approve().await.unwrap();

    let expected = sent.iter().map(|(_, cause)| *cause).enumerate().filter(|it| !it.1.is_empty());
    let causes: Vec<_> = total.left_out().iter().map(|it| (it.position, &it.cause[..])).collect();
    assert_eq!(causes, expected.collect::<Vec<_>>());
    let told = "contribution 5 (node 1): it differs from the rest: max_weight is 2 in one and 1 in the other";
    assert_eq!(total.left_out()[4].to_string(), told);
    assert_eq!(ApprovedSum::from_bytes(public, &total.to_bytes()).unwrap(), total);
    assert_eq!(decrypt(&key, &total).await, Ok(1 + 2 + 4));
}

#[tokio::test]
async fn a_round_is_spent_by_its_one_sum_and_not_by_too_few() {
    let federation = Federation::new("--sums-of 2", &["", "", ""]);
    let (key, round) = federation.open().await;
    let sent = federation.contributions(&key, &round);
    let error = key.sum(&round, [&sent[0], &sent[0]].map(Clone::clone), b"").await.unwrap_err();
    assert!(
        matches!(&error, Error::TooFewContributors { needed: 2, remaining: 1, left_out } if left_out.len() == 1)
    );

    let total = key.sum(&round, sent.clone(), b"").await.unwrap();
    assert_eq!(key.sum(&round, sent.clone(), b"").await.unwrap(), total);
    let second = key.sum(&round, sent[1..].to_vec(), b"").await;
    assert!(matches!(second, Err(Error::Round(_))), "{second:?}");

    let alone = key.public().encrypt(&[1.into()]).unwrap();
    assert!(matches!(key.decrypt(&alone).await, Err(Error::PermissionDenied(_))));
    // A server with a new ledger has lost the round, and still honours its receipts.
    let restarted = federation.dealt.start(0);
    let key = connect(&restarted, NAME).await;
    assert!(matches!(key.sum(&round, sent, b"").await, Err(Error::Round(_))));
    assert_eq!(decrypt(&key, &total).await, Ok(1 + 2 + 4));
}

#[tokio::test]
async fn the_replica_that_knows_a_round_is_found() {
    let federation = Federation::new("--sums-of 2", &["", ""]);
    let replicas = [0, 0, 0].map(|holder| federation.dealt.start(holder));
    let all = clients(&[endpoints(&replicas).join(",")], patient()).await;
    let key = all[0].key(NAME).await.unwrap();
    for replica in &replicas {
        let round = connect(replica, NAME).await.open_round().await.unwrap();
        let total = key.sum(&round, federation.contributions(&key, &round), b"").await.unwrap();
        assert_eq!(decrypt(&key, &total).await, Ok(1 + 2));
    }
}

/// Rounded before they were weighted, the sum mod 5000 would be the third node's values.
#[tokio::test]
async fn weights_of_5000_5000_and_4999_tell_nothing_of_the_third_node() {
    let federation = Federation::new("--sums-of 3", &["", "", ""]);
    let key = connect(&federation.servers[0], NAME).await;
    for layout in [Layout::floats(4000.0, 1.0, 3).unwrap(), Layout::integers(4000, 3).unwrap()] {
        let mut sums = Vec::new();
        for values in [[900, 1200, 1500], [2000, 1500, 100]] {
            let (round, mut headers) = (key.open_round().await.unwrap(), Vec::new());
            let contribute = |((node, x), weight): ((&Contributor, i64), f64)| {
                let x = layout.precision().map_or(Integers(vec![x]), |_| Floats(vec![x as f64]));
                let update = Update::array(layout, &[], x).with_weight(weight, 5000.0);
                let sent = node.contribute(key.public(), &round, update).unwrap();
                headers.push(without_random_parts(&sent));
                sent
            };
            let parties = federation.nodes.iter().zip(values).zip([5000.0, 5000.0, 4999.0]);
            let sent: Vec<_> = parties.map(contribute).collect();
            assert_eq!(headers[0], headers[2]);
            let total = key.sum(&round, sent, b"").await.unwrap();
            sums.push(key.decrypt_sum(&total, |_, _| {}).await.unwrap().remove(0).values);
        }
        assert_eq!(sums, [Floats(vec![3600.0 * 5000.0]), Floats(vec![3600.0 * 5000.0])]);
    }
}

#[tokio::test]
async fn a_thousand_contributors_fit_the_default_limits() {
    let federation = Federation::new("--sums-of 1000", &[""; 1000]);
    let (key, round) = federation.open().await;
    let update = || Update::array(layout(1000), &[], Integers(vec![3]));
    let sent =
        federation.nodes.iter().map(|it| it.contribute(key.public(), &round, update()).unwrap());
    assert_eq!(decrypt(&key, &key.sum(&round, sent, b"").await.unwrap()).await, Ok(3000));
}

#[tokio::test]
async fn a_split_round_opens_on_holders_that_answer_and_obeys_all_their_rosters() {
    let federation = Federation::new("--sums-of 2 --split 2-of-3", &["", "", ""]);
    let mut servers = federation.dealt.start_all();
    federation.dealt.enrol(2, &roster(&federation.nodes[..2], &["", ""]));
    servers[2] = federation.dealt.start(2);
    let key = split_key(&endpoints(&servers)).await;
    kill(&mut servers[0]);

    let round = key.open_round().await.unwrap();
    assert_eq!((&round.to_string()[..2], &round.to_string()[34..36]), ("02", "03"));
    let total = key.sum(&round, federation.contributions(&key, &round), b"").await.unwrap();
    assert_eq!(total.left_out()[0].cause, "not_enrolled");
    assert_eq!(decrypt(&key, &total).await, Ok(1 + 2));
    let alone = key.public().encrypt(&[1.into()]).unwrap();
    let pair = split_key(&endpoints(&servers[1..])).await;
    assert!(matches!(pair.decrypt(&alone).await, Err(Error::PermissionDenied(_))));
}

#[tokio::test]
async fn a_holder_that_fails_in_a_round_loses_it() {
    let mut federation = Federation::new("--sums-of 2 --split 2-of-2", &["", ""]);
    let [first, second] = [0, 1].map(|at| [federation.servers[at].endpoint()]);
    let both = [clients(&first, patient()).await, clients(&second, brief()).await].concat();
    let key = SplitKey::connect(&both, NAME).await.unwrap();
    let round = key.open_round().await.unwrap();
    kill(&mut federation.servers[1]);
    let error = key.sum(&round, federation.contributions(&key, &round), b"").await.unwrap_err();
    assert!(matches!(&error, Error::Round(why) if why.contains("lost unless holder 2")), "{error}");
}

#[tokio::test]
async fn what_cannot_be_contributed_is_refused_with_its_cause() {
    let federation = Federation::new("--sums-of 3", &[""]);
    let (key, round) = federation.open().await;
    let failure = |key: &PublicKey, update| {
        federation.nodes[0].contribute(key, &round, update).unwrap_err().to_string()
    };
    assert!(failure(&public(KEY), one(1)).contains("not a sum-only key"));
    let refused = [
        (one(1).with_weight(0.0, 1.0), "the weight must be above 0"),
        (one(1).with_weight(1.5, 1.0), "at most max_weight"),
        (one(1).with_weight(f64::NAN, 1.0), "the weight must be"),
        (one(1).with_weight(1.0, f64::INFINITY), "max_weight must be"),
        (one(100).with_weight(1.0, 9.0), "not a number within ±99"),
        (one(1).with_unweighted(["absent"]), "no layer is named \"absent\""),
        (Update::array(layout(2), &[], Integers(vec![1])), "sums have at least 3"),
        (Update::model(Vec::new()), "it has 0 layers"),
    ];
    for (update, why) in refused {
        assert!(failure(key.public(), update).contains(why), "{why}");
    }
    assert_eq!(format!(" {round}\r\n").to_uppercase().parse(), Ok(round));
    assert!(matches!("00".repeat(18).parse::<Round>(), Err(Error::Round(_))));
}

/// A key's holders, and its enrolled contributors.
struct Federation {
    dealt: Dealt,
    servers: Vec<Server>,
    nodes: Vec<Contributor>,
}

impl Federation {
    fn new(keygen: &str, groups: &[&str]) -> Self {
        let dealt = Dealt::new(keygen);
        let nodes: Vec<_> = groups.iter().map(|_| Contributor::generate().unwrap()).collect();
        (0..dealt.folders.len()).for_each(|holder| dealt.enrol(holder, &roster(&nodes, groups)));
        Self { servers: dealt.start_all(), dealt, nodes }
    }

    async fn open(&self) -> (Key, Round) {
        let key = connect(&self.servers[0], NAME).await;
        let round = key.open_round().await.unwrap();
        (key, round)
    }

    /// Node i contributes 2^i.
    fn contributions(&self, key: &Key, round: &Round) -> Vec<Contribution> {
        let contribute =
            |(node, i): (&Contributor, u32)| node.contribute(key.public(), round, one(1 << i));
        self.nodes.iter().zip(0..).map(contribute).collect::<Result<_>>().unwrap()
    }
}

fn roster(nodes: &[Contributor], groups: &[&str]) -> Vec<String> {
    let line = |(i, (node, group)): (usize, (&Contributor, &&str))| {
        let option = if group.is_empty() { String::new() } else { format!("group=\"{group}\" ") };
        option + &node.roster_line(&format!("node {i}")).unwrap()
    };
    nodes.iter().zip(groups).enumerate().map(line).collect()
}

fn layout(addends: u64) -> Layout {
    Layout::integers(99, addends).unwrap()
}

fn one(value: i64) -> Update<'static> {
    Update::array(layout(3), &[], Integers(vec![value]))
}

async fn decrypt(key: &Key, total: &ApprovedSum) -> Result<i64> {
    match &key.decrypt_sum(total, |_, _| {}).await?[..] {
        [Layer { values: Integers(values), .. }] if total.is_array() => Ok(values[0]),
        other => panic!("{other:?}"),
    }
}

/// Changes a byte form, and mends its checksum.
pub fn reseal(bytes: &[u8], change: impl FnOnce(&mut Vec<u8>)) -> Vec<u8> {
    use sha2::{Digest, Sha256};
    let mut bytes = bytes[..bytes.len() - 32].to_vec();
    change(&mut bytes);
    [&bytes[..], &Sha256::digest(&bytes)].concat()
}

/// The fields in clear of a contribution of one number: its length, the headers of its two vectors,
/// and its list of layers.
fn without_random_parts(contribution: &Contribution) -> (usize, Vec<Vec<u8>>) {
    let bytes = contribution.to_bytes();
    let starts = (0..bytes.len()).filter(|&at| bytes[at..].starts_with(b"PDEV"));
    let mut fields: Vec<_> = starts.clone().map(|at| bytes[at..at + 75].to_vec()).collect();
    fields.extend(starts.clone().next_back().map(|at| bytes[at + 75 + 256 + 32..][..12].to_vec()));
    assert_eq!(fields.len(), 3);
    (bytes.len(), fields)
}
