//! Reads a pickle of protocol 2 to 5 as data: an object stands for its state, and nothing is called.
//!
//! serde-pickle copies shared values and recurses without a limit, so a hundred bytes can exhaust
//! its memory. Here values refer to each other by index, and are unfolded within a budget.

use std::collections::HashMap;

use super::fields::{gmpy2, twos_complement};
use super::tree::MAX_DEPTH;
use super::{ImportError, Tree};

pub(super) fn read(input: &[u8]) -> Result<Tree, ImportError> {
    let mut machine = Machine { input, ..Machine::default() };
    while machine.step()? {}
    let root = machine.pop()?;
    machine.unfold(root, 0, &mut { BUDGET })
}

/// An index into `Machine::nodes`.
type Id = usize;

enum Node<'a> {
    Small(i32),
    Long(&'a [u8]),
    Text(&'a [u8]),
    Bytes(&'a [u8]),
    List(Vec<Id>),
    /// Keys and values in turn.
    Dict(Vec<Id>),
    /// A class or function, by its name within its module.
    Global(&'a [u8]),
    Call {
        function: Id,
        arguments: Id,
    },
    Object {
        state: Id,
    },
    None,
    Other,
}

#[derive(Default)]
struct Machine<'a> {
    input: &'a [u8],
    nodes: Vec<Node<'a>>,
    stack: Vec<Id>,
    marks: Vec<usize>,
    memo: HashMap<usize, Id>,
}

impl<'a> Machine<'a> {
    /// Runs one opcode, and says whether more follow. The names are those of `pickletools`.
    fn step(&mut self) -> Result<bool, ImportError> {
        match self.take(1)?[0] {
            b'.' => return Ok(false),                                       // STOP
            0x80 => drop(self.take(1)?),                                    // PROTO
            0x95 => drop(self.take(8)?),                                    // FRAME
            b'(' => self.marks.push(self.stack.len()),                      // MARK
            0x94 => self.remember(self.memo.len())?,                        // MEMOIZE
            b'q' => self.unsigned(1).and_then(|slot| self.remember(slot))?, // BINPUT
            b'r' => self.unsigned(4).and_then(|slot| self.remember(slot))?, // LONG_BINPUT
            b'h' => self.unsigned(1).and_then(|slot| self.recall(slot))?,   // BINGET
            b'j' => self.unsigned(4).and_then(|slot| self.recall(slot))?,   // LONG_BINGET
            b'a' => self.pop_last(1).and_then(|items| self.extend(items))?, // APPEND
            b's' => self.pop_last(2).and_then(|items| self.extend(items))?, // SETITEM
            b'e' | b'u' => self.pop_marked().and_then(|items| self.extend(items))?, // APPENDS, SETITEMS
            b'b' => {
                // BUILD
                let (state, object) = (self.pop()?, self.top()?);
                self.nodes[object] = Node::Object { state };
            }
            opcode => {
                let node = self.value(opcode)?;
                self.stack.push(self.nodes.len());
                self.nodes.push(node);
            }
        }
        Ok(true)
    }

    /// The opcodes that make a new value.
    fn value(&mut self, opcode: u8) -> Result<Node<'a>, ImportError> {
        Ok(match opcode {
            b'N' => Node::None,                                                 // NONE
            0x88 | 0x89 => Node::Other,                                         // NEWTRUE, NEWFALSE
            b'G' => self.take(8).map(|_| Node::Other)?,                         // BINFLOAT
            b'K' => Node::Small(self.unsigned(1)? as i32),                      // BININT1
            b'M' => Node::Small(self.unsigned(2)? as i32),                      // BININT2
            b'J' => Node::Small(self.unsigned(4)? as i32),                      // BININT
            0x8a => Node::Long(self.counted(1)?),                               // LONG1
            0x8b => Node::Long(self.counted(4)?),                               // LONG4
            0x8c => Node::Text(self.counted(1)?),                               // SHORT_BINUNICODE
            b'X' => Node::Text(self.counted(4)?),                               // BINUNICODE
            b'C' => Node::Bytes(self.counted(1)?),                              // SHORT_BINBYTES
            b'B' => Node::Bytes(self.counted(4)?),                              // BINBYTES
            b']' | b')' => Node::List(Vec::new()), // EMPTY_LIST, EMPTY_TUPLE
            0x85..=0x87 => Node::List(self.pop_last(opcode - 0x84)?), // TUPLE1 to TUPLE3
            b't' => Node::List(self.pop_marked()?), // TUPLE
            b'}' => Node::Dict(Vec::new()),        // EMPTY_DICT
            b'c' => Node::Global(self.line().and_then(|_module| self.line())?), // GLOBAL
            // STACK_GLOBAL
            0x93 => match self.pop_last(2).map(|names| &self.nodes[names[1]])? {
                Node::Text(name) => Node::Global(name),
                _ => return Err(malformed()),
            },
            // REDUCE, NEWOBJ
            b'R' | 0x81 => Node::Call { arguments: self.pop()?, function: self.pop()? },
            _ => return Err(malformed()),
        })
    }

    fn unfold(&self, id: Id, depth: usize, budget: &mut usize) -> Result<Tree, ImportError> {
        let cost = match self.nodes[id] {
            Node::Long(bytes) | Node::Text(bytes) | Node::Bytes(bytes) => 1 + bytes.len(),
            _ => 1,
        };
        *budget = budget.checked_sub(cost).ok_or(ImportError::TooLarge)?;
        if depth > MAX_DEPTH {
            return Err(ImportError::Malformed("the pickle is nested too deeply".into()));
        }
        let mut child = |&id: &Id| self.unfold(id, depth + 1, budget);
        Ok(match &self.nodes[id] {
            Node::Small(number) => Tree::Integer((*number).into()),
            Node::Long(bytes) => Tree::Integer(twos_complement(bytes)),
            Node::Text(text) => Tree::Text(String::from_utf8_lossy(text).into_owned()),
            Node::Bytes(bytes) => Tree::Bytes(bytes.to_vec()),
            Node::List(items) => Tree::List(items.iter().map(child).collect::<Result<_, _>>()?),
            Node::Dict(items) => {
                let mut entries = Vec::new();
                for [key, value] in items.as_chunks().0 {
                    let name =
                        if let Tree::Text(name) = child(key)? { name } else { String::new() };
                    entries.push((name, child(value)?));
                }
                Tree::Map(entries)
            }
            Node::Call { function, arguments } => match self.nodes[*function] {
                Node::Global(name) => literal(name, &child(arguments)?).unwrap_or(Tree::Other),
                _ => Tree::Other,
            },
            Node::Object { state } => {
                let state = child(state)?;
                byte_list(&state).map_or(state, Tree::Bytes)
            }
            Node::None => Tree::Null,
            Node::Global(_) | Node::Other => Tree::Other,
        })
    }

    fn remember(&mut self, slot: usize) -> Result<(), ImportError> {
        self.memo.insert(slot, self.top()?);
        Ok(())
    }

    fn recall(&mut self, slot: usize) -> Result<(), ImportError> {
        self.stack.push(*self.memo.get(&slot).ok_or_else(malformed)?);
        Ok(())
    }

    fn extend(&mut self, more: Vec<Id>) -> Result<(), ImportError> {
        let top = self.top()?;
        let (Node::List(items) | Node::Dict(items)) = &mut self.nodes[top] else {
            return Err(malformed());
        };
        items.extend(more);
        Ok(())
    }

    fn top(&self) -> Result<Id, ImportError> {
        self.stack.last().copied().ok_or_else(malformed)
    }

    fn pop(&mut self) -> Result<Id, ImportError> {
        self.stack.pop().ok_or_else(malformed)
    }

    fn pop_last(&mut self, count: u8) -> Result<Vec<Id>, ImportError> {
        let start = self.stack.len().checked_sub(count.into()).ok_or_else(malformed)?;
        Ok(self.stack.split_off(start))
    }

    fn pop_marked(&mut self) -> Result<Vec<Id>, ImportError> {
        let start = self.marks.pop().filter(|&start| start <= self.stack.len());
        Ok(self.stack.split_off(start.ok_or_else(malformed)?))
    }

    fn line(&mut self) -> Result<&'a [u8], ImportError> {
        let len = self.input.iter().position(|&byte| byte == b'\n').ok_or(TRUNCATED)?;
        Ok(&self.take(len + 1)?[..len])
    }

    fn counted(&mut self, width: usize) -> Result<&'a [u8], ImportError> {
        self.unsigned(width).and_then(|len| self.take(len))
    }

    fn unsigned(&mut self, width: usize) -> Result<usize, ImportError> {
        Ok(self.take(width)?.iter().rfold(0, |value, &byte| value << 8 | usize::from(byte)))
    }

    fn take(&mut self, len: usize) -> Result<&'a [u8], ImportError> {
        self.input.split_off(..len).ok_or(TRUNCATED)
    }
}

/// The two calls that only spell a value: gmpy2's integers, and bytes under protocol 2.
fn literal(function: &[u8], arguments: &Tree) -> Option<Tree> {
    let Tree::List(arguments) = arguments else { return None };
    match (function, &arguments[..]) {
        (b"from_binary", [Tree::Bytes(bytes)]) => gmpy2(bytes).map(Tree::Integer),
        (b"encode", [Tree::Text(latin1), _]) => {
            latin1.chars().map(|c| u8::try_from(c).ok()).collect::<Option<_>>().map(Tree::Bytes)
        }
        _ => None,
    }
}

/// FATE's objects give their state as a list of byte values.
fn byte_list(state: &Tree) -> Option<Vec<u8>> {
    let Tree::List(items) = state else { return None };
    items.iter().map(|item| if let Tree::Integer(x) = item { x.to_u8() } else { None }).collect()
}

fn malformed() -> ImportError {
    ImportError::Malformed("the pickle is damaged, or holds more than a key".into())
}

/// Values plus their bytes; the largest key takes a tenth of this.
const BUDGET: usize = 1 << 18;
const TRUNCATED: ImportError = ImportError::Truncated("pickle");
