//! The transport to a card, through Xilinx's XDMA driver in streaming mode.

mod nodes;
mod stream;

use std::{
    io::{self, ErrorKind, Read, Write},
    os::unix::fs::FileExt,
    sync::mpsc,
    time::{Duration, Instant},
};

pub use nodes::{Node, Nodes};
use stream::Stream;
use zeroize::Zeroizing;

use crate::{Register, Transport};

/// A card's registers, and a thread for each of its streams.
pub struct Xdma<N: Nodes> {
    registers: N::File,
    writer: mpsc::Sender<Vec<u8>>,
    reader: mpsc::Sender<usize>,
    events: mpsc::Receiver<Event>,
    writes_under_way: usize,
    /// A read that we gave up on stays under way, and serves the next `receive`.
    read_under_way: bool,
    timeout: Duration,
}

/// The end of a transfer.
enum Event {
    Wrote(io::Result<()>),
    Read(io::Result<Zeroizing<Vec<u8>>>),
}

impl<N: Nodes> Xdma<N> {
    /// Opens a card's nodes. No later call waits for the card longer than `timeout`.
    pub fn open(nodes: &N, timeout: Duration) -> io::Result<Self> {
        // This one first: it fails if another process has the card, whose work we must not touch.
        let results = Stream::open(nodes, Node::C2h, timeout)?;
        let requests = Stream::open(nodes, Node::H2c, timeout)?;
        let registers = nodes.open(Node::User)?;

        let (report, events) = mpsc::channel();
        let writer = requests.spawn({
            let report = report.clone();
            move |stream, record: Vec<u8>| drop(report.send(Event::Wrote(write(stream, &record))))
        })?;
        let reader =
            results.spawn(move |stream, len| drop(report.send(Event::Read(read(stream, len)))))?;
        let (writes_under_way, read_under_way) = (0, false);
        Ok(Self { registers, writer, reader, events, writes_under_way, read_under_way, timeout })
    }

    fn next_event(&mut self, deadline: Instant) -> io::Result<Event> {
        let event = self.events.recv_timeout(deadline.saturating_duration_since(Instant::now()));
        match event {
            Ok(Event::Wrote(_)) => self.writes_under_way -= 1,
            Ok(Event::Read(_)) => self.read_under_way = false,
            Err(_) => {}
        }
        let silence = |_| format!("the card was silent for {:?}", self.timeout);
        event.map_err(|error| io::Error::new(ErrorKind::TimedOut, silence(error)))
    }
}

impl<N: Nodes> Transport for Xdma<N> {
    const NAME: &'static str = "fpga";

    fn read(&mut self, register: Register) -> io::Result<u32> {
        // The node moves four bytes whatever the count, so the buffer must never be shorter.
        let mut word = [0; 4];
        whole(self.registers.read_at(&mut word, register as u64)?, word.len())?;
        Ok(u32::from_le_bytes(word))
    }

    fn write(&mut self, register: Register, value: u32) -> io::Result<()> {
        whole(self.registers.write_at(&value.to_le_bytes(), register as u64)?, 4)
    }

    fn send(&mut self, record: Vec<u8>) {
        // Should a thread have died, the wait for its event times out.
        let _ = self.writer.send(record);
        self.writes_under_way += 1;
    }

    fn receive(&mut self, len: usize) -> io::Result<Zeroizing<Vec<u8>>> {
        if !self.read_under_way {
            let _ = self.reader.send(len);
            self.read_under_way = true;
        }
        let deadline = Instant::now() + self.timeout;
        loop {
            match self.next_event(deadline)? {
                Event::Wrote(outcome) => outcome?,
                Event::Read(outcome) => return outcome,
            }
        }
    }

    fn drain(&mut self) -> io::Result<()> {
        let deadline = Instant::now() + self.timeout;
        while self.writes_under_way > 0 {
            self.next_event(deadline)?;
        }
        // A read may have ended since we gave up on it.
        let _ = self.next_event(Instant::now());
        Ok(())
    }
}

/// A short count hides an aborted transfer, of which an unknown part has reached the card. Sending
/// the rest could repeat bytes, so it is an error.
fn write(stream: &mut Stream<impl Nodes>, record: &[u8]) -> io::Result<()> {
    stream.transfer(record.len(), |file, buffer| {
        buffer.copy_from_slice(record);
        whole(file.write(buffer)?, record.len())
    })
}

/// A short count is usual here, since a read ends at TLAST. If it hides a loss, the record shows it.
fn read(stream: &mut Stream<impl Nodes>, len: usize) -> io::Result<Zeroizing<Vec<u8>>> {
    stream.transfer(len, |file, buffer| match file.read(buffer)? {
        count if (1..=len).contains(&count) => Ok(Zeroizing::new(buffer[..count].to_vec())),
        count => Err(miscount(count, len)),
    })
}

fn whole(count: usize, len: usize) -> io::Result<()> {
    if count == len { Ok(()) } else { Err(miscount(count, len)) }
}

fn miscount(count: usize, len: usize) -> io::Error {
    io::Error::other(format!("a transfer moved {count} of {len} bytes"))
}
