//! The revocations in force, which outlast the file that brought them.
//!
//! Only a newer list that the same CA has signed takes one back. So a file that is damaged, rolled
//! back or short of a list can add revocations, but it lets nobody in and locks nobody out.

use std::collections::HashMap;
use std::mem;
use std::sync::Arc;

use tracing::warn;

use super::certificate::{Certificate, Subject, has_passed};
use super::crl::List;

#[derive(Default)]
pub struct Revocations {
    /// The certificates of `--client-ca`.
    anchors: Vec<Certificate>,
    /// The intermediates that callers have presented, and that have a list.
    presented: HashMap<Subject, Certificate>,
    /// The lists that the file now holds, and who has been found to have signed each.
    in_file: Vec<(Arc<List>, Option<Subject>)>,
    in_force: HashMap<Subject, Vec<Arc<List>>>,
    /// Lists whose signer we have not met, in order of arrival. An intermediate's key may become
    /// known only when one of its callers comes.
    unverified: Vec<Arc<List>>,
}

impl Revocations {
    pub fn set_anchors(&mut self, anchors: Vec<Certificate>) {
        self.anchors = anchors;
        self.verify_all();
    }

    pub fn set_lists(&mut self, lists: Vec<List>) {
        self.in_file = lists.into_iter().map(|list| (Arc::new(list), None)).collect();
        let mut earlier = mem::take(&mut self.unverified);
        earlier.retain(|old| self.in_file.iter().all(|(list, _)| list.der != old.der));
        for (index, list) in earlier.iter().enumerate() {
            let later = earlier[index + 1..].iter().filter(|other| other.issuer == list.issuer);
            self.unverified.extend((later.count() < MAX_UNVERIFIED).then(|| list.clone()));
        }
        self.unverified.extend(self.in_file.iter().map(|(list, _)| list.clone()));
        self.verify_all();
    }

    /// Checks a path from an anchor down to a caller, whose signatures have been verified.
    pub fn check(&mut self, path: &[Certificate]) -> Result<(), webpki::Error> {
        if self.is_revoked(&path[0], MAX_DEPTH) {
            return Err(webpki::Error::CertRevoked);
        }
        for (depth, (issuer, certificate)) in path.iter().zip(&path[1..]).enumerate() {
            if depth > 0 {
                self.verify(&issuer.subject);
            }
            let lists = self.lists_of(issuer);
            if lists.iter().any(|list| list.serials.contains(&certificate.serial)) {
                return Err(webpki::Error::CertRevoked);
            }
            if !issuer.may_sign_lists || !lists.iter().any(|list| list.covers(certificate)) {
                return Err(webpki::Error::UnknownRevocationStatus);
            }
            if depth > 0 {
                self.presented.insert(issuer.subject.clone(), issuer.clone());
            }
        }
        Ok(())
    }

    /// What is wrong with the file, such that a restart would change who gets in.
    pub fn faults(&self) -> Vec<String> {
        let describe =
            |ca: &Certificate| Some(format!("the list of {}: {}", ca.name, self.fault(ca)?));
        let mut faults: Vec<_> = self.trusted().filter_map(describe).collect();
        if self.anchors.iter().all(|anchor| self.in_file_of(anchor).next().is_none()) {
            faults.push("it holds no list from a CA of --client-ca".into());
        }
        faults.sort();
        faults.dedup();
        faults
    }

    /// When the first list is due to be replaced.
    pub fn expiry(&self) -> Option<i64> {
        let unverified = self.in_file.iter().filter(|(_, signer)| signer.is_none());
        let newest = self.trusted().flat_map(|ca| self.newest_of(ca));
        newest.chain(unverified.map(|(list, _)| list)).map(|list| list.next_update).min()
    }

    pub fn log_warnings(&self) {
        for anchor in &self.anchors {
            let authority = &anchor.name;
            if self.is_revoked(anchor, MAX_DEPTH) {
                warn!(authority, "this CA has been revoked, so its callers are refused");
            } else if self.lists_of(anchor).is_empty() {
                warn!(authority, "this CA has no revocation list, so its callers are refused");
            }
        }
        // So that a late renewal is an alert and not an outage.
        if self.expiry().is_some_and(has_passed) {
            warn!("a revocation list has expired, and applies until it is replaced");
        }
    }

    fn verify_all(&mut self) {
        let known: Vec<_> = self.known().map(|ca| ca.subject.clone()).collect();
        known.iter().for_each(|subject| self.verify(subject));
    }

    /// Puts in force the unverified lists that `signer` has signed.
    fn verify(&mut self, signer: &Subject) {
        let (signed, others): (Vec<_>, _) =
            mem::take(&mut self.unverified).into_iter().partition(|list| list.is_signed_by(signer));
        self.unverified = others;
        for list in signed {
            for (_, found) in self.in_file.iter_mut().filter(|(own, _)| own.der == list.der) {
                *found = Some(signer.clone());
            }
            put_in_force(self.in_force.entry(signer.clone()).or_default(), list);
        }
    }

