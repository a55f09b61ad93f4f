//! Sum-only keys, with each party played by hand so that it can be dishonest.

mod access;
mod keys;
mod limits;
mod parties;
mod property;
mod refusals;
mod replicas;
mod roster;
mod split;
