//! What a model says in clear: its layers, and where in its vectors each one lies.

use std::collections::{HashMap, HashSet};
use std::ops::Range;

use crate::Layout;
use crate::error::label;
use crate::vector::elements;

/// At least one layer, within the limits of the byte form.
#[derive(Clone, PartialEq)]
pub(crate) struct Manifest {
    entries: Vec<Entry>,
    /// One for each layout, in the order of first use.
    groups: Vec<Group>,
}

#[derive(Clone, PartialEq)]
pub(crate) struct Entry {
    pub name: String,
    pub shape: Vec<usize>,
    pub group: usize,
    /// Its elements' positions in that group.
    pub span: Range<usize>,
}

/// The layers of one layout, end to end.
#[derive(Clone, PartialEq)]
pub(crate) struct Group {
    pub layout: Layout,
    pub size: usize,
}

impl Manifest {
    /// Takes each layer's name, layout and shape, or says why they make no model.
    pub fn new(layers: impl Iterator<Item = (String, Layout, Vec<usize>)>) -> Result<Self, String> {
        let (mut entries, mut groups) = (Vec::new(), Vec::<Group>::new());
        // A layout holds a float and so has no hash, but its text tells it from every other.
        let mut group_of = HashMap::new();
        for (name, layout, shape) in layers {
            let group = *group_of.entry(layout.to_string()).or_insert_with(|| {
                groups.push(Group { layout, size: 0 });
                groups.len() - 1
            });
            let start = groups[group].size;
            let Some(end) = size(&shape).and_then(|size| start.checked_add(size)) else {
                return Err(format!("the shape of {} is too large", label(&name, entries.len())));
            };
            groups[group].size = end;
            entries.push(Entry { name, shape, group, span: start..end });
        }
        if !(1..=MAX_LAYERS).contains(&entries.len()) {
            return Err(format!("it has {} layers, and needs 1 to {MAX_LAYERS}", entries.len()));
        }
        check_names(&entries)?;
        Ok(Self { entries, groups })
    }

    pub fn entries(&self) -> &[Entry] {
        &self.entries
    }

    pub fn groups(&self) -> &[Group] {
        &self.groups
    }

    pub fn layers(&self) -> impl ExactSizeIterator<Item = (&str, Layout, &[usize])> {
        self.entries.iter().map(|e| (&e.name[..], self.groups[e.group].layout, &e.shape[..]))
    }

    /// The first layer at which two models part.
    pub fn difference(&self, other: &Self) -> Option<String> {
        let at = self.layers().zip(other.layers()).take_while(|(a, b)| a == b).count();
        Some(match (self.layers().nth(at), other.layers().nth(at)) {
            (None, None) => return None,
            (Some((name, ..)), None) | (None, Some((name, ..))) => {
                format!("only one has {}", label(name, at))
            }
            (Some((ours, ..)), Some((theirs, ..))) if ours != theirs => {
                format!("one has {} where the other has {}", label(ours, at), label(theirs, at))
                    + if self.names() == other.names() { REORDERED } else { "" }
            }
            (Some((name, _, ours)), Some((.., theirs))) if ours != theirs => {
                format!("{} has the shapes {ours:?} and {theirs:?}", label(name, at))
            }
            (Some((name, ours, _)), Some((_, theirs, _))) => {
                format!("{} has the layouts {ours}, and {theirs}", label(name, at))
            }
        })
    }

    fn names(&self) -> HashSet<&str> {
        self.layers().map(|(name, ..)| name).collect()
    }
}

fn check_names(entries: &[Entry]) -> Result<(), String> {
    let mut seen = HashSet::new();
    for (position, Entry { name, .. }) in entries.iter().enumerate() {
        if name.len() > MAX_NAME_BYTES {
            return Err(format!("the name of layer {position} is over {MAX_NAME_BYTES} bytes"));
        }
        if name.is_empty() != entries[0].name.is_empty() {
            return Err(format!("of layers 0 and {position}, only one has a name"));
        }
        if !name.is_empty() && !seen.insert(name) {
            return Err(format!("it has {} twice", label(name, position)));
        }
    }
    Ok(())
}

/// As in numpy, even an empty array's other dimensions must fit in memory's address space.
fn size(shape: &[usize]) -> Option<usize> {
    let bytes = shape.iter().try_fold(8usize, |bytes, &length| bytes.checked_mul(length.max(1)));
    elements(shape).filter(|_| bytes.is_some_and(|bytes| isize::try_from(bytes).is_ok()))
}

const REORDERED: &str = ". They have the same layers in another order: sort each model's layers by \
    name before encrypting it, as Python's encrypt_model does with sort=True";
const MAX_LAYERS: usize = u16::MAX as usize;
const MAX_NAME_BYTES: usize = 1024;
