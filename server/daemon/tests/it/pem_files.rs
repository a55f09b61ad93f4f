//! Every block of a PEM file is read, or the file is refused by name.

use std::fs;

use paillierd_harness::Ca;
use rustls::pki_types::CertificateRevocationListDer;
use rustls::pki_types::pem::PemObject;

use crate::support::*;
use crate::withdrawal::{CA, CERT, CRL, Site, TLS_KEY, bundle, list, node};

#[test]
fn files_are_read_whole_however_they_were_saved_and_joined() {
    let [first, second] = [(); 2].map(|()| Ca::generate());
    let [good, revoked] = [&second; 2].map(node);
    let lists = [list(&first, 1, &[]), list(&second, 1, &[revoked.serial()])];
    let ways: [fn(&str) -> Vec<u8>; 6] = [
        |text| format!("\u{feff}{text}").into(),
        |text| text.trim_end().into(),
        |text| {
            format!("\u{feff}{}", text.replace('\n', "\r\n"))
                .encode_utf16()
                .flat_map(u16::to_le_bytes)
                .collect()
        },
        |text| format!("  {}", text.replace('\n', "\n  ")).into(),
        |text| text.replace('\n', " ").into(),
        |text| format!("Bag Attributes\n    friendlyName: Zürich\n{text}\n").into(),
    ];
    for (way, save) in ways.into_iter().enumerate() {
        let join = |files: &[Vec<u8>]| {
            files.iter().flat_map(|file| save(str::from_utf8(file).unwrap())).collect()
        };
        let site = Site::new(&[], join(&lists));
        site.write(CA, join(&[bundle(&[&first]), bundle(&[&second])]));
        let [cert, key] = [CERT, TLS_KEY].map(|flag| fs::read(site.path(flag)).unwrap());
        site.write(CERT, join(&[key.clone(), cert.clone()]));
        site.write(TLS_KEY, join(&[cert, fs::read(&good.key).unwrap(), key]));
        assert_eq!(site.admits(&site.server().start(), [&good, &revoked]), [true, false], "{way}");
    }
}

#[test]
fn a_ca_that_is_commented_out_stays_out() {
    let [stays, goes] = [(); 2].map(|()| Ca::generate());
    let site = Site::new(&[], Vec::new());
    let commented =
        format!("# {}\n", fs::read_to_string(goes.cert()).unwrap().replace('\n', "\n# "));
    site.write(CA, [commented.into(), bundle(&[&stays])].concat());
    assert_eq!(
        site.admits(&site.without_lists().start(), [&node(&stays), &node(&goes)]),
        [true, false]
    );
}

#[test]
fn a_file_with_a_block_that_cannot_be_read_is_refused_by_name() {
    let ca = Ca::generate();
    let der = CertificateRevocationListDer::from_pem_slice(&list(&ca, 2, &[])).unwrap();
    for flag in [CERT, TLS_KEY, CA, CRL] {
        let site = Site::new(&[&ca], list(&ca, 1, &[]));
        let good = fs::read_to_string(site.path(flag)).unwrap();
        for (second, cause) in [
            (good[..100].into(), "cut short, at block 2"),
            (good[..8].into(), "cut short, at block 2"),
            (good[30..].into(), "cut short, at block 2"),
            (good.replace("-----", "\u{2014}-").into(), "cut short, at block 2"),
            (good.replacen("\nM", "\n!", 1).into(), "cut short, at block 2"),
            (
                good.replace("BEGIN ", "BEGIN TRUSTED ").replace("END ", "END TRUSTED ").into(),
                "block 2 of",
            ),
            (der.to_vec(), "binary data"),
        ] {
            site.write(flag, [good.clone().into(), second].concat());
            let message = site.server().try_start().err().expect(cause);
            assert_contains(&message, &format!("cannot use {}", site.path(flag).display()));
            assert_contains(&message, cause);
            assert!(!message.contains(good.lines().nth(2).unwrap()));
        }
    }
}

#[test]
fn a_list_in_the_ca_file_applies_or_is_refused() {
    let ca = Ca::generate();
    let ([good, revoked], site) = ([&ca; 2].map(node), Site::new(&[], Vec::new()));
    site.write(CA, [bundle(&[&ca]), list(&ca, 1, &[revoked.serial()])].concat());
    assert_contains(site.without_lists().try_start().err().unwrap(), "which would be ignored");
    let server = site.without_lists().set("--client-crl", site.path(CA)).start();
    assert_eq!(site.admits(&server, [&good, &revoked]), [true, false]);
}