    fn fault(&self, ca: &Certificate) -> Option<&'static str> {
        let is_namesake = |(list, signer): &(Arc<List>, Option<Subject>)| {
            signer.is_none() && list.issuer == ca.subject.name
        };
        match self.in_file_of(ca).next() {
            None if self.in_file.iter().any(is_namesake) => return Some("that CA did not sign it"),
            Some(_) if !ca.may_sign_lists => {
                return Some("that CA's certificate lacks the key usage cRLSign");
            }
            _ => {}
        }
        self.newest_of(ca).find_map(|newest| {
            let alike = self.in_file_of(ca).filter(|list| list.scope == newest.scope);
            match alike.map(|list| &list.version).max() {
                None => Some("it is missing, and the last good one stays until a restart"),
                Some(version) if *version < newest.version => {
                    Some("it is older than the one in force, which stays until a restart")
                }
                Some(_) => None,
            }
        })
    }

    /// Whether a CA has been revoked, or all the CAs above it have. TLS asks this of no anchor, but
    /// an intermediate may stand in `--client-ca` beside its root.
    fn is_revoked(&self, ca: &Certificate, depth: usize) -> bool {
        let names_it = |list: &Arc<List>| list.serials.contains(&ca.serial);
        let parents: Vec<_> = self.known().filter(|parent| ca.is_issued_by(parent)).collect();
        if parents.is_empty() {
            // We lack its issuer's key, but it is safe to believe a list that only refuses.
            let all = self.in_force.values().flatten().chain(&self.unverified);
            return ca.issuer != ca.subject.name
                && all.filter(|list| list.issuer == ca.issuer).any(names_it);
        }
        parents.iter().flat_map(|parent| self.lists_of(parent)).any(names_it)
            || depth > 0 && parents.iter().all(|parent| self.is_revoked(parent, depth - 1))
    }

    /// The CAs whose callers could get in, and whose lists therefore matter.
    fn trusted(&self) -> impl Iterator<Item = &Certificate> {
        let is_valid =
            |ca: &&Certificate| !has_passed(ca.expiry) && !self.is_revoked(ca, MAX_DEPTH);
        let presented = self.presented.values().filter(|ca| self.leads_to_anchor(ca, MAX_DEPTH));
        self.anchors.iter().chain(presented).filter(is_valid)
    }

    fn leads_to_anchor(&self, ca: &Certificate, depth: usize) -> bool {
        let leads_on = |parent| ca.is_issued_by(parent) && self.leads_to_anchor(parent, depth - 1);
        self.anchors.iter().any(|anchor| ca.is_issued_by(anchor))
            || depth > 0 && self.presented.values().any(leads_on)
    }

    fn known(&self) -> impl Iterator<Item = &Certificate> {
        self.anchors.iter().chain(self.presented.values())
    }

    fn lists_of(&self, ca: &Certificate) -> &[Arc<List>] {
        self.in_force.get(&ca.subject).map_or(&[], Vec::as_slice)
    }

    /// A CA's newest list of each scope.
    fn newest_of(&self, ca: &Certificate) -> impl Iterator<Item = &Arc<List>> {
        let lists = self.lists_of(ca);
        lists.iter().filter(|list| {
            !lists.iter().any(|other| other.scope == list.scope && other.version > list.version)
        })
    }

    fn in_file_of(&self, ca: &Certificate) -> impl Iterator<Item = &Arc<List>> {
        let signed = self.in_file.iter().filter(|(_, signer)| signer.as_ref() == Some(&ca.subject));
        signed.map(|(list, _)| list)
    }
}

/// A list that is newer than all of its CA's `lists` of that scope replaces them. Any other joins
/// them, in place of those to which it only adds.
fn put_in_force(lists: &mut Vec<Arc<List>>, new: Arc<List>) {
    let alike = lists.iter().filter(|old| old.scope == new.scope);
    let newest = alike.map(|old| old.version.clone()).max();
    if newest.as_ref().is_some_and(|newest| *newest > new.version) {
        let number = new.version.0.as_ref().map(ToString::to_string);
        warn!(
            number,
            "a revocation list is older than the one in force: it can add revocations, and removes none"
        );
    }
    let is_newest = newest.is_none_or(|newest| newest < new.version);
    let only_adds_to =
        |old: &List| old.version <= new.version && old.serials.is_subset(&new.serials);
    lists.retain(|old| old.scope != new.scope || !(is_newest || only_adds_to(old)));
    lists.push(new);
}

/// How many earlier lists of one name are kept, while nobody is known to have signed them.
const MAX_UNVERIFIED: usize = 16;

/// The most intermediates in a path that TLS takes. CAs that certify each other make a circle.
const MAX_DEPTH: usize = 6;
