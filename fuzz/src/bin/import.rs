//! Any bytes give a key that decrypts, or a short error that quotes none of them.

#![cfg_attr(fuzzing, no_main)]

use paillierd_client::Integer;

paillierd_fuzz::target!(check);

fn check(input: &[u8]) {
    match paillierd_keys::import(input) {
        Ok(imported) => {
            let Some(key) = imported.key.whole() else { return };
            let (public, branches) = (key.public(), key.branches());
            let plaintext = branches.iter().map(|branch| branch.log(public.g()) * &branch.t);
            assert_eq!(plaintext.sum::<Integer>() % public.n(), 1, "g encrypts 1");
        }
        Err(error) => {
            let message = error.to_string();
            let mut words = message.split(|c: char| !c.is_ascii_alphanumeric());
            assert!(words.all(|word| word.len() < 16), "{message}");
        }
    }
}
