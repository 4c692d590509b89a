//! One way along a line, for recordings and sweeps.

use super::FAR_END;
use super::listener::Listener;
use super::mains::Timebase;
use super::route::{Geometry, Route};
use super::sender::Sender;
use super::{Conditions, Line};
use crate::settings::SettingsError;

/// Samples rendered at a time. With a short filter this about fills a transform of 2,048.
const BLOCK: usize = 1536;

/// A line with a sender at one end and a listener at the other.
///
/// The output keeps the input's timing: apart from the line's delay, clock offset and dropouts,
/// output sample `n` is input sample `n`. It lags by up to a block until [`finish`](Self::finish).
pub struct Channel {
    sender: Sender,
    route: Route,
    listener: Listener,
    /// The sender's samples for each of the listener's.
    stride: f64,
    delay_samples: f64,
    rendered: u64,
    block: Vec<f32>,
}

impl Channel {
    /// A channel at time zero, unless the line or the conditions are impossible.
    pub fn new(line: &Line, conditions: &Conditions) -> Result<Self, SettingsError> {
        let line = line.checked_fit(conditions)?;
        let stride = 1.0 / (1.0 + line.clock_offset_ppm * 1e-6);
        let time = Timebase::new(conditions.rate_hz / stride, 0.0, 0.0);
        let geometry = Geometry {
            station: FAR_END,
            time,
            stride,
            span: (BLOCK as f64 * stride) as usize + 1,
            shift: line.carrier_offset_hz / conditions.rate_hz,
        };
        let mut sender = Sender::default();
        sender.set_amplifier(line.amplifier);
        Ok(Self {
            sender,
            route: Route::new(&line, conditions, geometry),
            listener: Listener::new(&line, conditions, FAR_END, 0, time),
            stride,
            delay_samples: line.delay_ms * 1e-3 * conditions.rate_hz,
            rendered: 0,
            block: vec![0.0; BLOCK],
        })
    }

    /// Sends `input`, and appends to `output` what has arrived so far.
    pub fn process(&mut self, input: &[f32], output: &mut Vec<f32>) {
        // Waiting for the delay too keeps the output from running ahead of the input.
        let ahead = self.route.reach().1 + self.sender.lookahead();
        let wait = ahead as f64 + 2.0 + self.delay_samples;
        for part in input.chunks(BLOCK) {
            self.sender.written.extend(part);
            while self.position(BLOCK) + wait <= self.sender.written.end() as f64 {
                self.render(BLOCK, output);
            }
        }
    }

    /// Appends the rest, up to the moment at which the last sample sent arrives.
    pub fn finish(mut self, output: &mut Vec<f32>) {
        let sent = self.sender.written.end() as f64;
        let total = ((sent + self.delay_samples) / self.stride).round() as u64;
        while self.rendered < total {
            self.render(BLOCK.min((total - self.rendered) as usize), output);
        }
    }

    /// The sender's sample that arrives `ahead` samples from now.
    fn position(&self, ahead: usize) -> f64 {
        (self.rendered + ahead as u64) as f64 * self.stride - self.delay_samples
    }

    fn render(&mut self, count: usize, output: &mut Vec<f32>) {
        let position = self.position(0);
        let (before, after) = self.route.reach();
        self.sender
            .drive_to(self.position(count) as i64 + after + 2);
        let block = &mut self.block[..count];
        block.fill(0.0);
        self.route
            .add(self.sender.driven(), position, self.rendered, block);
        self.listener.hear(block, &[], output);
        self.rendered += count as u64;
        self.sender.forget_before(position as i64 - before);
    }
}
