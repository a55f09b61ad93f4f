//! Damages a share's computation at every site, and requires that no wrong partial is released.

use std::collections::BTreeMap;

use paillierd_engine::Error;
use paillierd_kernel::faults::{Damage, Fault, Site, arm, disarm};

use crate::{
    meter::Meter,
    shares::{ask, load, partials},
    support::{Subject, config, kernels},
};

const IN_FLIGHT: [Site; 4] = [Site::Input, Site::Table, Site::DigitA, Site::Sum];
const CONSTANTS: [Site; 4] = [Site::N, Site::Inverse, Site::Exponent, Site::Radix];

#[test]
fn in_two_thousand_faults_every_partial_released_is_true() {
    let meter = Meter::hold();
    let mut subject = Subject::new(501, 501);
    let (key, residues) = (subject.share("2-of-2"), subject.full_width(32));
    let share = key.shares().next().unwrap();
    let expected = partials(share, &residues);
    let (kernels, sites) = (kernels(), [IN_FLIGHT, CONSTANTS].concat());

    let (mut struck, mut caught) = (0, BTreeMap::new());
    while struck < 2000 {
        let site = sites[subject.index(sites.len())];
        let damages = [Damage::FlipBit, Damage::SetBit, Damage::SwapLanes, Damage::ZeroLane];
        // One visit, or a run of them that may hit a result and its check alike.
        let first = subject.index(if site == Site::Table { 32 } else { 3 });
        let fault = Fault {
            site,
            damage: damages[subject.index(damages.len())],
            visits: first..first + [1, 1, 2, 40][subject.index(4)],
            seed: subject.below(&u64::MAX.into()).to_u64_wrapping(),
        };
        // The fastest kernel gets most of the trials, as it gets most of the work.
        let (cpu, _) = kernels.get(subject.index(16)).unwrap_or(&kernels[0]);
        let (start, count) = (subject.index(20), [1, 3, 8, 11][subject.index(4)]);
        let batch = start..start + count;

        if CONSTANTS.contains(&site) {
            arm(fault.clone());
        }
        let loaded = load(config(*cpu, 1), &key);
        if IN_FLIGHT.contains(&site) {
            arm(fault.clone());
        }
        // Refusing is safe. Only releasing a wrong answer is not.
        if let Some(loaded) = loaded {
            let answer = ask(&loaded, Some(share.quorum), &residues[batch.clone()]);
            let safe = [Ok(expected[batch].to_vec()), Err(Error::Fault)];
            assert!(
                safe.contains(&answer.map(|it| it.plaintexts)),
                "{fault:?} on {cpu:?}, {count}"
            );
        }
        struck += usize::from(disarm() > first);
        *caught.entry(format!("{site:?}")).or_insert(0) += meter.take("faults", &[]).min(1);
    }
    eprintln!("trials in which a fault was counted, by site: {caught:?}");
    assert_eq!(caught.len(), sites.len());
    assert!(caught.values().all(|&count| count > 30), "{caught:?}");
}

/// These hit a residue alike on its way to its partial and on its way into the check.
#[test]
fn a_lasting_fault_in_the_input_conversion_releases_no_wrong_partial() {
    let _meter = Meter::hold();
    let mut subject = Subject::new(500, 500);
    let key = subject.share("2-of-2");
    let share = key.shares().next().unwrap();
    for (cpu, _) in kernels() {
        for damage in [Damage::SetBit, Damage::SwapLanes].repeat(60) {
            let (loaded, residues) = (load(config(cpu, 1), &key).unwrap(), subject.full_width(4));
            let seed = subject.below(&u64::MAX.into()).to_u64_wrapping();
            arm(Fault { site: Site::Input, damage, visits: subject.index(2)..usize::MAX, seed });
            let answer = ask(&loaded, Some(share.quorum), &residues).map(|it| it.plaintexts);
            disarm();
            let safe = [Ok(partials(share, &residues)), Err(Error::Fault)];
            assert!(safe.contains(&answer), "{damage:?} on {cpu:?}, seed {seed}");
        }
    }
}
