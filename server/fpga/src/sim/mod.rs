//! The transport to the RTL itself. Its clock runs only during a call, and all its time-outs count
//! cycles, so a run does not depend on the machine.

mod model;

use std::{
    collections::VecDeque,
    env,
    io::{self, ErrorKind},
};

pub use model::Outputs;
use model::{Inputs, Model};
use zeroize::Zeroizing;

use crate::{Register, Transport, transport::BEAT};

/// A simulated core, with the host's side of its three AXI ports.
pub struct Simulator {
    model: Model,
    inputs: Inputs,
    /// The beats that the core has yet to take.
    requests: VecDeque<[u8; BEAT]>,
    watcher: Watcher,
    stalls: Stalls,
    max_cycles: usize,
    /// On a rough link, how many reads will succeed before one fails.
    good_reads: Option<usize>,
}

type Watcher = Box<dyn FnMut(&Outputs, bool) -> Stalls + Send>;

/// The streams that the host holds up in a cycle.
#[derive(Clone, Copy, Default)]
pub struct Stalls {
    /// It offers no new beat.
    pub requests: bool,
    /// It takes no beat.
    pub results: bool,
}

impl Simulator {
    /// Powers up a core, with noise in its registers, and resets it. With `MESA_ROUGH_LINK` in the
    /// environment, both streams stall at random and every sixteenth read fails.
    pub fn power_up() -> io::Result<Self> {
        let mut simulator = Self {
            model: Model::new(),
            inputs: Inputs { reset: true, ..Inputs::default() },
            requests: VecDeque::new(),
            watcher: Box::new(|_, _| Stalls::default()),
            stalls: Stalls::default(),
            max_cycles: 16,
            good_reads: None,
        };
        simulator.reset();
        // Several times the cycles from a request to its result.
        simulator.max_cycles = (simulator.read(Register::Width)? as usize).pow(2) / 8;
        if env::var_os("MESA_ROUGH_LINK").is_some() {
            let mut random = fastrand::Rng::with_seed(1);
            simulator.watch(move |_, _| Stalls { requests: random.bool(), results: random.bool() });
            simulator.good_reads = Some(5);
        }
        Ok(simulator)
    }

    /// Pulses the reset pin, as a PCIe reset would.
    pub fn reset(&mut self) {
        self.inputs.reset = true;
        self.run(1);
        self.inputs.reset = false;
        self.run(1);
    }

    /// Shows `watcher` each cycle's outputs, and whether the host was ready for a result. It
    /// chooses the next cycle's stalls.
    pub fn watch(&mut self, watcher: impl FnMut(&Outputs, bool) -> Stalls + Send + 'static) {
        self.watcher = Box::new(watcher);
    }

    /// Lets cycles pass, offering the queued requests and taking no results.
    pub fn run(&mut self, cycles: usize) {
        for _ in 0..cycles {
            self.cycle(false);
        }
    }

    /// Reads any AXI-Lite address.
    pub fn read_address(&mut self, address: u32) -> io::Result<u32> {
        (self.inputs.address, self.inputs.arvalid) = (address, true);
        let accepted = self.run_until(|outputs| outputs.arready);
        self.inputs.arvalid = false;
        accepted.and_then(|_| Ok(self.run_until(|outputs| outputs.rvalid)?.rdata))
    }

    /// Every register and memory, as bytes that can be compared with this simulator's at another
    /// time.
    pub fn state(&self) -> Vec<u8> {
        self.model.state()
    }

    fn run_until(&mut self, done: impl Fn(&Outputs) -> bool) -> io::Result<Outputs> {
        (0..self.max_cycles).map(|_| self.cycle(false)).find(done).ok_or_else(silence)
    }

    fn cycle(&mut self, receiving: bool) -> Outputs {
        // AXI forbids taking back a beat that is on offer.
        self.inputs.request_tvalid |= !self.stalls.requests && !self.requests.is_empty();
        self.inputs.request_tdata = match self.inputs.request_tvalid {
            true => self.requests[0],
            false => [0xa5; BEAT],
        };
        self.inputs.result_tready = receiving && !self.stalls.results;

        let outputs = self.model.cycle(&self.inputs);
        if self.inputs.request_tvalid && outputs.request_tready {
            self.requests.pop_front();
            self.inputs.request_tvalid = false;
        }
        self.stalls = (self.watcher)(&outputs, self.inputs.result_tready);
        outputs
    }
}

impl Transport for Simulator {
    const NAME: &'static str = "fpga-sim";

    fn read(&mut self, register: Register) -> io::Result<u32> {
        self.read_address(register as u32)
    }

    fn write(&mut self, register: Register, value: u32) -> io::Result<()> {
        (self.inputs.address, self.inputs.wdata) = (register as u32, value);
        self.inputs.write_valid = true;
        let accepted = self.run_until(|outputs| outputs.write_ready);
        (self.inputs.write_valid, self.inputs.wdata) = (false, 0);
        accepted.and_then(|_| self.run_until(|outputs| outputs.bvalid)).map(drop)
    }

    fn send(&mut self, record: Vec<u8>) {
        self.requests.extend(record.as_chunks().0);
    }

    /// Ends at TLAST, as a read from XDMA does.
    fn receive(&mut self, len: usize) -> io::Result<Zeroizing<Vec<u8>>> {
        if self.good_reads == Some(0) {
            self.good_reads = Some(15);
            return Err(io::Error::other("the simulated link is rough"));
        }
        self.good_reads = self.good_reads.map(|reads| reads - 1);

        let mut bytes = Zeroizing::new(Vec::with_capacity(len));
        for _ in 0..self.max_cycles {
            let outputs = self.cycle(true);
            if outputs.result_tvalid && self.inputs.result_tready {
                bytes.extend_from_slice(&outputs.result_tdata);
                if outputs.result_tlast || bytes.len() == len {
                    return Ok(bytes);
                }
            }
        }
        Err(silence())
    }

    fn drain(&mut self) -> io::Result<()> {
        for _ in 0..self.max_cycles {
            if self.requests.is_empty() {
                return Ok(());
            }
            self.cycle(false);
        }
        Err(silence())
    }
}

fn silence() -> io::Error {
    io::Error::new(ErrorKind::TimedOut, "the simulated core is silent")
}
