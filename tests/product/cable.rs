//! The virtual audio cable, private to one test.

use std::process::Command;

use crate::support::{Running, Scratch, exited, has_tools};

pub const WIRE: &str = "--device audio:alsa:wire";
const SCRIPT: &str = concat!(env!("CARGO_MANIFEST_DIR"), "/scripts/virtual-cable");

/// A scratch folder with the cables `wire`, `ab` and `ba` running in it.
pub struct Cable {
    pub scratch: Scratch,
    start: String,
}

impl Cable {
    /// `None` if the test must be skipped.
    pub fn lay(rate_hz: u32, channels: u32) -> Option<Self> {
        has_tools(&["pulseaudio"]).then(|| {
            let cable = Self {
                scratch: Scratch::new(),
                start: format!("start cable {rate_hz} {channels}"),
            };
            cable.plug_in();
            cable
        })
    }

    pub fn plug_in(&self) {
        exited(self.scratch.tool(SCRIPT, &self.start).output().unwrap(), 0);
    }

    pub fn pull_out(&self) {
        let _ = self.scratch.tool(SCRIPT, "stop cable").output();
    }

    pub fn polarline(&self, arguments: &str) -> Command {
        let mut command = self.scratch.polarline(arguments);
        command
            .env("ALSA_CONFIG_PATH", self.scratch.path("cable/asound.conf"))
            .env("PULSE_CLIENTCONFIG", self.scratch.path("cable/client.conf"));
        command
    }

    pub fn start(&self, arguments: &str) -> Running {
        Running::start(&mut self.polarline(arguments))
    }
}

impl Drop for Cable {
    fn drop(&mut self) {
        self.pull_out();
    }
}
