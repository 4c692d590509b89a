//! The simulated line as a device: what is sent comes back through the line, with its noise.
//! It runs as fast as it is read. For two modems on one line, see [`crate::runtime::simulate`].

use super::{Device, DeviceError, Fill, Input, fill_or_silence, load_line};
use crate::line::{Channel, Conditions};
use crate::phy::Profile;

/// Silence sent ahead whenever the line has nothing to give, as at the start.
const PRIMING: [f32; 256] = [0.0; _];

pub(super) struct Simulated {
    channel: Channel,
    rate_hz: f64,
    arrived: Vec<f32>,
    /// As long as the count of samples read and not yet answered.
    owed: Vec<f32>,
}

impl Simulated {
    pub(super) fn open(line: &str, profile: &Profile, rate_hz: f64) -> Result<Self, String> {
        profile
            .check_rate(rate_hz)
            .map_err(|error| error.to_string())?;
        let conditions = Conditions::new(rate_hz, profile.band_hz());
        let line = load_line(line, &conditions).map_err(|error| error.to_string())?;
        Ok(Self {
            channel: Channel::new(&line, &conditions).map_err(|error| error.to_string())?,
            rate_hz,
            arrived: Vec::new(),
            owed: Vec::new(),
        })
    }
}

impl Device for Simulated {
    fn rate_hz(&self) -> f64 {
        self.rate_hz
    }

    fn read(&mut self, samples: &mut [f32]) -> Result<Input, DeviceError> {
        self.transmit(&mut |_| 0)?;
        while self.arrived.is_empty() {
            self.channel.process(&PRIMING, &mut self.arrived);
        }
        let count = samples.len().min(self.arrived.len());
        samples[..count].copy_from_slice(&self.arrived[..count]);
        self.arrived.drain(..count);
        self.owed.resize(count, 0.0);
        Ok(Input::Samples(count))
    }

    fn transmit(&mut self, fill: &mut Fill) -> Result<(), DeviceError> {
        fill_or_silence(fill, &mut self.owed);
        self.channel.process(&self.owed, &mut self.arrived);
        self.owed.clear();
        Ok(())
    }
}
